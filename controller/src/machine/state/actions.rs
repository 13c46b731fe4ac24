//! What has been decided, and waits for the shell to take it.

use planaria_protocol::{Instruction, NodeId};

use super::location::Version;
use super::object::Object;
use crate::machine::messages::Action;
use crate::machine::record::Record;
use crate::{Entry, Happening};

#[derive(Default)]
pub(crate) struct Actions {
    pub(crate) decided: Vec<Action>,
}

impl Actions {
    pub(crate) fn push(&mut self, action: Action) {
        self.decided.push(action);
    }

    pub(crate) fn send(&mut self, node: NodeId, instruction: Instruction) {
        self.push(Action::Send(node, instruction));
    }

    pub(crate) fn record(&mut self, record: Record) {
        self.push(Action::Record(record));
    }

    /// Adds to the history of an object, if users can see it.
    pub(crate) fn note(&mut self, time: f64, object: Option<&Object>, event: Happening) {
        if let Some(object) = object.filter(|object| object.is_listed()) {
            self.note_version(time, object.into(), event);
        }
    }

    pub(crate) fn note_version(&mut self, time: f64, version: Version, event: Happening) {
        self.push(Action::Note(Entry {
            time,
            object: version.name().to_string(),
            live: version.carrier.live(),
            event,
        }));
    }
}
