//! The name of a group of nodes that may fail together.

const LONGEST: usize = 63;

/// Refuses a name that no zone can have. What is allowed is safe in a terminal and in a metric.
pub fn check_zone(name: &str) -> Result<(), String> {
    let is_plain = |c: u8| c.is_ascii_alphanumeric() || b"-_.:/".contains(&c);
    if !(1..=LONGEST).contains(&name.len()) || !name.bytes().all(is_plain) {
        return Err(format!(
            "{name:?} is not a zone's name: use 1 to {LONGEST} letters, digits and any of - _ . : /"
        ));
    }
    Ok(())
}
