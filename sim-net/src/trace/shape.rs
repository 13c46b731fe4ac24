//! The shape of a trace: how its pool moves, and how long its nodes stay and are away.

use std::collections::{BTreeMap, HashMap};

use planaria_model::units::{format_duration, format_rate};
use planaria_report::trace::{TraceFacts, TraceRecord};

use super::history::Trace;
use super::row::Change;

/// A curve is cut into this many pieces, and keeps a few points of each.
const PIECES: usize = 200;

/// The fewest nodes that a trace has once its pool has filled.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct LowPoint {
    /// How many. From the moment that so many are present, there are never fewer.
    pub nodes: usize,
    /// When the pool is that low, in seconds from the start.
    pub time: f64,
    /// Whether it has fallen so low. If not, it has yet to grow.
    pub is_fall: bool,
}

impl Trace {
    /// The figures that sum it up.
    pub fn facts(&self) -> TraceFacts {
        let mut facts = TraceFacts::default();
        (facts.nodes, facts.departures) = (self.nodes(), self.departures());
        (facts.lambda, facts.seconds) = (self.lambda(), self.duration);
        facts
    }

    /// What it holds, in words.
    pub(super) fn summary(&self) -> String {
        let sizes = self.bursts(0.0).into_iter().map(|(size, _)| size);
        format!(
            "{} nodes, up to {} at once, and {} departures in {}, so λ = {}; the largest burst is {}",
            self.nodes(),
            self.most_present(),
            self.departures(),
            format_duration(self.duration),
            format_rate(self.lambda()),
            sizes.max().unwrap_or(0)
        )
    }

    /// What a report shows of it, with no designs yet. A burst may last `window` seconds.
    pub fn record(&self, window: f64) -> TraceRecord {
        let mut sizes = BTreeMap::new();
        for (size, _) in self.bursts(window) {
            *sizes.entry(size).or_default() += 1;
        }
        let mut record = TraceRecord::default();
        (record.facts, record.bursts) = (self.facts(), sizes.into_iter().collect());
        (record.pool, record.stays) = (thin(&self.pool()), thin(&self.survival()));
        record.area = self.area.as_deref().cloned();
        record
    }

    /// The low point of the pool. A trace that starts with few nodes and grows is not held to them.
    pub fn low_point(&self) -> LowPoint {
        let pool = self.pool();
        let mut lowest_from = pool.clone();
        for at in (1..pool.len()).rev() {
            if lowest_from[at].1 < lowest_from[at - 1].1 {
                lowest_from[at - 1] = lowest_from[at];
            }
        }
        // Objects are stored when the pool first has their n nodes. A pool that rises only late, or
        // only after it has collapsed, is not filling.
        let (mut most_before, mut low) = (0, lowest_from[0]);
        for (&(time, nodes), &lowest) in pool.iter().zip(&lowest_from) {
            if time > self.duration / 2.0 || 2 * (nodes + 1) < most_before {
                break;
            }
            if lowest.1 > most_before {
                low = lowest;
            }
            most_before = most_before.max(nodes);
        }
        // A pool may pass through that size as it fills, long before it falls to it.
        let (filled, nodes) = low;
        let falls = |at: &&[(f64, usize)]| at[1].0 >= filled && at[0].1 > nodes && at[1].1 == nodes;
        let fall = pool.windows(2).find(falls).map(|at| at[1].0);
        LowPoint {
            nodes,
            time: fall.unwrap_or(filled),
            is_fall: fall.is_some(),
        }
    }

    /// Whether `n` nodes are ever present for some time, so that a replay can store an object.
    pub fn has_room_for(&self, n: usize) -> bool {
        let pool = self.pool();
        (pool.iter()).any(|&(time, nodes)| nodes >= n && time < self.duration)
    }

    /// The length of each absence from which a node returned, shortest first.
    pub fn absences(&self) -> Vec<f64> {
        let mut absences = self.spells(Change::Remove).0;
        absences.sort_by(f64::total_cmp);
        absences
    }

    /// The start and length of a time with no event that is longer than all the rest together.
    /// Among so many events, chance would give one in fewer than one trace in 10,000.
    pub(super) fn lone_gap(&self) -> Option<(f64, f64)> {
        let pool = self.pool();
        let mut gaps = pool.windows(2).map(|at| (at[0].0, at[1].0 - at[0].0));
        gaps.find(|&(_, length)| pool.len() > 21 && length > self.duration / 2.0)
    }

    /// Whether no node is present for over half of the time.
    pub(super) fn is_mostly_empty(&self) -> bool {
        let pool = self.pool();
        let empty = pool.windows(2).filter(|at| at[0].1 == 0);
        empty.map(|at| at[1].0 - at[0].0).sum::<f64>() > self.duration / 2.0
    }

    /// Each time at which the pool changes, and the trace's end, with the nodes present after it.
    fn pool(&self) -> Vec<(f64, usize)> {
        let times = self.events.iter().map(|event| event.time);
        let steps = Vec::from_iter(times.zip(self.present()));
        let instants = steps.chunk_by(|a, b| a.0 == b.0);
        let mut pool = Vec::from_iter(instants.filter_map(|steps| steps.last().copied()));
        pool.push((self.duration, pool.last().map_or(0, |&(_, nodes)| nodes)));
        pool
    }

    /// The lengths of the spells that begin with `opening`: those that ended, and those that the
    /// trace's end cut short.
    fn spells(&self, opening: Change) -> (Vec<f64>, Vec<f64>) {
        let (mut began, mut ended) = (HashMap::new(), Vec::new());
        for event in &self.events {
            if event.change == opening {
                began.insert(event.node, event.time);
            } else {
                ended.extend(began.remove(&event.node).map(|start| event.time - start));
            }
        }
        let cut_short = began.into_values().map(|start| self.duration - start);
        (ended, cut_short.collect())
    }

    /// Kaplan and Meier's estimate of the share of stays that outlast each length.
    fn survival(&self) -> Vec<(f64, f64)> {
        let (ended, cut_short) = self.spells(Change::Add);
        let marked = |stays: Vec<f64>, is_cut| stays.into_iter().map(move |stay| (stay, is_cut));
        let mut stays = Vec::from_iter(marked(ended, false).chain(marked(cut_short, true)));
        stays.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let (mut curve, mut share, mut left) = (vec![(0.0, 1.0)], 1.0, stays.len());
        for equal in stays.chunk_by(|a, b| a.0 == b.0) {
            let departures = equal.iter().filter(|(_, is_cut)| !is_cut).count();
            share *= 1.0 - departures as f64 / left as f64;
            left -= equal.len();
            curve.push((equal[0].0, share));
        }
        curve
    }
}

/// The first point of a curve, and then of each piece the lowest, the highest and the last.
fn thin<Y: Copy + PartialOrd>(curve: &[(f64, Y)]) -> Vec<(f64, Y)> {
    let mut kept = Vec::from_iter(curve.first().copied());
    let rest = &curve[kept.len()..];
    for piece in rest.chunks(rest.len().div_ceil(PIECES).max(1)) {
        let extreme = |beats: fn(&Y, &Y) -> bool| {
            (0..piece.len()).fold(0, |best, at| match beats(&piece[at].1, &piece[best].1) {
                true => at,
                false => best,
            })
        };
        let places = [extreme(Y::lt), extreme(Y::gt), piece.len() - 1];
        kept.extend(
            (0..piece.len())
                .filter(|at| places.contains(at))
                .map(|at| piece[at]),
        );
    }
    kept
}
