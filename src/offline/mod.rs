//! What `encode`, `decode` and `mend` share: fragment files in a folder, with no cluster.

mod folder;
mod parallel;
mod survey;
mod writers;

use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use planaria_coding::FragmentIndex;

pub(crate) use folder::FragmentFolder;
pub(crate) use parallel::in_order;
pub(crate) use survey::{FolderArgs, Found, Survey};
pub(crate) use writers::Writers;

/// The name that `encode` and `mend` give a fragment. Readers go by the header, not by the name.
pub(crate) fn file_name(index: FragmentIndex) -> PathBuf {
    format!("{index:03}.frag").into()
}

/// Whether anything has this name, even a broken link.
pub(crate) fn is_taken(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

/// A count with its noun, such as "1 fragment" or "2 fragments".
pub(crate) fn fragments(count: usize) -> String {
    format!("{count} fragment{}", if count == 1 { "" } else { "s" })
}

/// As many items as a line of an error has room for, and how many more there are.
pub(crate) fn first_few(mut items: impl Iterator<Item = String>, separator: &str) -> String {
    let shown = Vec::from_iter(items.by_ref().take(20)).join(separator);
    match items.count() {
        0 => shown,
        more => format!("{shown}{separator}{more} more"),
    }
}

/// A bar that counts bytes. It shows only on a terminal, and goes when it is dropped.
pub(crate) fn progress(verb: &'static str, total: Option<u64>) -> ProgressBar {
    let template = match total {
        Some(_) => "{msg} {wide_bar} {bytes}/{total_bytes} {bytes_per_sec}",
        None => "{msg} {bytes} {bytes_per_sec}",
    };
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    let bar = total.map_or_else(ProgressBar::no_length, ProgressBar::new);
    bar.with_style(style)
        .with_message(verb)
        .with_finish(ProgressFinish::AndClear)
}
