//! Which cluster the data folder belongs to. A cluster is known by its controller's key, which the
//! join token names.
//!
//! Another cluster would serve the folder's objects as its own, and erase those whose names it has.
//! So a folder with fragments changes its cluster only if the operator asks for that.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{fs, io};

use tracing::warn;

use crate::epoch::Epoch;
use crate::record::Record;
use crate::store::{Store, has_fragments};
use crate::{Config, NodeError};

const FILE_NAME: &str = "cluster";
/// The record is this, the number of its format, a hyphen, and the controller's id.
const PREFIX: &str = "planaria-cluster-";
const FORMAT: u32 = 1;

/// What a folder's record says, for a node with a given token.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Recorded {
    ThisCluster,
    AnotherCluster,
    /// The folder is new, a version before 0.3 wrote it, or its record cannot be read.
    Nothing,
}

impl Recorded {
    /// Reads the record, and fails if the node may not use the folder. It changes nothing.
    pub(crate) fn check(config: &Config) -> Result<Self, NodeError> {
        let unusable = |cause| NodeError::Data {
            path: config.data.clone(),
            cause,
        };
        let recorded = Self::read(config).map_err(unusable)?;
        if recorded == Self::AnotherCluster
            && !config.adopt
            && has_fragments(&config.data).map_err(unusable)?
        {
            return Err(NodeError::Foreign(config.data.clone()));
        }
        Ok(recorded)
    }

    fn read(config: &Config) -> io::Result<Self> {
        let path = config.data.join(FILE_NAME);
        let cause = match fs::read_to_string(&path) {
            Ok(text) if text.trim() == line(config) => return Ok(Self::ThisCluster),
            Ok(text) => match format_of(&text) {
                Some(..=FORMAT) => return Ok(Self::AnotherCluster),
                Some(newer) => {
                    return Err(io::Error::other(format!(
                        "its file `{FILE_NAME}` has format {newer}, and this planaria reads up to \
                         {FORMAT}: upgrade it"
                    )));
                }
                None => io::Error::other("it is damaged"),
            },
            Err(error) => error,
        };
        if !matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) {
            warn!("cannot read {path:?}, so the controller judges by the fragments: {cause}");
        }
        Ok(Self::Nothing)
    }
}

fn format_of(record: &str) -> Option<u32> {
    let (format, _id) = record.strip_prefix(PREFIX)?.split_once('-')?;
    format.parse().ok()
}

/// The record of the cluster that the token is for.
fn line(config: &Config) -> String {
    format!("{PREFIX}{FORMAT}-{}", config.token.controller())
}

pub(crate) struct Membership {
    pub(crate) record: Arc<Record>,
    data: PathBuf,
    line: String,
    at_start: Recorded,
    adopt: bool,
    is_member: AtomicBool,
}

impl Membership {
    pub(crate) fn new(config: &Config, at_start: Recorded, store: &Arc<Store>) -> Self {
        Self {
            record: Record::new(config.data.join(FILE_NAME), store),
            data: config.data.clone(),
            line: line(config),
            at_start,
            adopt: config.adopt,
            is_member: AtomicBool::new(at_start == Recorded::ThisCluster),
        }
    }

    /// Whether the folder is known to belong to the token's cluster. It does not block.
    pub(crate) fn is_member(&self) -> bool {
        self.is_member.load(Relaxed)
    }

    /// A controller has admitted the node, so the token is good. The folder joins its cluster now if
    /// it is empty or is to be adopted. One with no record waits for the controller's judgement.
    pub(crate) fn admit(&self, store: &Store, epoch: &Epoch) -> Result<(), NodeError> {
        let (is_empty, was_foreign) = (store.is_empty(), self.at_start == Recorded::AnotherCluster);
        if !is_empty && !self.adopt {
            // Fragments may have turned up since the node started.
            return match was_foreign {
                true => Err(self.refusal()),
                false => Ok(()),
            };
        }
        if was_foreign || self.adopt {
            epoch.reset();
        }
        self.join();
        if !is_empty {
            warn!(
                "{:?} is adopted, and belongs to this cluster from now on. Start the node without \
                 --adopt next time, so that a wrong token is refused",
                self.data
            );
        }
        Ok(())
    }

    /// Records that the folder belongs to the token's cluster.
    pub(crate) fn join(&self) {
        if !self.is_member.swap(true, Relaxed) {
            self.record.set(&self.line);
        }
    }

    /// The error for a folder whose fragments are another cluster's.
    pub(crate) fn refusal(&self) -> NodeError {
        NodeError::Foreign(self.data.clone())
    }
}
