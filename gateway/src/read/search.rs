//! Which fragments a read tries next for one stripe, and when it gives up.
//!
//! A broken stream or a damaged block names its node. A wrong stripe does not, so every node of
//! that attempt takes blame, and the least blamed go first. That corners one culprit in a few
//! attempts. Several could take turns for ever, so no set is tried twice for one stripe.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fmt::Display;
use std::time::{Duration, Instant};

use planaria_coding::FragmentIndex;
use planaria_protocol::{NodeId, Source};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

use crate::{GatewayError, ReadError};

/// A file whose stream breaks this often at one stripe is left out until the next.
const BREAKS_ALLOWED: u32 = 2;
/// The most sets to try for one stripe. The default (12,6) has 924.
const MAX_SETS: usize = 1024;
/// Enough to come upon the last untried one of [`MAX_SETS`], but for a chance of e^-16.
const MAX_DRAWS: usize = 16 * MAX_SETS;
/// No new attempt at a stripe starts this long after its first fault.
const SEARCH_TIME: Duration = Duration::from_secs(60);

/// One fragment file on one node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct FileId {
    pub(super) index: FragmentIndex,
    pub(super) node: NodeId,
    copy: u64,
}

impl FileId {
    pub(super) fn of(source: &Source) -> Self {
        Self {
            index: source.held.index,
            node: source.contact.id,
            copy: source.holding.copy,
        }
    }
}

/// A file that could be read, with what speaks for and against it.
pub(super) struct Candidate {
    pub(super) file: FileId,
    pub(super) is_open: bool,
    pub(super) is_last_resort: bool,
    pub(super) is_slow: bool,
}

impl Candidate {
    /// A file that is being read already, which outweighs all else.
    pub(super) fn open(file: FileId) -> Self {
        Self {
            file,
            is_open: true,
            is_last_resort: false,
            is_slow: false,
        }
    }
}

#[derive(Default)]
pub(super) struct Search {
    k: usize,
    records: HashMap<NodeId, Record>,
    stripe: u64,
    faults: Faults,
    last_fault: String,
}

/// How a node has done in the whole read.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Record {
    /// Streams that broke, and blocks that were damaged.
    failures: u32,
    wrong_stripes: u32,
}

/// What has gone wrong with the present stripe.
#[derive(Default)]
struct Faults {
    since: Option<Instant>,
    breaks: HashMap<FileId, u32>,
    damaged: HashSet<FileId>,
    ruled_out: HashSet<BTreeSet<FileId>>,
}

impl Search {
    pub(super) fn new(k: usize) -> Self {
        Self {
            k,
            ..Self::default()
        }
    }

    /// Forgets what went wrong with any other stripe.
    pub(super) fn turn_to(&mut self, stripe: u64) {
        if self.stripe != stripe {
            (self.stripe, self.faults) = (stripe, Faults::default());
        }
    }

    /// The candidates that may still have a block of this stripe, the most promising first.
    pub(super) fn rank(&self, mut candidates: Vec<Candidate>) -> Vec<FileId> {
        candidates.retain(|Candidate { file, .. }| {
            !self.faults.damaged.contains(file)
                && self.faults.breaks.get(file) < Some(&BREAKS_ALLOWED)
        });
        candidates.sort_by_key(|candidate| {
            let record = self.records.get(&candidate.file.node).copied();
            (
                !candidate.is_open,
                record.unwrap_or_default(),
                candidate.is_last_resort,
                candidate.is_slow,
            )
        });
        candidates.iter().map(|candidate| candidate.file).collect()
    }

    /// The set to try next. It has `wanted` files, or as many as there are, and at least k.
    pub(super) fn choose(
        &self,
        candidates: Vec<Candidate>,
        wanted: usize,
    ) -> Result<Vec<FileId>, ReadError> {
        let (k, stripe) = (self.k, self.stripe);
        let mut undamaged = Vec::from_iter(candidates.iter().map(|it| it.file));
        undamaged.retain(|file| !self.faults.damaged.contains(file));
        let too_few = |readable| GatewayError::TooFewFragments { k, readable };
        let good = distinct(&undamaged).count();
        if good < k {
            let error = match self.faults.damaged.is_empty() {
                true => too_few(good),
                false => GatewayError::Damaged { stripe, k, good },
            };
            return Err(ReadError::Undecodable(error));
        }
        let ranked = self.rank(candidates);
        let readable = distinct(&ranked).count();
        if readable < k {
            return Err(ReadError::Failed(too_few(readable)));
        }
        let failure = || GatewayError::Unreadable(self.last_fault.clone());
        let out_of_time = self.faults.since.map(|it| it.elapsed()) > Some(SEARCH_TIME);
        if out_of_time || self.faults.ruled_out.len() >= MAX_SETS {
            return Err(ReadError::Failed(failure()));
        }
        let all_answered = ranked.len() == undamaged.len();
        self.untried(ranked, wanted.min(readable))
            .ok_or_else(|| match all_answered {
                true => ReadError::Undecodable(failure()),
                false => ReadError::Failed(failure()),
            })
    }

    /// A set of `size` of these files, of distinct indices, that has not been ruled out. It is the
    /// earliest of them if that will do.
    pub(super) fn untried(&self, mut files: Vec<FileId>, size: usize) -> Option<Vec<FileId>> {
        if files.len() < size {
            return None;
        }
        let mut draws = None;
        for _ in 0..MAX_DRAWS {
            let set: BTreeSet<_> = distinct(&files).take(size).collect();
            if set.len() == size && !self.faults.ruled_out.contains(&set) {
                return Some(set.into_iter().collect());
            } else if set.len() < size || files.len() == size {
                break;
            }
            let seed = self.faults.ruled_out.len() as u64;
            files.shuffle(draws.get_or_insert_with(|| StdRng::seed_from_u64(seed)));
        }
        None
    }

    pub(super) fn broke(&mut self, file: FileId, error: &impl Display) {
        self.records.entry(file.node).or_default().failures += 1;
        *self.faults.breaks.entry(file).or_default() += 1;
        self.note(format!("node {}: {error}", file.node));
    }

    /// The file's node says that its block of this stripe is damaged.
    pub(super) fn damaged(&mut self, file: FileId) {
        self.records.entry(file.node).or_default().failures += 1;
        self.faults.damaged.insert(file);
        self.note(format!(
            "node {}: its block of stripe {} is damaged",
            file.node, self.stripe
        ));
    }

    /// One of these files gave wrong bytes. Returns the nodes that had no such blame before.
    pub(super) fn wrong(&mut self, files: &[FileId], error: &impl Display) -> Vec<NodeId> {
        self.rule_out(files, error);
        let mut first_time = Vec::new();
        for file in files {
            let record = self.records.entry(file.node).or_default();
            record.wrong_stripes += 1;
            first_time.extend((record.wrong_stripes == 1).then_some(file.node));
        }
        first_time
    }

    /// These files together do not give the stripe.
    pub(super) fn rule_out(&mut self, files: &[FileId], error: &impl Display) {
        self.faults
            .ruled_out
            .insert(files.iter().copied().collect());
        self.note(error.to_string());
    }

    pub(super) fn has_ruled_out(&self) -> bool {
        !self.faults.ruled_out.is_empty()
    }

    /// Whether nothing has gone wrong with this stripe.
    pub(super) fn is_faultless(&self) -> bool {
        self.faults.since.is_none()
    }

    pub(super) fn last_fault(&self) -> &str {
        &self.last_fault
    }

    fn note(&mut self, fault: String) {
        self.faults.since.get_or_insert_with(Instant::now);
        self.last_fault = fault;
    }
}

/// The first file of each index.
fn distinct(files: &[FileId]) -> impl Iterator<Item = FileId> {
    let mut seen = [false; 256];
    let is_first = move |file: &FileId| !std::mem::replace(&mut seen[file.index.get()], true);
    files.iter().copied().filter(is_first)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The file of this index on the node of this number.
    fn file(node: u8, index: usize) -> FileId {
        FileId {
            index: FragmentIndex::all(index + 1).last().unwrap(),
            node: NodeId::from_bytes([node; 32]),
            copy: 0,
        }
    }

    fn files(n: u8) -> Vec<FileId> {
        (0..n).map(|node| file(node, node.into())).collect()
    }

    fn closed(files: &[FileId]) -> Vec<Candidate> {
        let closed = |&file| Candidate {
            is_open: false,
            ..Candidate::open(file)
        };
        files.iter().map(closed).collect()
    }

    /// How many attempts it takes to get past the files whose bits are set in `liars`.
    fn attempts(files: &[FileId], k: usize, liars: u32) -> Result<usize, ReadError> {
        let mut search = Search::new(k);
        let lies = |file: &FileId| liars >> files.iter().position(|f| f == file).unwrap() & 1 == 1;
        loop {
            let set = search.choose(closed(files), k)?;
            assert_eq!(distinct(&set).count(), k);
            if !set.iter().any(lies) {
                return Ok(search.faults.ruled_out.len() + 1);
            }
            search.wrong(&set, &"wrong");
        }
    }

    #[test]
    fn k_honest_nodes_are_found_wherever_the_others_stand() {
        for liars in (0..1_u32 << 6).filter(|liars| liars.count_ones() <= 3) {
            assert!(attempts(&files(6), 3, liars).is_ok(), "{liars:06b}");
        }
        assert!(matches!(
            attempts(&files(6), 3, 0b111_100),
            Err(ReadError::Undecodable(GatewayError::Unreadable(_)))
        ));
    }

    #[test]
    fn one_liar_among_thirty_is_cornered_in_three_attempts() {
        for liar in 0..30 {
            assert!(attempts(&files(30), 20, 1 << liar).unwrap() <= 3, "{liar}");
        }
    }

    #[test]
    fn either_file_of_an_index_can_serve_but_never_both() {
        let files = [file(0, 0), file(1, 0), file(2, 1), file(3, 1)];
        for liars in [0b0000, 0b0101, 0b0110, 0b1001, 0b1010] {
            assert!(attempts(&files, 2, liars).is_ok(), "{liars:04b}");
        }
        assert!(attempts(&files, 2, 0b1100).is_err());
    }

    #[test]
    fn slow_nodes_come_after_the_others_and_last_resorts_after_those() {
        let files = files(3);
        let mut candidates = closed(&files);
        (candidates[0].is_last_resort, candidates[1].is_slow) = (true, true);
        assert_eq!(
            Search::new(2).rank(candidates),
            [files[2], files[1], files[0]]
        );
    }

    #[test]
    fn a_broken_stream_may_pass_and_a_damaged_block_will_not_but_both_files_serve_later_stripes() {
        let (files, mut search) = (files(2), Search::new(2));
        (0..BREAKS_ALLOWED).for_each(|_| search.broke(files[0], &"reset"));
        assert!(matches!(
            search.choose(closed(&files), 2),
            Err(ReadError::Failed(_))
        ));
        search.damaged(files[1]);
        assert!(matches!(
            search.choose(closed(&files), 2),
            Err(ReadError::Undecodable(GatewayError::Damaged {
                good: 1,
                ..
            }))
        ));
        search.turn_to(1);
        assert_eq!(search.rank(closed(&files)), [files[1], files[0]]);
    }
}
