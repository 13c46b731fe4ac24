//! One stretch of deciding: a machine, its driver, and the sessions of its nodes.

use std::path::PathBuf;

use futures::FutureExt;
use futures::future::BoxFuture;
use planaria_wire::{Endpoint, Protocol, blocking};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::admission::{self, Terms};
use super::credentials::Credentials;
use super::driver::{Driver, wall_clock_micros};
use super::mailbox::Mailbox;
use super::{Clock, Config, ControllerError, Handle, errands};
use crate::catalog::Catalog;
use crate::machine::{Amendment, Machine, Snapshot};
use crate::{CatalogError, ControllerStatus};

/// What a term starts from, besides the controller's configuration.
pub(crate) struct Start {
    pub(crate) credentials: Credentials,
    pub(crate) catalog: Option<Catalog>,
    pub(crate) snapshot: Snapshot,
    /// Where there are several controllers, the epoch of this term, and who is running.
    pub(crate) epoch: Option<u64>,
    pub(crate) controllers: watch::Receiver<Vec<ControllerStatus>>,
}

pub(crate) struct Term {
    pub(crate) handle: Handle,
    /// This does the work. It ends once `stop` is cancelled, and cancels that if it must end first.
    pub(crate) run: BoxFuture<'static, Result<(), CatalogError>>,
}

impl Term {
    /// Takes up the catalog, and listens for nodes.
    pub(crate) async fn start(
        mut config: Config,
        mut start: Start,
        stop: CancellationToken,
    ) -> Result<Self, ControllerError> {
        let (credentials, settings) = (start.credentials, &mut config.settings);
        let (heartbeat, keys) = (settings.heartbeat, settings.keys.clone());
        // With no folder there is no later start, and an experiment's ids must follow its seed.
        settings.mark = credentials.mark.unwrap_or(settings.seed);
        // Under the warp clock nothing may take time, and plans must come in the order of the seed.
        settings.plans_apart = config.clock == Clock::Real;
        // A catalog of 0.1 does not say how high the numbers of its removed versions go.
        (start.snapshot).amend(Amendment::VersionsReserved(wall_clock_micros()));
        let machine = blocking(move || Machine::new(config.settings, start.snapshot, 0.0)).await?;
        let (endpoint, inbound) =
            Endpoint::bind_up_to(Protocol::V2, &credentials.identity, config.listen).await?;
        let catalog = start.catalog;
        let (driver, tasks, pulse, errands) =
            Driver::new(machine, catalog, config.clock, heartbeat, config.history);
        let (mailbox, access_keys) = (Mailbox(tasks), credentials.access_keys);
        let mut handle = Handle::new(mailbox, pulse, endpoint.clone(), access_keys, keys);
        (handle.data, handle.controllers) = (config.data.map(PathBuf::into), start.controllers);

        let terms = Terms {
            secret: credentials.join_token.secret().clone(),
            heartbeat,
            epoch: start.epoch,
        };
        let sessions = admission::accept(inbound, handle.clone(), terms, stop.clone());
        let errands = errands::run(errands, handle.clone());
        let run = async move {
            // The driver has a task to itself, since it can be busy for long.
            let driver = tokio::spawn(driver.run(stop.clone()));
            let (result, ..) = tokio::join!(driver, sessions, stop.run_until_cancelled(errands));
            endpoint.close().await;
            result.unwrap_or_else(|error| match error.try_into_panic() {
                Ok(panic) => std::panic::resume_unwind(panic),
                Err(_) => Ok(()),
            })
        };
        let run = run.boxed();
        Ok(Self { handle, run })
    }
}
