//! The bandwidths of a pool's nodes.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::ModelError;
use crate::link::RATES;
use crate::units::{format_link_rate, format_number, parse_link_rate};

/// Shares may miss their total by this much, so that three thirds can be written as 33.3% each.
const SHARE_TOLERANCE: f64 = 0.002;

/// One bandwidth for every node, or a mix of them, such as `20Mbit/s:70%,2Mbit/s:30%`. It is
/// serialized as pairs of bytes a second and a share of the nodes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "Vec<(f64, f64)>", try_from = "Vec<(f64, f64)>")]
pub struct LinkRates {
    /// This is an array so that conditions stay `Copy`. Only the first `count` are used.
    classes: [(f64, f64); Self::MAX_CLASSES],
    count: usize,
}

impl LinkRates {
    /// The most rates that a mix may have.
    pub const MAX_CLASSES: usize = 8;

    /// Every node has so many bytes a second.
    pub fn uniform(bytes_per_second: f64) -> Result<Self, ModelError> {
        Self::mix(&[(bytes_per_second, 1.0)])
    }

    /// Each pair is a rate in bytes a second, and the share of the nodes that have it.
    pub fn mix(classes: &[(f64, f64)]) -> Result<Self, ModelError> {
        if !classes.iter().all(|(rate, _)| RATES.contains(rate)) {
            return Err(ModelError::Link);
        }
        let total: f64 = classes.iter().map(|(_, share)| share).sum();
        let is_whole = (total - 1.0).abs() <= SHARE_TOLERANCE;
        let all_used = classes.iter().all(|&(_, share)| share > 0.0);
        if classes.len() > Self::MAX_CLASSES || !is_whole || !all_used {
            return Err(ModelError::LinkShares);
        }
        let mut all = [(0.0, 0.0); Self::MAX_CLASSES];
        all[..classes.len()].copy_from_slice(classes);
        Ok(Self {
            classes: all,
            count: classes.len(),
        })
    }

    /// Each rate in bytes a second, with its share of the nodes.
    pub fn classes(&self) -> &[(f64, f64)] {
        &self.classes[..self.count]
    }

    /// The rate of every node, unless this is a mix.
    pub fn single(&self) -> Option<f64> {
        (self.count == 1).then_some(self.classes[0].0)
    }

    /// The lowest rate.
    pub fn slowest(&self) -> f64 {
        let rates = self.classes().iter().map(|&(rate, _)| rate);
        rates.fold(f64::INFINITY, f64::min)
    }

    /// The rate of the node with this number. Nodes take their places among the shares in steps of
    /// the golden ratio, so each rate has nearly its share of any run of numbers, even a short one.
    pub fn of_node(&self, number: u64) -> f64 {
        const GOLDEN_STEP: u64 = 0x9e37_79b9_7f4a_7c15;
        self.at(number.wrapping_mul(GOLDEN_STEP) as f64 / u64::MAX as f64)
    }

    /// The rate of the node that has this `place` in the pool, from 0 to 1. Evenly spread places
    /// give each rate its share.
    fn at(&self, mut place: f64) -> f64 {
        let holds_place = |&&(_, share): &&(f64, f64)| {
            place -= share;
            place < 0.0
        };
        let class = self.classes().iter().find(holds_place);
        class.unwrap_or(&self.classes[self.count - 1]).0
    }

    /// The value of `--link` that gives exactly these rates.
    pub fn to_flag(&self) -> String {
        let class = |(rate, share): &(f64, f64)| match self.count {
            1 => format!("{rate:.0}"),
            _ => format!("{rate:.0}:{share}"),
        };
        Vec::from_iter(self.classes().iter().map(class)).join(",")
    }
}

impl FromStr for LinkRates {
    type Err = ModelError;

    fn from_str(text: &str) -> Result<Self, ModelError> {
        if !text.contains([':', ',']) {
            return Self::uniform(parse_link_rate(text)?);
        }
        let class = |class: &str| {
            let (rate, share) = class.split_once(':').ok_or(ModelError::LinkShares)?;
            let share = match share.trim().strip_suffix('%') {
                Some(percent) => percent.trim().parse().map(|percent: f64| percent / 100.0),
                None => share.trim().parse(),
            };
            let share = share.map_err(|_| ModelError::LinkShares)?;
            Ok((parse_link_rate(rate)?, share))
        };
        let classes: Result<Vec<_>, ModelError> = text.split(',').map(class).collect();
        Self::mix(&classes?)
    }
}

impl fmt::Display for LinkRates {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let class = |&(rate, share): &(f64, f64)| match (format_link_rate(rate), self.count) {
            (rate, 1) => rate,
            (rate, _) => format!("{rate} ({}%)", format_number(100.0 * share, 3)),
        };
        f.pad(&Vec::from_iter(self.classes().iter().map(class)).join(" or "))
    }
}

impl From<LinkRates> for Vec<(f64, f64)> {
    fn from(rates: LinkRates) -> Self {
        rates.classes().into()
    }
}

impl TryFrom<Vec<(f64, f64)>> for LinkRates {
    type Error = ModelError;

    fn try_from(classes: Vec<(f64, f64)>) -> Result<Self, ModelError> {
        Self::mix(&classes)
    }
}
