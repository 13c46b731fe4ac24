//! The options that several calls share. clap fills the same structs from the command line, so the
//! comment on a field is the help of its flag.

mod ignored;
mod mix;
mod model;
pub(crate) mod periodic;
mod refusal;
mod trace;

use std::fmt::Display;

use anyhow::Result;

pub use self::mix::MixOptions;
pub(crate) use self::model::Defaults;
pub use self::model::{ModelOptions, Schemes};
pub use self::refusal::refusal_of_flags;
pub(crate) use self::trace::announce;
pub use self::trace::{ReplayOptions, TraceOptions};
use crate::error::bad_arguments;

/// The size of an object, where the user gives none.
pub(crate) const DEFAULT_SIZE: u64 = 4 << 20;

/// Reads a count from a flag, and holds it to that flag's range.
pub(crate) type CountParser = fn(&str) -> Result<usize, String>;
pub(crate) const BURST: CountParser = count::<1_000_000>;
pub(crate) const OBJECTS: CountParser = count::<10_000>;

/// The options that an empty command line gives. `T` must need no flag and read no variable.
pub(crate) fn flag_defaults<T: clap::Args>() -> T {
    let matches = T::augment_args(clap::Command::new("")).try_get_matches_from([""]);
    let options = matches.and_then(|matches| T::from_arg_matches(&matches));
    options.expect("every flag is optional")
}

/// Holds a value that a program has set to the range of its `flag`.
pub(crate) fn check_range<T: Display, E: Display>(
    flag: &str,
    value: Option<T>,
    parse: fn(&str) -> Result<T, E>,
) -> Result<()> {
    let error = value.and_then(|value| parse(&value.to_string()).err());
    error.map_or(Ok(()), |error| {
        Err(bad_arguments(format!("{flag}: {error}")))
    })
}

/// Refuses a pool of `nodes` that cannot hold `n` fragments.
pub(crate) fn check_pool(nodes: usize, n: usize) -> Result<()> {
    let refusal = format!("--nodes {nodes} is too few: it must be n = {n} or more");
    refuse_if(nodes < n, refusal)
}

/// Fails with bad arguments if `is_wrong`.
pub fn refuse_if(is_wrong: bool, refusal: impl Display) -> Result<()> {
    anyhow::ensure!(!is_wrong, bad_arguments(refusal));
    Ok(())
}

/// A whole number from 1 to `MOST`.
pub fn count<const MOST: usize>(text: &str) -> Result<usize, String> {
    let count = text
        .trim()
        .parse()
        .ok()
        .filter(|count| (1..=MOST).contains(count));
    count.ok_or_else(|| {
        format!("{text:?} is out of range: it must be a whole number from 1 to {MOST}")
    })
}

/// A positive number without a unit.
pub(crate) fn parse_ratio(text: &str) -> Result<f64, String> {
    let ratio = text.trim().parse().ok();
    ratio
        .filter(|ratio: &f64| ratio.is_finite() && *ratio > 0.0)
        .ok_or_else(|| format!("{text:?} is not a ratio: it must be greater than 0 and finite"))
}
