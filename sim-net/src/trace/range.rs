//! A part of a trace, so that a design can be chosen on one part and tested on another.

use std::collections::{BTreeSet, HashMap};
use std::str::FromStr;

use planaria_model::units::{format_duration, parse_duration};

use super::error::TraceError;
use super::history::Trace;
use super::order::Event;
use super::row::Change;

/// A stretch of a trace's time, written `FROM..TO`. Each end is a duration from the trace's start
/// or a percentage of its length, and may be left out.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct TraceRange {
    from: Moment,
    to: Moment,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Moment {
    Seconds(f64),
    Share(f64),
}

impl Moment {
    fn parse(text: &str, default_share: f64) -> Option<Self> {
        match (text.trim(), text.trim().strip_suffix('%')) {
            ("", _) => Some(Self::Share(default_share)),
            (_, Some(percent)) => {
                let share = percent.trim().parse::<f64>().ok()? / 100.0;
                (0.0..=1.0).contains(&share).then_some(Self::Share(share))
            }
            (duration, None) => parse_duration(duration).ok().map(Self::Seconds),
        }
    }

    fn within(self, duration: f64) -> f64 {
        match self {
            Self::Seconds(seconds) => seconds.min(duration),
            Self::Share(share) => share * duration,
        }
    }
}

impl FromStr for TraceRange {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let range = text.split_once("..").and_then(|(from, to)| {
            let (from, to) = (Moment::parse(from, 0.0)?, Moment::parse(to, 1.0)?);
            Some(Self { from, to })
        });
        range.ok_or_else(|| {
            format!(
                "{text:?} is not a range: write FROM..TO, with durations from the trace's start or \
                 percentages up to 100, such as ..50%, 50%.. or 30d..90d"
            )
        })
    }
}

impl Trace {
    /// The part between two times, as a range of them gives it. There is none without a departure.
    pub fn part(&self, from: f64, to: f64) -> Option<Self> {
        let (from, to) = (Moment::Seconds(from), Moment::Seconds(to));
        TraceRange { from, to }.cut(self).ok().map(|(part, _)| part)
    }
}

impl TraceRange {
    /// Its start and end in seconds, in a trace of that `duration`.
    pub fn ends(self, duration: f64) -> [f64; 2] {
        [self.from, self.to].map(|end| end.within(duration))
    }

    /// What happens in `whole` after the range's start and up to its end, with the range in words.
    /// The nodes that are present at the start arrive at time 0.
    pub(super) fn cut(self, whole: &Trace) -> Result<(Trace, String), TraceError> {
        let [from, to] = self.ends(whole.duration);
        let [start, end, length] = [from, to, whole.duration].map(format_duration);
        let words = format!("from {start} to {end} of {length}");

        let (before, after) =
            (whole.events).split_at(whole.events.partition_point(|it| it.time <= from));
        let mut present = BTreeSet::new();
        for event in before {
            match event.change {
                Change::Add => present.insert(event.node),
                Change::Remove => present.remove(&event.node),
            };
        }
        let arrivals = present.into_iter().map(|node| Event {
            time: from,
            change: Change::Add,
            node,
        });
        let changes = after.iter().copied().take_while(|event| event.time <= to);
        let mut numbers = HashMap::new();
        let shifted = |event: Event| {
            let next = numbers.len();
            Event {
                time: event.time - from,
                node: *numbers.entry(event.node).or_insert(next),
                ..event
            }
        };
        let part = Trace::new(arrivals.chain(changes).map(shifted).collect(), to - from);
        match part.has_rate() {
            true => Ok((part, words)),
            false => Err(TraceError::EmptyRange(words)),
        }
    }
}
