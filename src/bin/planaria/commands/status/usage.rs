//! How full the store is, in the text of `status`.

use planaria::internal::{plural, table};
use planaria_controller::{BucketUsage, Usage};
use planaria_model::units::format_size;

use super::ROWS_SHOWN;
use crate::objects;

/// Such as `usage    1.0 GiB in 12 objects; 2.7 GiB on disk, 80.0 GiB free`.
pub(super) fn line(usage: &Usage) -> String {
    let on_disk = match (usage.disk_bytes, usage.unreported_nodes) {
        (None, _) => "no node reports its disk use (they are away, or older than 0.3)".into(),
        (Some(bytes), 0) => format!("{} on disk", format_size(bytes)),
        (Some(bytes), nodes) => format!(
            "{} on disk (not counting {}, away or older than 0.3)",
            format_size(bytes),
            plural(nodes, "node")
        ),
    };
    format!(
        "usage    {} in {}; {on_disk}, {} free",
        format_size(usage.bytes),
        plural(usage.objects, "object"),
        format_size(usage.free_bytes)
    )
}

/// The largest buckets, if there are any.
pub(super) fn buckets(usage: &Usage) -> Option<String> {
    let shown = usage.buckets.chunks(ROWS_SHOWN).next()?;
    let cells = |bucket: &BucketUsage| {
        let name = objects::for_terminal(&bucket.name);
        vec![name, bucket.objects.to_string(), format_size(bucket.bytes)]
    };
    let mut text = table(&["bucket", "objects", "size"], shown.iter().map(cells));
    if usage.bucket_count > shown.len() {
        let more = usage.bucket_count - shown.len();
        text += &format!("\n… and {more} more: see `planaria status --json`");
    }
    Some(text)
}
