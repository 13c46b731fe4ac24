//! The active controller's certificate is renewed while a standby passes requests on to it.

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use super::{Controller, FLAGS};
use crate::binary::{Outcome, PATH};
use crate::certificates::Certificates;
use crate::cluster::{Daemon, Postgres, content, wait_until};

#[test]
fn no_request_through_a_standby_fails_while_the_certificate_is_renewed() {
    if !Postgres::is_installed() {
        return;
    }
    let (database, files) = (Postgres::new(), Certificates::new());
    let install = |name: &str| {
        for ending in [".crt", ".key"] {
            fs::copy(files.path(name) + ending, files.path("live") + ending).unwrap();
        }
    };
    install("elsewhere");
    let flags = |name| format!("{FLAGS} {}", files.flags(name));
    let active = Controller::start(&database.url(), &flags("live"));
    active.daemon.wait_for_log("is now the active one");
    let standby = Controller::start(&database.url(), &flags("server"));
    let join = format!(
        "node --controller {} --token-file {}/tokens/join",
        active.daemon.says("listen"),
        active.daemon.data.display()
    );
    let _nodes = ["a", "b", "c"].map(|name| Daemon::spawn(&active.folder.path().join(name), &join));
    let trusting = |words| format!("{words} --ca-file {}", files.path("ca.crt"));
    wait_until("a put succeeds", || {
        let mut put = standby.run(&trusting("put - first"));
        put.write_stdin("first").ok().is_ok()
    });

    let mut put = Command::new(PATH);
    put.args(trusting("put - slow").split(' '));
    put.env("PLANARIA_URL", standby.daemon.says("http"));
    put.env("PLANARIA_DATA", &standby.daemon.data);
    let put = put.stdin(Stdio::piped()).stdout(Stdio::null()).spawn();
    let (mut put, data) = (put.unwrap(), content("slow", 1 << 20));
    let mut input = put.stdin.take().unwrap();
    input.write_all(&data[1..]).unwrap();

    install("server");
    // The standby reads the roster each time that it has put off its own expiry.
    let looks = "SELECT standby.expires FROM planaria_lease, planaria_controllers AS standby
                 JOIN planaria_controllers AS active USING (certificate)
                 WHERE active.id = holder AND standby.id <> holder";
    let mut seen = vec![String::new()];
    wait_until("the standby has read the new certificate", || {
        standby.run(&trusting("ls")).succeeds();
        seen.push(database.sql(looks));
        seen.dedup();
        seen.len() > 3
    });
    input.write_all(&data[..1]).unwrap();
    drop(input);
    assert!(put.wait().unwrap().success());
    for controller in [&active, &standby] {
        let read = controller.run(&trusting("get slow --out -")).unwrap();
        assert!(read.stdout == [&data[1..], &data[..1]].concat());
    }
}
