//! A database host or a connection that says nothing holds up nothing for long.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use super::Controller;
use crate::cluster::{Postgres, wait_until};

/// It passes connections on to a server, until it forgets them. Then it drops what clients send.
struct Firewall {
    address: String,
    connections: Arc<Connections>,
}

#[derive(Default)]
struct Connections {
    opened: AtomicUsize,
    /// Those that were opened before so many others are forgotten.
    forgotten: AtomicUsize,
}

impl Firewall {
    fn before(server: String) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let connections = Arc::<Connections>::default();
        let shared = connections.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let number = shared.opened.fetch_add(1, Ordering::SeqCst);
                let server = TcpStream::connect(&server).unwrap();
                let [mut answers, mut back] = [&server, &client].map(|it| it.try_clone().unwrap());
                thread::spawn(move || io::copy(&mut answers, &mut back));
                let shared = shared.clone();
                thread::spawn(move || shared.relay(number, [client, server]));
            }
        });
        Self {
            address,
            connections,
        }
    }

    fn opened(&self) -> usize {
        self.connections.opened.load(Ordering::SeqCst)
    }

    fn forget_first(&self, count: usize) {
        self.connections.forgotten.store(count, Ordering::SeqCst);
    }
}

impl Connections {
    fn relay(&self, number: usize, [mut from, mut to]: [TcpStream; 2]) {
        let mut bytes = [0; 8192];
        while let Ok(length @ 1..) = from.read(&mut bytes) {
            if number >= self.forgotten.load(Ordering::SeqCst) {
                let _ = to.write_all(&bytes[..length]);
            }
        }
        let _ = to.shutdown(Shutdown::Write);
    }
}

#[test]
fn a_silent_database_host_is_passed_over_and_not_tried_again() {
    if !Postgres::is_installed() {
        return;
    }
    let database = Postgres::new();
    let silent = Firewall::before(database.address());
    silent.forget_first(usize::MAX);
    let both = format!("{},{}", silent.address, database.address());
    let url = database.url().replace(&database.address(), &both);
    let mut controller = Controller::start(&url, "");
    let tries = silent.opened();
    assert!(tries > 0);
    controller.wait_until_it_answers();
    controller.create_key();
    assert!(controller.daemon.terminate().success());
    assert_eq!(silent.opened(), tries);
}

#[test]
fn connections_that_a_firewall_forgets_are_replaced_within_the_lease() {
    if !Postgres::is_installed() {
        return;
    }
    let database = Postgres::new();
    let firewall = Firewall::before(database.address());
    let url = (database.url()).replace(&database.address(), &firewall.address);
    let controller = Controller::start_active(&url, "--lease 15s");
    controller.create_key();
    let assert_still_active = || {
        let log = controller.daemon.log();
        assert!(!log.contains("is now a standby"), "{log}");
    };
    let wait_for_renewal = || {
        let expiry = || database.sql("SELECT expires FROM planaria_lease");
        let last = expiry();
        wait_until("the lease is renewed", || expiry() != last);
    };

    // Both the lease's connection and the writer's are replaced, though nothing is written.
    let before = firewall.opened();
    firewall.forget_first(before);
    wait_until("both are replaced", || firewall.opened() >= before + 2);
    assert_still_active();
    wait_for_renewal();

    firewall.forget_first(firewall.opened());
    controller.create_key();
    wait_for_renewal();
    assert_still_active();
}
