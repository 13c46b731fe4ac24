//! A cluster with its catalog in a file or in PostgreSQL, and what can befall a catalog in either.

use std::fs;
use std::path::PathBuf;

use planaria_controller::Client;

use super::{Cluster, Daemon, HOST, Postgres, each, reserve_port};
use crate::binary::{Outcome, PATH};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Engine {
    File,
    Postgres,
}

/// Runs the cases on each engine that is installed.
pub(crate) fn on_each_engine<T: std::fmt::Debug + Copy + Send>(
    cases: impl IntoIterator<Item = T>,
    test: impl Fn(Engine, T) + Sync,
) {
    let postgres = Postgres::is_installed().then_some(Engine::Postgres);
    let engines = Vec::from_iter([Engine::File].into_iter().chain(postgres));
    let on_each = |case| engines.iter().map(move |&engine| (engine, case));
    each(cases.into_iter().flat_map(on_each), |(engine, case)| {
        test(engine, case)
    });
}

impl Cluster {
    pub(crate) fn start_on(engine: Engine, nodes: usize, flags: &str) -> Self {
        match engine {
            Engine::File => Self::start(nodes, flags),
            Engine::Postgres => {
                let mut cluster = Self::start_in(Postgres::new(), flags);
                cluster.add_nodes(nodes, "");
                cluster
            }
        }
    }

    /// An active controller and a standby, and no nodes yet.
    pub(crate) fn start_pair(flags: &str) -> Self {
        let mut cluster = Self::start_in(Postgres::new(), flags);
        cluster.add_standby_at(reserve_port());
        cluster
    }

    fn start_in(database: Postgres, flags: &str) -> Self {
        let flags = format!("{flags} --catalog {}", database.url());
        let ports = [reserve_port(), reserve_port()];
        let mut cluster = Self::start_at(PATH.as_ref(), &flags, ports);
        cluster.database = Some(database);
        cluster.wait_for_summary(|_| true);
        cluster
    }

    /// Starts a controller with the first one's flags, and an empty folder. Only nodes that are added
    /// later know of it.
    pub(crate) fn add_standby_at(&mut self, listen: u16) {
        let words = &self.controller.words;
        let words = words[..words.len() - 4].join(" ".as_ref());
        let http = reserve_port();
        let words = format!(
            "{} --listen {HOST}:{listen} --http {HOST}:{http}",
            words.display()
        );
        self.standby = Some(Daemon::spawn(&self.path("standby"), &words));
        self.wait_for_summary(|status| status.controllers.len() == 2);
    }

    pub(crate) fn database(&mut self) -> &mut Postgres {
        self.database.as_mut().expect("its catalog is a file")
    }

    pub(crate) fn standby(&mut self) -> &mut Daemon {
        self.standby.as_mut().expect("it has no standby")
    }

    /// Waits until the standby has taken over. From then on that is [`Self::controller`], and the
    /// other is the standby.
    #[track_caller]
    pub(crate) fn wait_for_takeover(&mut self) {
        let standby = self.standby.as_mut().expect("it has no standby");
        std::mem::swap(&mut self.controller, standby);
        self.renew_client();
        let address = self.controller.says("http");
        self.wait_for_summary(|status| status.controllers[0].address == address);
    }

    /// Starts the controller again, and waits until it answers. On PostgreSQL that is once the lease
    /// of its last run is over.
    pub(crate) fn restart(&mut self) {
        self.controller.start();
        self.renew_client();
        self.wait_for_summary(|_| true);
    }

    fn renew_client(&mut self) {
        self.client = Client::new(&self.url(), self.token().parse().unwrap()).unwrap();
    }

    pub(crate) fn catalog_file(&self) -> PathBuf {
        self.controller.data.join("catalog.redb")
    }

    /// The catalog as a snapshot of the disk or `pg_dump` would save it, while it is in use.
    pub(crate) fn snapshot(&self) -> Vec<u8> {
        match &self.database {
            Some(database) => database.dump(),
            None => {
                // A write may be under way at any time, so this is what a crash would leave.
                self.controller.signal("STOP");
                let file = fs::read(self.catalog_file()).unwrap();
                self.controller.signal("CONT");
                file
            }
        }
    }

    /// Kills the controller, and removes its catalog.
    pub(crate) fn lose_catalog(&mut self) {
        self.controller.kill();
        match &self.database {
            Some(database) => database.drop_tables(),
            None => fs::remove_file(self.catalog_file()).unwrap(),
        }
    }

    /// Starts the controller again on a [`Self::snapshot`].
    pub(crate) fn restore_snapshot(&mut self, snapshot: &[u8]) {
        self.lose_catalog();
        match &self.database {
            Some(database) => drop(database.sql(snapshot)),
            None => fs::write(self.catalog_file(), snapshot).unwrap(),
        }
        self.restart();
    }

    /// Starts the controller again on a file from `planaria catalog backup`.
    pub(crate) fn restore_backup(&mut self, file: &str) {
        match self.database.as_ref().map(Postgres::url) {
            Some(url) => {
                assert!(self.controller.terminate().success());
                let copy = format!("catalog copy --force --from {file} --to {url}");
                self.run(&copy).succeeds();
                self.restart();
            }
            None => self.restore_snapshot(&fs::read(self.path(file)).unwrap()),
        }
    }
}
