//! What a user says about a trace where the file does not tell.

use std::str::FromStr;

use super::date::DateOrder;
use super::range::TraceRange;
use super::row::Shape;
use super::unit::TraceUnit;

/// How to read a trace. The default reads every file that is not ambiguous.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct TraceOptions {
    /// What a time of 1 means, where times are numbers.
    pub unit: Option<TraceUnit>,
    /// Which columns hold what.
    pub columns: Option<TraceColumns>,
    /// Whether the day or the month comes first in a date such as 01/02/2024.
    pub dates: Option<DateOrder>,
    /// For a trace of outages, the number of nodes with those that never fail.
    pub nodes: Option<usize>,
    /// Whether a trace that is not of outages may ignore `nodes`. Otherwise it is refused.
    pub may_ignore_nodes: bool,
    /// The part of the trace to keep.
    pub range: Option<TraceRange>,
}

/// Three columns, each by its heading or by its number from 1. It is written
/// `node=A,time=B,event=C`, `node=A,start=B,end=C` or `node=A,down=B,up=C`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TraceColumns {
    pub(super) shape: Shape,
    /// The columns, in the order of [`Shape::roles`].
    pub(super) names: [String; 3],
}

impl FromStr for TraceColumns {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name_of = |role: &str| {
            let mut pairs = text.split(',').filter_map(|pair| pair.split_once('='));
            let (_, name) = pairs.find(|(given, _)| given.trim().eq_ignore_ascii_case(role))?;
            Some(name.trim().to_owned()).filter(|name| !name.is_empty())
        };
        let columns = |shape: Shape| {
            let [node, first, second] = shape.roles().map(name_of);
            let names @ [a, b, c] = &[node?, first?, second?];
            let distinct = a != b && b != c && a != c && text.split(',').count() == 3;
            let names = names.clone();
            distinct.then_some(Self { shape, names })
        };
        let shapes = [Shape::Events, Shape::Sessions, Shape::Outages];
        shapes.into_iter().find_map(columns).ok_or_else(|| {
            format!(
                "{text:?} does not name three columns: write node=A,time=B,event=C for events, \
                 node=A,start=B,end=C for sessions or node=A,down=B,up=C for outages, with \
                 headings or with numbers from 1"
            )
        })
    }
}
