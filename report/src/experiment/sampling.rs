//! How a run's random times were drawn.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// How the waits of a run's cycles are drawn. Each wait has the same distribution either way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Sampling {
    /// Each by itself, as in releases 0.1 and 0.2.
    #[default]
    Independent,
    /// One from each of as many equally likely ranges as there are cycles, in random order. Short
    /// and long waits then come in their due proportions, and a few cycles give a tight rate.
    Stratified,
}

impl fmt::Display for Sampling {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Independent => "independent",
            Self::Stratified => "stratified",
        })
    }
}

impl FromStr for Sampling {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let mut all = [Self::Stratified, Self::Independent].into_iter();
        all.find(|sampling| sampling.to_string().eq_ignore_ascii_case(name))
            .ok_or("choose stratified or independent")
    }
}
