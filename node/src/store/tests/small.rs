//! The quick read of a small fragment.

use super::*;
use crate::sample::fragment;

#[test]
fn a_small_file_is_read_only_while_every_byte_of_it_is_right() {
    let (node, samples) = (Fixture::new(), [1, 2].map(|number| fragment(number, 1, 1)));
    let alone = node.write(&samples[0], false).unwrap();
    let batched = node.write_batch(&samples[1..])[0].unwrap();
    let read_small = |holding| {
        let from_disk = node.store.read_small_from_disk(holding);
        let cached = from_disk.clone().filter(|_| node.store.folder().is_local());
        assert_eq!(node.store.read_small(holding), cached);
        from_disk
    };
    for (sample, holding) in samples.iter().zip([alone, batched]) {
        let (path, read) = (node.path(sample, "aside"), || read_small(holding));
        for at in (0..path.metadata().unwrap().len() as usize).step_by(7) {
            assert_eq!(read().as_ref(), Some(&sample.blocks[0]));
            alter(&path, |file| file[at] ^= 1);
            assert_eq!(read(), None, "byte {at}");
            alter(&path, |file| file[at] ^= 1);
        }
    }
    let [first, second] = samples.each_ref().map(|sample| node.path(sample, "aside"));
    fs::copy(&second, first).unwrap();
    alter(&second, |file| file.push(0));
    for holding in [alone, batched, node.write(&sample(3), true).unwrap()] {
        assert_eq!(read_small(holding), None);
    }
}
