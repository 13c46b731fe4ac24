//! Nodes that hold another cluster's fragments, and are given this one's token.

use planaria_coding::{Code, ObjectId};
use planaria_controller::Options;
use planaria_controller::machine::internal::Greeting;
use planaria_protocol::Notice;
use rand::RngExt;

use super::gateway::encode;
use super::{Cluster, Exit, Number};

impl Cluster {
    /// Starts the nodes that have all of another cluster's newest version of this name.
    pub(crate) fn arrive_from_elsewhere(&mut self, name: &str, options: &Options) {
        let (design, _) = options.resolve(&Options::default()).unwrap();
        let (code, id) = (Code::new(design, Some(5)).unwrap(), self.rng.random());
        let (builder, fragments) = encode(&code, ObjectId::from_bytes(id), &"alien".into());
        let manifest = builder.finish(name, u64::MAX / 2, Vec::new()).unwrap();
        for body in super::gateway::bodies(&manifest.into(), &fragments) {
            let (at, header) = (self.arrive(), body.written.0.clone());
            self.log(format_args!("N{at} IS OF ANOTHER CLUSTER"));
            let file = self.new_file(header, body, true);
            self.node(at).store.insert(file.holding().object, file);
        }
    }

    /// Has the controller judge a node that asks to join. One that it turns away is gone for good.
    pub(super) fn admits(&mut self, at: Number, greeting: &mut Greeting) -> bool {
        let mut objects = self.nodes[&at].store.keys();
        let is_foreign = objects.any(|id| !self.world.truth.versions.contains_key(id));
        // The other half have folders with no record of their cluster.
        if !is_foreign && (at.is_multiple_of(2) || self.adopts) {
            greeting.notices.push(Notice::Member);
        }
        let is_refused = self.machine().is_foreign(greeting);
        assert_eq!(is_refused, is_foreign, "n{at} is misjudged");
        if is_refused {
            self.world.refusals += 1;
            self.depart(at, Exit::Killed);
        }
        !is_refused
    }
}
