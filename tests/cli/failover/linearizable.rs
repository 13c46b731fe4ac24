//! Clients work on a few names through both controllers or two gateways, while the active controller
//! is harmed in every way that should end its term. Porcupine then looks for an order that explains all
//! that they saw.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{array, fs, thread};

use planaria_controller::Status;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tempfile::TempDir;

use super::FLAGS;
use super::history::{Ending, History, NAMES, Request, Version};
use super::namespaces::{DATABASE, Machine, NODES, Peers, set_up_hub};
use crate::binary::planaria;
use crate::cluster::namespaces::in_hub;
use crate::cluster::{Daemon, Postgres, eventually, wait_until};

const CLIENTS: usize = 4;
/// A client waits so long between requests, which keeps the history short enough to check.
const PACE: Duration = Duration::from_millis(40);
/// So many writes to each name show that the store works.
const WRITES: usize = 5;
/// With this header a controller answers by itself, or not at all.
const UNFORWARDED: &str = "planaria-forwarded: 1\r\n";

#[derive(Clone, Copy, Debug)]
enum Fault {
    Kill,
    Pause,
    Cut(Peers),
    RestartDatabase,
    KillGateway,
    /// A gateway misses the death of the active controller, and wakes with requests in hand.
    PauseGateway,
}

struct Store {
    controllers: [Daemon; 2],
    gateways: Vec<Daemon>,
    _nodes: Vec<Daemon>,
    machines: [Machine; 2],
    database: Postgres,
}

#[test]
fn the_history_is_linearizable_through_kills_pauses_cuts_and_a_restart_of_the_database() {
    use Fault::*;
    let (database, nodes) = (Cut(Peers::Database), Cut(Peers::Nodes));
    check(0, &[Kill, Pause, database, nodes, RestartDatabase]);
}

#[test]
fn the_history_is_linearizable_through_two_gateways_and_failovers() {
    use Fault::*;
    check(2, &[KillGateway, PauseGateway, Pause, Cut(Peers::Database)]);
}

fn check(gateways: usize, faults: &[Fault]) {
    if !Postgres::is_installed() {
        return;
    }
    in_hub(|| {
        let folder = TempDir::new().unwrap();
        let mut store = Store::start(&folder, gateways);
        let token = fs::read_to_string(store.controllers[0].data.join("tokens/api")).unwrap();
        let history = History::new(token.trim().into());
        let (addresses, over) = (store.addresses(), AtomicBool::new(false));
        let harmed = thread::scope(|scope| {
            for client in 0..CLIENTS {
                let (history, address, over) = (&history, &addresses[client % 2], &over);
                scope.spawn(move || keep_asking(history, address, client as u64, over));
            }
            let harm = scope.spawn(|| {
                for &fault in faults {
                    wait_for_writes(&history);
                    wait_for_a_merge(&addresses[0], token.trim());
                    println!("{fault:?}");
                    store.suffer(fault, &history);
                    // One gateway alone could have taken all the writes.
                    for gateway in &store.gateways {
                        wait_for_answer(&history, gateway.says("http"), 0);
                    }
                }
                wait_for_writes(&history);
            });
            let harmed = harm.join();
            over.store(true, Ordering::Relaxed);
            harmed
        });
        // A wrong answer may be why the store stopped working, so it is looked for first.
        history.assert_linearizable();
        harmed.unwrap();

        // A catalog that is read afresh says the same, and every version in it still has its data.
        store.controllers.iter_mut().for_each(Daemon::kill);
        store.controllers[0].start();
        for name in 0..NAMES {
            wait_for_answer(&history, &addresses[0], name);
        }
        history.assert_linearizable();
    });
}

impl Store {
    fn start(folder: &TempDir, gateways: usize) -> Self {
        set_up_hub();
        let (database, machines) = (Postgres::at(DATABASE), [1, 2].map(Machine::new));
        let path = |name: String| folder.path().join(name);
        let flags = format!(
            "{FLAGS} --heartbeat-timeout 3s --pack-after 0s --catalog {}",
            database.url()
        );
        let controllers: [_; 2] = array::from_fn(|it| {
            machines[it].start_controller(&path(format!("controller-{it}")), &flags)
        });
        let join = format!(
            "--listen {NODES}:0 --controller {} --token-file {}",
            machines.each_ref().map(Machine::listen).join(","),
            controllers[0].data.join("tokens").display()
        );
        let node = |it| Daemon::spawn(&path(format!("node-{it}")), &format!("node {join}/join"));
        let gateway = |it| {
            let words = format!("gateway {join}/gateway --http 127.0.0.1:742{it}");
            Daemon::spawn(&path(format!("gateway-{it}")), &words)
        };
        Self {
            gateways: (0..gateways).map(gateway).collect(),
            _nodes: (0..4).map(node).collect(),
            controllers,
            machines,
            database,
        }
    }

    /// Where clients go.
    fn addresses(&self) -> [String; 2] {
        array::from_fn(|it| match self.gateways.get(it) {
            Some(gateway) => gateway.says("http").into(),
            None => self.machines[it].http(),
        })
    }

    /// Harms the active controller until the other has taken writes, and then lets it recover.
    fn suffer(&mut self, fault: Fault, history: &History) {
        let active = self.wait_for_active(&[0, 1], history);
        let (controller, machine) = (&mut self.controllers[active], &self.machines[active]);
        match fault {
            Fault::Kill => controller.kill(),
            Fault::Pause => controller.signal("STOP"),
            Fault::Cut(peers) => machine.cut(peers),
            Fault::RestartDatabase => return self.database.start(),
            Fault::KillGateway => return self.gateways[0].start(),
            Fault::PauseGateway => {
                self.gateways[1].signal("STOP");
                self.suffer(Fault::Kill, history);
                return self.gateways[1].signal("CONT");
            }
        }
        self.wait_for_active(&[1 - active], history);
        wait_for_writes(history);

        // By now all that the old one knows is out of date. It is asked before it can find that out.
        let (controller, machine) = (&mut self.controllers[active], &self.machines[active]);
        let ask_late = |request: Request| {
            let send = |name| history.send(&machine.http(), name, request.clone(), UNFORWARDED);
            Vec::from_iter((0..NAMES).filter_map(send))
        };
        let late = [ask_late(Request::Head), ask_late(Request::Delete)];
        match fault {
            Fault::Pause => controller.signal("CONT"),
            Fault::Cut(peers) => machine.heal(peers),
            _ => controller.start(),
        }
        late.into_iter()
            .flatten()
            .for_each(|sent| drop(history.finish(sent)));
    }

    /// Which of these controllers answers by itself.
    fn wait_for_active(&self, among: &[usize], history: &History) -> usize {
        let answers = |&it: &usize| {
            let sent = history.send(&self.machines[it].http(), 0, Request::Head, UNFORWARDED);
            sent.is_some_and(|sent| matches!(history.finish(sent), Ending::Answered(_)))
        };
        eventually("a controller is active", || {
            among.iter().copied().find(answers)
        })
    }
}

fn keep_asking(history: &History, address: &str, seed: u64, over: &AtomicBool) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let (mut seen, mut is_up): ([Option<Version>; NAMES], _) = (Default::default(), false);
    while !over.load(Ordering::Relaxed) {
        let name = random.random_range(0..NAMES);
        let request = match (random.random_range(0..8), seen[name].clone()) {
            // Each write with no known outcome doubles the checker's work, so few are sent blind.
            _ if !is_up => Request::Get,
            (0, _) => Request::Head,
            (1 | 2, _) => Request::Get,
            (3, _) => Request::Delete,
            (4 | 5, _) => Request::Put,
            (_, None) => Request::PutIfAbsent,
            (_, Some(version)) => Request::PutIfMatch(version),
        };
        is_up = match history.ask(address, name, request) {
            Ending::Answered(version) => {
                seen[name] = version;
                // That a name is absent shows nothing of the nodes.
                is_up || seen[name].is_some() || random.random_bool(0.1)
            }
            Ending::Failed | Ending::Unknown => false,
        };
        thread::sleep(PACE);
    }
}

#[track_caller]
fn wait_for_answer(history: &History, address: &str, name: usize) {
    wait_until("the name is read", || {
        let ending = history.ask(address, name, Request::Get);
        matches!(ending, Ending::Answered(_))
    });
}

/// Shows that the names are packed, and move from pack to pack, under the active controller.
#[track_caller]
fn wait_for_a_merge(address: &str, token: &str) {
    wait_until("objects have been merged", || {
        let mut status = planaria("status --json");
        status
            .env("PLANARIA_URL", address)
            .env("PLANARIA_TOKEN", token);
        let status = serde_json::from_slice::<Status>(&status.output().unwrap().stdout);
        status.is_ok_and(|status| status.packing.merges > 0)
    });
}

#[track_caller]
fn wait_for_writes(history: &History) {
    let before = history.acknowledged();
    wait_until("each name has been written", || {
        let now = history.acknowledged();
        (0..NAMES).all(|name| now[name] >= before[name] + WRITES)
    });
}
