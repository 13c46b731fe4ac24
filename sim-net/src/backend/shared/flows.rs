//! Flows of bytes that share links and a channel at max-min fair rates.
//!
//! A flow uses its sender's link, its receiver's link and the channel. Whoever starts one gives it
//! a tag, and nothing here knows what it is for.

use planaria_report::experiment::LoadSeries;

/// A flow has ended when this share of it is left. Rounding would otherwise part flows that end
/// together.
const ROUNDING: f64 = 1e-9;

/// Stands for one node's link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct LinkId(usize);

/// All rates are in bytes a second, and are infinite where there is no limit.
pub(super) struct Flows<T> {
    now: f64,
    channel: f64,
    links: Vec<Link>,
    unused_links: Vec<LinkId>,
    flows: Vec<Flow<T>>,
    /// How long it is until a flow ends. With none, the rates have to be worked out again.
    until_an_end: Option<f64>,
    loads: LoadSeries,
}

#[derive(Default)]
struct Link {
    capacity: f64,
    /// While rates are worked out: what no flow has been given yet, how many of the link's flows
    /// have no rate yet, and all of its flows.
    spare: f64,
    rising: usize,
    flows: Vec<usize>,
}

struct Flow<T> {
    tag: T,
    ends: [LinkId; 2],
    bytes: f64,
    left: f64,
    rate: f64,
    /// Whether it counts in the channel's load.
    is_recorded: bool,
}

impl<T> Flows<T> {
    /// The time starts at zero. A flow needs a limit on the channel or on one of its links.
    pub(super) fn new(channel: f64) -> Self {
        Self {
            now: 0.0,
            channel,
            links: Vec::new(),
            unused_links: Vec::new(),
            flows: Vec::new(),
            until_an_end: None,
            loads: LoadSeries::default(),
        }
    }

    pub(super) fn now(&self) -> f64 {
        self.now
    }

    /// The load on the channel so far.
    pub(super) fn loads(&self) -> &LoadSeries {
        &self.loads
    }

    pub(super) fn add_link(&mut self, capacity: f64) -> LinkId {
        let id = self.unused_links.pop().unwrap_or_else(|| {
            self.links.push(Link::default());
            LinkId(self.links.len() - 1)
        });
        self.links[id.0].capacity = capacity;
        id
    }

    /// No flow may be using it.
    pub(super) fn remove_link(&mut self, id: LinkId) {
        self.unused_links.push(id);
    }

    pub(super) fn start(&mut self, tag: T, ends: [LinkId; 2], bytes: u64) {
        self.add(tag, ends, bytes, true);
    }

    /// Starts a flow that takes its share like any other, but is left out of [`Flows::loads`].
    pub(super) fn start_unrecorded(&mut self, tag: T, ends: [LinkId; 2], bytes: u64) {
        self.add(tag, ends, bytes, false);
    }

    fn add(&mut self, tag: T, ends: [LinkId; 2], bytes: u64, is_recorded: bool) {
        self.flows.push(Flow {
            tag,
            ends,
            bytes: bytes as f64,
            left: bytes as f64,
            rate: 0.0,
            is_recorded,
        });
        self.until_an_end = None;
    }

    /// Stops some flows, and gives the bytes that each had carried.
    pub(super) fn stop(&mut self, is_stopped: impl Fn(&T) -> bool) -> Vec<(T, u64)> {
        self.until_an_end = None;
        let stopped = self.flows.extract_if(.., |flow| is_stopped(&flow.tag));
        Vec::from_iter(stopped.map(|flow| (flow.tag, (flow.bytes - flow.left) as u64)))
    }

    /// Moves time on until flows end, or else to `limit`, and gives those that have ended.
    pub(super) fn advance(&mut self, limit: f64) -> Vec<T> {
        let until_an_end = self.until_an_end.unwrap_or_else(|| self.allocate());
        // Late in a long run, a short span may be lost when it is added to the time. So the flows
        // move by the span itself, and not by a difference of times.
        let (span, time) = match self.now + until_an_end {
            end if end <= limit => (until_an_end, end),
            _ => ((limit - self.now).max(0.0), limit.max(self.now)),
        };
        let (mut total_rate, mut ended) = (0.0, Vec::new());
        let has_ended = |flow: &mut Flow<T>| {
            total_rate += if flow.is_recorded { flow.rate } else { 0.0 };
            flow.left -= flow.rate * span;
            flow.left <= flow.bytes * ROUNDING
        };
        ended.extend(self.flows.extract_if(.., has_ended).map(|flow| flow.tag));
        if self.channel.is_finite() {
            (self.loads).record(self.now, time, total_rate / self.channel);
        }
        self.until_an_end = (ended.is_empty() && span.is_finite()).then_some(until_an_end - span);
        self.now = time;
        ended
    }

    /// Works out every rate, and returns how long it is until a flow ends.
    ///
    /// All rates rise together from zero. When a link is full its flows stay as they are and the
    /// others go on rising, until all have stopped or the channel is full.
    fn allocate(&mut self) -> f64 {
        let mut open = self.links_in_use();
        let (mut channel_spare, mut rising) = (self.channel, self.flows.len());
        while rising > 0 {
            open.retain(|&link| self.links[link].rising > 0);
            let share = |link: &Link| link.spare / link.rising as f64;
            let shares = open.iter().map(|&link| share(&self.links[link]));
            let rate = shares.fold(f64::INFINITY, f64::min);
            let channel_share = channel_spare / rising as f64;
            if channel_share <= rate {
                let rest = self.flows.iter_mut().filter(|flow| flow.rate == 0.0);
                rest.for_each(|flow| flow.rate = channel_share);
                break;
            }
            for &link in &open {
                if self.links[link].rising > 0 && share(&self.links[link]) <= rate {
                    let stopped = self.fill(link, rate);
                    channel_spare -= rate * stopped as f64;
                    rising -= stopped;
                }
            }
        }
        let spans = self.flows.iter().map(|flow| flow.left / flow.rate);
        spans.fold(f64::INFINITY, f64::min)
    }

    /// Takes away every rate, and tells each link its flows. Returns the links that have any.
    fn links_in_use(&mut self) -> Vec<usize> {
        let mut in_use = Vec::new();
        for link in &mut self.links {
            link.flows.clear();
        }
        for (number, flow) in self.flows.iter_mut().enumerate() {
            flow.rate = 0.0;
            for LinkId(id) in flow.ends {
                let link = &mut self.links[id];
                if link.flows.is_empty() {
                    in_use.push(id);
                }
                link.flows.push(number);
                (link.spare, link.rising) = (link.capacity, link.flows.len());
            }
        }
        in_use
    }

    /// Gives `rate` to the flows of a link that have none yet, and returns how many those were.
    fn fill(&mut self, link: usize, rate: f64) -> usize {
        let rising = self.links[link].rising;
        for number in 0..self.links[link].flows.len() {
            let flow = &mut self.flows[self.links[link].flows[number]];
            if flow.rate == 0.0 {
                flow.rate = rate;
                for LinkId(end) in flow.ends {
                    self.links[end].spare -= rate;
                    self.links[end].rising -= 1;
                }
            }
        }
        rising
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    /// Three newcomers each pull 1 MB from six helpers. Gives the time at which the first helper's
    /// last flow ends, and that at which the other helpers' last does.
    fn ends(first_helper: f64, channel: f64) -> [f64; 2] {
        let mut flows = Flows::new(channel);
        let newcomers = [1e6; 3].map(|rate| flows.add_link(rate));
        for (helper, rate) in [first_helper, 1e6, 1e6, 1e6, 1e6, 1e6].iter().enumerate() {
            let link = flows.add_link(*rate);
            for newcomer in newcomers {
                flows.start(helper.min(1), [link, newcomer], 1_000_000);
            }
        }
        let mut ends = [0.0; 2];
        while !flows.flows.is_empty() {
            for helpers in flows.advance(f64::INFINITY) {
                ends[helpers] = flows.now();
            }
        }
        ends.map(|time| (time * 100.0).round() / 100.0)
    }

    #[test]
    fn flows_end_when_their_links_and_the_channel_let_them() {
        assert_eq!(ends(1e6, f64::INFINITY), [6.0, 6.0]);
        assert_eq!(ends(1e6, 1e6), [18.0, 18.0]);
        assert_eq!(ends(1e5, f64::INFINITY)[0], 30.0);
        assert_eq!(ends(2e5, 2e6), [15.0, 8.33]);
    }

    #[test]
    fn a_stopped_flow_leaves_its_share_to_the_others() {
        let mut flows = Flows::new(100.0);
        let ends = [f64::INFINITY; 2].map(|rate| flows.add_link(rate));
        flows.start("stopped", ends, 1000);
        flows.start("kept", ends, 1000);
        assert!(flows.advance(4.0).is_empty());
        assert_eq!(flows.stop(|&tag| tag == "stopped"), [("stopped", 200)]);
        assert_eq!((flows.advance(99.0), flows.now()), (vec!["kept"], 12.0));
    }

    #[test]
    fn a_flow_ends_even_if_it_is_too_short_for_the_clock() {
        let mut flows = Flows::new(1e9);
        let ends = [1e9; 2].map(|rate| flows.add_link(rate));
        flows.advance(1e18);
        flows.start((), ends, 1);
        assert_eq!(flows.advance(f64::INFINITY), [()]);
    }

    proptest! {
        /// Rates are max-min fair exactly if nothing carries too much, and each flow is among the
        /// fastest on something that is full.
        #[test]
        fn every_flow_has_a_bottleneck(
            capacities in vec(1.0..100.0, 6),
            channel in 1.0..400.0,
            pairs in vec((0..6usize, 1..6usize), 1..30),
        ) {
            let mut flows = Flows::new(channel);
            let links = Vec::from_iter(capacities.iter().map(|&rate| flows.add_link(rate)));
            for (from, step) in pairs {
                flows.start((), [links[from], links[(from + step) % 6]], 1);
            }
            flows.allocate();
            let mut has_bottleneck = vec![false; flows.flows.len()];
            let resources = links.iter().map(Some).zip(capacities);
            for (link, capacity) in resources.chain([(None, channel)]) {
                let uses = |flow: &Flow<()>| link.is_none_or(|link| flow.ends.contains(link));
                let rates = || flows.flows.iter().filter(|it| uses(it)).map(|it| it.rate);
                let (load, fastest) = (rates().sum::<f64>() / capacity, rates().fold(0.0, f64::max));
                prop_assert!(load < 1.0 + 1e-9);
                for (flow, has) in flows.flows.iter().zip(&mut has_bottleneck) {
                    *has |= uses(flow) && load > 1.0 - 1e-9 && flow.rate > fastest - 1e-9;
                }
            }
            prop_assert!(!has_bottleneck.contains(&false));
        }
    }
}
