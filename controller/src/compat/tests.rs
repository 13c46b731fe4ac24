//! A join, a put and a repair, as a program that was written against the releases makes them.

use std::sync::Arc;

use planaria_coding::{FragmentIndex, Held, Manifest, ManifestBuilder};
use planaria_protocol::{Address, Contact, Holding, NodeId, Options, Role, Tag};
use planaria_wire::Protocol;
use planaria_wire::message::v2::{Instruction, Notice};
use planaria_wire::message::{Command, Report};

use crate::machine::{Action, Change, Event, Greeting, Machine, Settings, Snapshot};

fn holding(manifest: &Manifest, held: &Held) -> Holding {
    Holding {
        object: manifest.id(),
        index: held.index,
        tag: Tag::new(&manifest.digest(), held),
        copy: 1,
    }
}

/// Takes the machine's actions, and writes their records to the catalog.
fn take(machine: &mut Machine, catalog: &mut Snapshot) -> Vec<Action> {
    let actions = machine.take_actions();
    for action in actions.clone() {
        match action {
            Action::Record(change) => catalog.apply(change),
            Action::Amend(amendment) => catalog.amend(amendment),
            _ => {}
        }
    }
    actions
}

fn store_and_repair(protocol: Protocol) {
    let mut catalog = Snapshot::default();
    let mut machine = Machine::new(Settings::default(), catalog.clone(), 0.0).unwrap();
    for number in 0..20 {
        let contact = Contact {
            id: NodeId::from_bytes([number; 32]),
            address: Address::Memory(number.into()),
        };
        let (inventory, free) = (Vec::new(), u64::MAX);
        let event = match protocol {
            Protocol::V1 => Event::Joined {
                contact,
                inventory,
                free,
            },
            _ => Event::Greeted(Greeting {
                free,
                ..Greeting::new(contact, protocol)
            }),
        };
        machine.handle(0.0, event);
    }
    assert_eq!(machine.connected(), 20);

    let upload = machine
        .begin_put(0.0, &Options::default(), Some(0))
        .unwrap();
    let (id, n) = (upload.id, upload.nodes.len());
    assert_eq!([machine.next_version(7), machine.next_version(7)], [7, 8]);
    let manifest = ManifestBuilder::new(&upload.code, id).finish("ant", 8, upload.policy);
    let manifest = Arc::new(manifest.unwrap());
    let write =
        |(index, node): (_, &Contact)| (node.id, Some(holding(&manifest, &Held::original(index))));
    let written = Vec::from_iter(FragmentIndex::all(n).zip(&upload.nodes).map(write));
    machine.finish_put(0.0, manifest.clone(), &written);
    let mut actions = take(&mut machine, &mut catalog);
    let mut marks = 0;
    for action in &actions {
        if let &Action::Instruct(node, Instruction::Mark(file, true)) = action {
            machine.handle(0.0, Event::Notice(node, Notice::Marked(file, true)));
            marks += 1;
        }
    }
    assert_eq!(marks, if protocol == Protocol::V1 { 0 } else { n });
    actions.extend(take(&mut machine, &mut catalog));
    assert!((actions.iter()).any(|it| matches!(it, Action::Record(Change::Published(_)))));
    assert!((actions.iter()).any(|it| matches!(it, Action::Answer(_, Ok(())))));

    machine.handle(1.0, Event::Disconnected(upload.nodes[0].id));
    machine.handle(20.0, Event::Tick);
    assert_eq!(
        (machine.sources(id).len(), machine.repairs_in_flight()),
        (n - 1, 1)
    );
    for action in take(&mut machine, &mut catalog) {
        if let Action::Send(node, Command::Run(order)) = action {
            let store = order.steps.iter().find_map(|(_, step)| step.store.as_ref());
            let store = store.filter(|_| matches!(order.role, Role::Newcomer(_)));
            let finished = Report::Finished {
                job: order.job,
                received: 0,
                result: Ok(store.map(|store| holding(&manifest, &store.held))),
            };
            machine.handle(21.0, Event::Report(node, finished));
        }
    }
    assert_eq!(
        (machine.sources(id).len(), machine.repairs_in_flight()),
        (n, 0)
    );
    assert!(machine.last_resorts(id).is_empty());

    take(&mut machine, &mut catalog);
    let mut restarted = Machine::new(Settings::default(), catalog, 0.0).unwrap();
    let nodes = restarted.status(false).nodes;
    assert_eq!(nodes.iter().map(|node| node.fragments).sum::<usize>(), n);
    assert!(restarted.remove(0.0, "ant") && restarted.object("ant").is_none());
}

#[test]
fn the_released_machine_stores_and_repairs_on_nodes_of_either_protocol() {
    store_and_repair(Protocol::V1);
    store_and_repair(Protocol::V2);
}
