//! A history of arrivals and departures, and the figures that follow from it.

use planaria_report::trace::AreaRecord;

use super::order::Event;
use super::row::Change;

/// A history that could have happened: only absent nodes arrive, only present ones depart, and at
/// least one does.
#[derive(Clone, Debug, PartialEq)]
pub struct Trace {
    pub(super) events: Vec<Event>,
    /// Seconds from the start to the last time in the file, which may change nothing.
    pub(super) duration: f64,
    /// What a report shows of the area, if the trace was cut from positions.
    pub(super) area: Option<Box<AreaRecord>>,
}

impl Trace {
    pub(super) fn new(events: Vec<Event>, duration: f64) -> Self {
        Self {
            events,
            duration,
            area: None,
        }
    }

    /// The events in the order in which to replay them, whatever their order in the file.
    pub fn events(&self) -> &[Event] {
        &self.events
    }

    /// Seconds from the start to the last time in the file.
    pub fn duration(&self) -> f64 {
        self.duration
    }

    /// How many nodes are ever present.
    pub(super) fn nodes(&self) -> usize {
        let numbers = self.events.iter().map(|event| event.node + 1);
        numbers.max().unwrap_or(0)
    }

    /// How many times a node departs.
    pub fn departures(&self) -> usize {
        let departs = |event: &&Event| event.change == Change::Remove;
        self.events.iter().filter(departs).count()
    }

    /// The seconds of all stays together, those still going on at the end included.
    pub(crate) fn node_time(&self) -> f64 {
        let ends = self.events.iter().skip(1).map(|event| event.time);
        let spans = self.events.iter().zip(ends.chain([self.duration]));
        let lengths = spans.map(|(event, end)| end - event.time);
        let node_time = |(length, present): (f64, usize)| length * present as f64;
        lengths.zip(self.present()).map(node_time).sum()
    }

    /// Whether any λ fits it.
    pub(super) fn has_rate(&self) -> bool {
        self.departures() > 0 && self.node_time() > 0.0
    }

    /// Departures over node-time, per second: the likeliest λ if stays were exponential.
    pub fn lambda(&self) -> f64 {
        self.departures() as f64 / self.node_time()
    }

    /// The most nodes present at once. An object of more fragments can never be stored.
    pub fn most_present(&self) -> usize {
        self.present().max().unwrap_or(0)
    }

    /// The time of each departure, with the number of nodes present just before it.
    pub(super) fn departures_from_pool(&self) -> impl Iterator<Item = (f64, usize)> {
        let after = self.events.iter().zip(self.present());
        let departures = after.filter(|(event, _)| event.change == Change::Remove);
        departures.map(|(event, left)| (event.time, left + 1))
    }

    /// The number of nodes present after each event.
    pub(super) fn present(&self) -> impl Iterator<Item = usize> {
        self.events.iter().scan(0, |present, event| {
            match event.change {
                Change::Add => *present += 1,
                Change::Remove => *present -= 1,
            }
            Some(*present)
        })
    }
}
