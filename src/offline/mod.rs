//! Fragment files in a folder, with no cluster.

pub(crate) mod decode;
pub(crate) mod encode;
mod folder;
pub(crate) mod mend;
mod packs;
mod parallel;
pub(crate) mod survey;
mod writers;

use std::path::PathBuf;

use planaria_coding::FragmentIndex;

/// A line of an error has room for so many items.
const FEW: usize = 20;

/// The name that `encode` and `mend` give a fragment. Readers go by the header, not by the name.
fn file_name(index: FragmentIndex) -> PathBuf {
    format!("{index:03}.frag").into()
}

/// As many items as a line of an error has room for, and how many more there are.
fn first_few(mut items: impl Iterator<Item = String>, separator: &str) -> String {
    let shown = Vec::from_iter(items.by_ref().take(FEW)).join(separator);
    match items.count() {
        0 => shown,
        more => format!("{shown}{separator}{more} more"),
    }
}
