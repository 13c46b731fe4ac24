//! Short words for setting up a directed test and for looking at its outcome.

use bytes::Bytes;
use planaria_controller::machine::Settings;
use planaria_controller::{Happening, ObjectState, ObjectStatus, Options};
use planaria_scheme::Scheme;
use rand::Rng;

use super::faulty::{Cluster, Exit, Number, options};

/// Longer than the default grace, a repair, and any wait for nodes to return.
pub(crate) const A_WHILE: f64 = 60.0;
/// Long enough for a node to join.
pub(crate) const A_MOMENT: f64 = 2.5;
pub(crate) const PARAMS: [usize; 3] = [8, 3, 5];

/// `d-mbr` at [`PARAMS`].
pub(crate) fn at_threshold(tau: usize) -> Options {
    options(Scheme::DMbr, PARAMS, Some(tau))
}

impl Cluster {
    /// So many nodes, all joined, under the default settings as `adjust` leaves them.
    pub(crate) fn of(nodes: usize, adjust: impl Fn(&mut Settings) + 'static) -> Self {
        let mut cluster = Self::new(1, move || {
            let mut settings = Settings::default();
            adjust(&mut settings);
            settings
        });
        cluster.keep_trail();
        cluster.grow(nodes);
        cluster
    }

    /// So many nodes, and an object named `ant`.
    pub(crate) fn with_ant(nodes: usize, options: &Options) -> Self {
        let mut cluster = Self::of(nodes, |_| ());
        cluster.store("ant", options);
        cluster
    }

    pub(crate) fn grow(&mut self, nodes: usize) {
        (0..nodes).for_each(|_| _ = self.arrive());
        self.run_for(A_MOMENT);
    }

    /// Lets so many nodes come, each for so many seconds, and waits until all have departed.
    pub(crate) fn receive_visitors(&mut self, count: usize, seconds: f64) {
        self.run_for(A_WHILE);
        for _ in 0..count {
            let visitor = self.arrive();
            self.run_for(seconds);
            self.depart(visitor, Exit::Killed);
        }
        self.run_for(A_WHILE);
    }

    /// Puts random bytes, and waits for the answer.
    pub(crate) fn store(&mut self, name: &str, options: &Options) -> Bytes {
        let mut content = vec![0; 500];
        self.rng.fill_bytes(&mut content);
        let content = Bytes::from(content);
        let id = self.put(name, options, content.clone()).unwrap().unwrap();
        self.run_while(Self::is_putting);
        assert_eq!(self.object(name).id, id.to_string());
        content
    }

    pub(crate) fn run_while(&mut self, condition: impl Fn(&Self) -> bool) {
        let limit = self.now + 10.0 * A_WHILE;
        while condition(self) {
            assert!(self.step(limit), "the wait has no end");
        }
    }

    /// Kills so many holders of `ant` for good.
    pub(crate) fn lose_holders(&mut self, count: usize) {
        for at in self.running_holders(count) {
            self.depart(at, Exit::Killed);
        }
    }

    /// Kills so many holders of `ant`, which keep their disks.
    pub(crate) fn stop_holders(&mut self, count: usize) -> Vec<Number> {
        let stopped = self.running_holders(count);
        stopped.iter().for_each(|&at| self.stop(at, Exit::Killed));
        stopped
    }

    fn running_holders(&self, count: usize) -> Vec<Number> {
        let mut holders = self.holders("ant");
        holders.retain(|at| self.nodes[at].running);
        holders[..count].to_vec()
    }

    pub(crate) fn object(&self, name: &str) -> ObjectStatus {
        self.machine().object(name).expect("the object is listed")
    }

    /// The state of `ant`, and its live fragments.
    pub(crate) fn ant(&self) -> (ObjectState, usize) {
        let ant = self.object("ant");
        (ant.state, ant.live)
    }

    /// How often this has been noted.
    pub(crate) fn times(&self, event: Happening) -> usize {
        let entries = self.history.iter();
        entries.filter(|entry| entry.event == event).count()
    }

    /// Attempts at repair since the controller last started.
    pub(crate) fn attempts(&self) -> u64 {
        let repair = self.machine().status(false).repair;
        repair.finished + repair.failed
    }
}
