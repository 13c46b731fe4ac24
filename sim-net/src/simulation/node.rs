//! A modelled node: its coming and going, its store, and its answers to instructions.

use std::collections::BTreeMap;

use planaria_coding::FragmentHeader;
use planaria_protocol::{
    Address, Contact, Failure, Fragment, Holding, Instruction, Integrity, NodeId, Notice, Tag,
};

use super::cluster::{Cluster, File, Node, Number, World};

impl<W: World> Node<W> {
    /// This very file, in the condition that it was reported in.
    pub(super) fn file(&self, holding: Holding) -> Option<&File<W>> {
        let file = self.store.get(&holding.object);
        file.filter(|file| file.fragment.holding == holding)
    }
}

impl<W: World> Cluster<W> {
    pub(super) fn node(&mut self, at: Number) -> &mut Node<W> {
        self.nodes.get_mut(&at).expect("the node has departed")
    }

    /// Starts a new peer with an empty store.
    pub(crate) fn add_node(&mut self, id: NodeId) -> Number {
        let (at, address) = (self.arrivals, Address::Memory(self.arrivals as u64));
        self.arrivals += 1;
        let node = Node {
            contact: Contact { id, address },
            running: false,
            session: None,
            store: BTreeMap::new(),
            host: W::Host::default(),
        };
        self.nodes.insert(at, node);
        self.start(at);
        at
    }

    /// Starts a node that is not running, with the store that it had.
    pub(crate) fn start(&mut self, at: Number) {
        self.node(at).running = true;
        self.redial(at);
    }

    /// Kills a node's process, which closes its sockets and keeps its store.
    pub(crate) fn kill(&mut self, at: Number) {
        let wait = self.world.delay(1.0);
        self.end_session(at, true);
        self.close_session(at, [wait, 0.0]);
        self.node(at).running = false;
    }

    pub(super) fn obey(&mut self, at: Number, instruction: Instruction) {
        match instruction {
            Instruction::Delete(holding) => {
                if self.nodes[&at].file(holding).is_some() {
                    let deleted = self.node(at).store.remove(&holding.object);
                    W::store_changed(self, at, deleted);
                }
            }
            Instruction::Describe(object) => {
                if let Some(file) = self.nodes[&at].store.get(&object) {
                    let header = Notice::Header(file.fragment.holding, file.header.clone());
                    self.notify(at, header);
                }
            }
            Instruction::Mark(holding, listed) => {
                if let Some(file) = self.file_mut(at, holding) {
                    file.fragment.listed = listed;
                    W::marked(self, at, holding, listed);
                }
            }
            other => W::work(self, at, other),
        }
    }

    /// A sound file with a number of its own.
    pub(super) fn new_file(
        &mut self,
        header: FragmentHeader,
        body: W::Body,
        listed: bool,
    ) -> File<W> {
        let holding = Holding {
            object: header.manifest.id(),
            index: header.held.index,
            tag: Tag::of(&header),
            copy: self.serial(),
        };
        File {
            fragment: Fragment::new(holding, Integrity::Sound, listed),
            header,
            body,
        }
    }

    /// Makes a fragment the node's fragment of its object.
    pub(super) fn commit(
        &mut self,
        at: Number,
        header: FragmentHeader,
        body: W::Body,
        listed: bool,
    ) -> Result<Holding, Failure> {
        let mut file = self.new_file(header, body, listed);
        let (fragment, holding) = (file.fragment, file.fragment.holding);
        W::accept(self, at, &mut file)?;
        if let Some(replaced) = self.node(at).store.insert(holding.object, file) {
            let (before, after) = (Some(replaced.fragment.holding), fragment);
            self.notify(at, Notice::Changed { before, after });
        }
        W::store_changed(self, at, None);
        Ok(holding)
    }

    pub(super) fn file_mut(&mut self, at: Number, holding: Holding) -> Option<&mut File<W>> {
        let file = self.node(at).store.get_mut(&holding.object);
        file.filter(|file| file.fragment.holding == holding)
    }
}
