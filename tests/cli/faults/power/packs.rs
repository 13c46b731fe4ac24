//! Every node loses power in a merge, or just after a packed object has been deleted.

use super::marks::{Ext4, cut_power, start};
use crate::cluster::each;
use crate::faults::packs::Ledger;

#[test]
fn a_power_cut_in_a_merge_loses_nothing_and_one_after_a_delete_brings_nothing_back() {
    let cases = [
        (Ext4::Journaled, Some("aside")),
        (Ext4::Plain, Some("frag")),
        (Ext4::Plain, None),
    ];
    each(cases, |(ext4, stage)| {
        let Some((mut cluster, disk)) = start(ext4, "--pack-after=1s") else {
            return;
        };
        let mut ledger = Ledger::default();
        cluster.catch_merge(&mut ledger, stage.unwrap_or("frag"));
        if stage.is_none() {
            cluster.wait_until_packed(ledger.len());
            ledger.delete(&cluster, "object-5");
        }
        let _disk = cut_power(&mut cluster, disk);
        cluster.rebuild_catalog();
        ledger.assert_holds(&cluster);
    });
}
