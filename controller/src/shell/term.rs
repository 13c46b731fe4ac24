//! One stretch of deciding: a machine, its driver, and the sessions of its nodes.

use std::path::PathBuf;

use futures::FutureExt;
use futures::future::{BoxFuture, OptionFuture};
use planaria_gateway::Gateway;
use planaria_wire::internal::be_discoverable;
use planaria_wire::{Endpoint, blocking};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::admission::{self, JoinTerms};
use super::credentials::Credentials;
use super::driver::{Driver, wall_clock_micros};
use super::{Clock, Config, ControllerError, Handle, background};
use crate::catalog::Catalog;
use crate::gateways::Gateways;
use crate::machine::internal::{Machine, Past, Record, Slices, Snapshot};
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
        let (heartbeat, keys, relays) =
            (settings.heartbeat, settings.keys.clone(), settings.relays);
        // With no folder there is no later start, and an experiment's ids must follow its seed.
        settings.mark = credentials.mark.unwrap_or(settings.seed);
        // Under the warp clock nothing may take time, and plans must come in the order of the seed.
        settings.plans_apart = config.clock == Clock::Real;
        if config.clock == Clock::Real {
            settings.slices = Slices::REAL_TIME;
        }
        settings.commits_apart = start.catalog.is_some();
        settings.past = match config.clock {
            // The wait for nodes would never end on a clock that stands still.
            Clock::Warp => Past::None,
            Clock::Real => start.snapshot.past(credentials.is_new),
        };
        // A catalog of 0.1 does not say how high the numbers of its removed versions go.
        (start.snapshot).apply(Record::VersionsReserved(wall_clock_micros()));
        let machine = blocking(move || Machine::new(config.settings, start.snapshot, 0.0)).await?;
        let (endpoint, inbound) = Endpoint::listen(&credentials.identity, config.listen).await?;
        if relays {
            endpoint.offer_relay();
        }
        let catalog = start.catalog;
        let (driver, mailbox, pulse, background) =
            Driver::new(machine, catalog, config.clock, heartbeat, config.history);
        let gateways = Gateways::new(
            &credentials,
            keys.clone(),
            heartbeat,
            start.epoch,
            stop.clone(),
        );
        let handle = Handle {
            gateways: gateways.clone(),
            gateway: Gateway::with_sender(mailbox.clone(), endpoint.clone(), keys),
            mailbox,
            access_keys: credentials.access_keys,
            endpoint: endpoint.clone(),
            data: config.data.map(PathBuf::into),
            controllers: start.controllers,
            pulse,
        };

        let terms = JoinTerms {
            secret: credentials.join_token.secret().clone(),
            heartbeat,
            epoch: start.epoch,
        };
        let sessions = admission::accept(inbound, handle.clone(), terms, stop.clone());
        let background = background::run(background, handle.clone());
        let discovery = config.discover.then(|| be_discoverable(endpoint.contact()));
        let run = async move {
            // The driver has a task to itself, since it can be busy for long.
            let driver = tokio::spawn(driver.run(stop.clone()));
            let chores = futures::future::join4(
                background,
                endpoint.introduce(),
                gateways.issuer().keep_time(),
                OptionFuture::from(discovery),
            );
            let (result, ..) = tokio::join!(driver, sessions, stop.run_until_cancelled(chores));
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
