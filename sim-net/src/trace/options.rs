//! What a user says about a trace where the file does not tell.

use std::collections::BTreeSet;
use std::str::FromStr;

use tokio_util::sync::CancellationToken;

use super::date::DateOrder;
use super::positions::Area;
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
    /// For a trace of positions, where a device must be to count as present.
    pub area: Option<Area>,
    /// The most seconds between two fixes of a device that stays. It is 10 minutes by default.
    pub max_gap: Option<f64>,
    /// Whether rows that cannot be read are left out with a warning. Otherwise they are refused.
    pub skip_bad_rows: bool,
    /// Once this is cancelled, the reading soon fails.
    pub stop: Option<CancellationToken>,
}

/// The columns, each by its heading or by its number from 1. It is written `node=A,time=B,event=C`,
/// `node=A,start=B,end=C`, `node=A,down=B,up=C`, `node=A,time=B,lat=C,lon=D` or
/// `node=A,time=B,x=C,y=D`. `A+B` joins two columns, as for a rack and a slot, or a day and an hour.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TraceColumns {
    pub(super) shape: Shape,
    /// The columns, in the order of [`Shape::roles`].
    pub(super) names: Vec<String>,
}

impl FromStr for TraceColumns {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name_of = |role: &&str| {
            let mut pairs = text.split(',').filter_map(|pair| pair.split_once('='));
            let (_, name) = pairs.find(|(given, _)| given.trim().eq_ignore_ascii_case(role))?;
            Some(name.trim().to_owned()).filter(|name| !name.is_empty())
        };
        let columns = |shape: Shape| {
            let names: Vec<_> = shape.roles().iter().map(name_of).collect::<Option<_>>()?;
            let distinct = BTreeSet::from_iter(&names).len() == text.split(',').count();
            distinct.then_some(Self { shape, names })
        };
        let shapes = [
            Shape::Events,
            Shape::Sessions,
            Shape::Outages,
            Shape::Degrees,
            Shape::Metres,
        ];
        shapes.into_iter().find_map(columns).ok_or_else(|| {
            format!(
                "{text:?} does not name a trace's columns: write node=A,time=B,event=C for events, \
                 node=A,start=B,end=C for sessions, node=A,down=B,up=C for outages, or \
                 node=A,time=B with lat=C,lon=D or x=C,y=D for positions, with headings or with \
                 numbers from 1"
            )
        })
    }
}
