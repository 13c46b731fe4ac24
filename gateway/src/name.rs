//! Which names an object can have.

use planaria_coding::Manifest;
use planaria_protocol::is_bucket_name;

use crate::GatewayError;

/// The longest key of an object in a bucket.
const MAX_KEY_BYTES: usize = 1024;

/// The bucket that an object of this name is in, if the name has the form `bucket/key`.
pub(crate) fn bucket_of(name: &str) -> Option<&str> {
    let (bucket, key) = name.split_once('/')?;
    (is_bucket_name(bucket) && (1..=MAX_KEY_BYTES).contains(&key.len())).then_some(bucket)
}

/// Refuses a name that no object can have. The name of a bucket does not count towards the limit.
///
/// A name is only ever data, so any text will do. But URLs resolve `.` and `..` away, escaped or
/// not, and an object so named could be stored and never asked for.
pub fn check_name(name: &str) -> Result<(), GatewayError> {
    let too_long = name.len() > Manifest::MAX_NAME_BYTES && bucket_of(name).is_none();
    if matches!(name, "" | "." | "..") || too_long {
        return Err(GatewayError::BadName);
    }
    Ok(())
}

#[test]
fn bucket_names_are_those_that_the_s3_server_takes() {
    let pieces = [
        "",
        "a",
        "A",
        "7",
        ".",
        "-",
        "é",
        "xn--",
        "1.2.",
        "3.4",
        &"b".repeat(31),
    ];
    let longer = |start: String| pieces.map(|piece| start.clone() + piece);
    for name in longer(String::new())
        .into_iter()
        .flat_map(longer)
        .flat_map(longer)
        .flat_map(longer)
    {
        assert_eq!(
            is_bucket_name(&name),
            s3s::path::check_bucket_name(&name),
            "{name}"
        );
    }
}
