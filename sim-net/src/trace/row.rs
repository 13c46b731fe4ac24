//! The rows of a trace: as the file has them, and as arrivals and departures.

use std::borrow::Cow;

use icu_normalizer::ComposingNormalizer;

/// What happens to a node. At equal times, departures come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    /// It departs, and its data with it.
    Remove,
    /// It arrives with an empty store, even if it has been here before.
    Add,
}

/// What the word of an event says about its node.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wording {
    /// The node joins or leaves, so the trace names every node from its arrival on.
    Membership,
    /// The node is down or up.
    State,
    /// One of the node's faults starts or ends.
    Fault,
}

pub(super) const EVENT_WORDS: &str = "add or remove, join or leave, up or down, or fault_end or \
                                      fault_start";

/// The meaning of an event's word, in any letter case and with any mark between its parts.
pub(super) fn event(word: &str) -> Option<(Change, Wording)> {
    let letters = word.replace(['_', '-', ' '], "").to_ascii_lowercase();
    Some(match letters.as_str() {
        "add" | "join" => (Change::Add, Wording::Membership),
        "remove" | "leave" => (Change::Remove, Wording::Membership),
        "up" => (Change::Add, Wording::State),
        "down" => (Change::Remove, Wording::State),
        "faultend" => (Change::Add, Wording::Fault),
        "faultstart" => (Change::Remove, Wording::Fault),
        _ => return None,
    })
}

/// What one record of a file stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shape {
    /// One arrival or departure.
    Events,
    /// A time during which a node was present.
    Sessions,
    /// A time during which a node was absent.
    Outages,
    /// Where a node was at one time, in latitude and longitude.
    Degrees,
    /// Where a node was at one time, on a plane.
    Metres,
}

impl Shape {
    /// The names of a record's fields.
    pub(super) fn roles(self) -> &'static [&'static str] {
        match self {
            Self::Events => &["node", "time", "event"],
            Self::Sessions => &["node", "start", "end"],
            Self::Outages => &["node", "down", "up"],
            Self::Degrees => &["node", "time", "lat", "lon"],
            Self::Metres => &["node", "time", "x", "y"],
        }
    }

    pub(super) fn has_places(self) -> bool {
        matches!(self, Self::Degrees | Self::Metres)
    }
}

/// Fields as text, in the order of [`Shape::roles`]. Only positions have a fourth.
pub(super) type Fields<'a> = [Cow<'a, str>; 4];

/// The fields that matter in one line or JSON value.
pub(super) struct Record<'a> {
    pub line: usize,
    pub fields: Fields<'a>,
}

/// Whether a field says that its value is not known, as for a session that has not ended.
pub(super) fn is_blank(field: &str) -> bool {
    let blanks = ["", "-", "null", "none", "na", "n/a", "nan", "nat"];
    blanks.iter().any(|blank| blank.eq_ignore_ascii_case(field))
}

/// An arrival or a departure, with the line that it comes from.
#[derive(Clone)]
pub(super) struct Row {
    pub line: usize,
    pub nanos: i128,
    pub change: Change,
    pub wording: Wording,
    /// The node's name, in its plain spelling.
    pub node: String,
}

/// One spelling for all the ways to type a name, so that one node is not taken for two: in any
/// case, with accents composed or not, and with or without padding or the last dot of a host name.
pub(super) fn plain_name(name: &str) -> String {
    let name = name.trim_end_matches(|c: char| c == '.' || c.is_control());
    match name.is_ascii() {
        true => name.to_ascii_lowercase(),
        false => (ComposingNormalizer::new_nfkc().normalize(name)).to_lowercase(),
    }
}
