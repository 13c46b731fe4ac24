//! What all puts and gets of one process share.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use planaria_protocol::internal::Entry;
use planaria_protocol::{Keyring, Label, LabelError, Listing, Name, Page};
use planaria_wire::Endpoint;

use crate::GatewayError;
use crate::admission::Admissions;
use crate::controller::{Controller, RequestSender};
use crate::pack::Lanes;
use crate::read::SmallRanges;
use crate::speeds::Speeds;

/// Stores and reads objects. Clones share their limits.
#[derive(Clone)]
pub struct Gateway {
    pub(crate) controller: Controller,
    pub(crate) endpoint: Endpoint,
    pub(crate) admissions: Arc<Admissions>,
    pub(crate) lanes: Arc<Lanes>,
    pub(crate) speeds: Arc<Speeds>,
    pub(crate) ranges: Arc<SmallRanges>,
    pub(crate) keys: Option<Keyring>,
}

/// One stored version, with its label read.
#[derive(Clone)]
pub(crate) struct Version {
    pub(crate) entry: Entry,
    pub(crate) label: Label,
}

impl Gateway {
    /// A gateway that reaches the controller through `sender`, and nodes through `endpoint`. With
    /// `keys`, it encrypts all that it stores.
    #[doc(hidden)]
    pub fn with_sender(
        sender: impl RequestSender + 'static,
        endpoint: Endpoint,
        keys: Option<Keyring>,
    ) -> Self {
        Self {
            controller: Controller(Arc::new(sender)),
            endpoint,
            admissions: Arc::default(),
            lanes: Arc::default(),
            speeds: Arc::default(),
            ranges: Arc::default(),
            keys,
        }
    }

    /// How an object stands, as the JSON text that answers its put.
    #[doc(hidden)]
    pub async fn describe(&self, name: &str) -> Result<Option<String>, GatewayError> {
        self.controller.describe(name.into()).await
    }

    pub(crate) fn version(&self, entry: Entry) -> Result<Version, LabelError> {
        let label = match &entry {
            Entry::Object(manifest) => Label::read(manifest, self.keys.as_ref())?,
            Entry::Member(member) => member.label(),
        };
        Ok(Version { entry, label })
    }

    /// The version that `name` stands for now. It may be gone by the time that it is read.
    pub(crate) async fn current(&self, name: Name) -> Result<Option<Version>, GatewayError> {
        let entry = self.controller.current(name).await?;
        Ok(entry.map(|found| self.version(found)).transpose()?)
    }

    pub(crate) async fn list(&self, listing: Listing) -> Result<Page<Version>, GatewayError> {
        let page = self.controller.list(listing).await?;
        Ok(page.filter_map(|entry| self.version(entry).ok()))
    }
}

impl Version {
    pub(crate) fn modified(&self) -> SystemTime {
        modified(&self.entry)
    }
}

/// When a version was put. Its number is that time in microseconds, which lies in the future
/// after the clock has been set back, where HTTP allows no date.
pub(crate) fn modified(version: &Entry) -> SystemTime {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    SystemTime::UNIX_EPOCH + now.min(Duration::from_secs(version.version() / 1_000_000))
}
