//! What all puts and gets of one process share.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use planaria_coding::Manifest;
use planaria_wire::{Endpoint, Keyring};

use crate::admission::Admissions;
use crate::speeds::Speeds;
use crate::{Decisions, GatewayError, Label, LabelError, Listing, Name, Page};

/// Stores and reads objects. Clones share their limits.
#[derive(Clone)]
pub struct Gateway {
    pub(crate) decisions: Arc<dyn Decisions>,
    pub(crate) endpoint: Endpoint,
    pub(crate) admissions: Arc<Admissions>,
    pub(crate) speeds: Arc<Speeds>,
    pub(crate) keys: Option<Keyring>,
}

/// One stored version, with its label read.
#[derive(Clone)]
pub(crate) struct Version {
    pub(crate) manifest: Arc<Manifest>,
    pub(crate) label: Label,
}

impl Gateway {
    /// A gateway that reaches nodes through `endpoint`. With `keys`, it encrypts all that it stores.
    pub fn new(
        decisions: impl Decisions + 'static,
        endpoint: Endpoint,
        keys: Option<Keyring>,
    ) -> Self {
        Self {
            decisions: Arc::new(decisions),
            endpoint,
            admissions: Arc::default(),
            speeds: Arc::default(),
            keys,
        }
    }

    pub(crate) fn version(&self, manifest: Arc<Manifest>) -> Result<Version, LabelError> {
        let label = Label::read(&manifest, self.keys.as_ref())?;
        Ok(Version { manifest, label })
    }

    /// The version that `name` stands for now. It may be gone by the time that it is read.
    pub(crate) async fn current(&self, name: Name) -> Result<Option<Version>, GatewayError> {
        let manifest = self.decisions.current(name).await?;
        Ok(manifest.map(|found| self.version(found)).transpose()?)
    }

    pub(crate) async fn list(&self, listing: Listing) -> Result<Page<Version>, GatewayError> {
        let page = self.decisions.list(listing).await?;
        Ok(page.filter_map(|manifest| self.version(manifest).ok()))
    }
}

impl Version {
    pub(crate) fn modified(&self) -> SystemTime {
        modified(&self.manifest)
    }
}

/// When a version was put. Its number is that time in microseconds, which lies in the future
/// after the clock has been set back, where HTTP allows no date.
pub(crate) fn modified(version: &Manifest) -> SystemTime {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    SystemTime::UNIX_EPOCH + now.min(Duration::from_secs(version.version() / 1_000_000))
}
