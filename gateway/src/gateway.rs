//! What all puts and gets of one process share.

use std::io;
use std::sync::Arc;

use planaria_coding::Manifest;
use planaria_wire::Endpoint;

use crate::admission::Admissions;
use crate::speeds::Speeds;
use crate::{Decisions, GatewayError, SessionEnd};

/// Stores and reads objects. Clones share their limits.
#[derive(Clone)]
pub struct Gateway {
    pub(crate) decisions: Arc<dyn Decisions>,
    pub(crate) endpoint: Endpoint,
    pub(crate) admissions: Arc<Admissions>,
    pub(crate) speeds: Arc<Speeds>,
}

impl Gateway {
    /// A gateway that reaches nodes through `endpoint`.
    pub fn new(decisions: impl Decisions + 'static, endpoint: Endpoint) -> Self {
        Self {
            decisions: Arc::new(decisions),
            endpoint,
            admissions: Arc::default(),
            speeds: Arc::default(),
        }
    }
}

/// Refuses a name that no object can have.
///
/// A name is only ever data, so any text will do. But URLs resolve `.` and `..` away, escaped or
/// not, and an object so named could be stored and never asked for.
pub fn check_name(name: &str) -> Result<(), GatewayError> {
    if matches!(name, "" | "." | "..") || name.len() > Manifest::MAX_NAME_BYTES {
        return Err(GatewayError::BadName);
    }
    Ok(())
}

/// Runs `work` with a node, unless that node's session ends first. Heartbeats notice a stalled
/// node much sooner than the patience of a stream, which must allow for a slow one.
pub(crate) async fn while_present<T>(
    session_end: &SessionEnd,
    work: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    let gone = || Err(io::Error::other("its session ended"));
    session_end
        .run_until_cancelled(work)
        .await
        .unwrap_or_else(gone)
}
