//! What to change when no design fits.

use planaria_scheme::{Params, Scheme};

use crate::plan::natural_design;
use crate::{Limits, Model, Mttdl};

/// For each limit, a value that admits a design while the other two stay as they are. `None`
/// means that moving that limit alone does not help.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Relaxations {
    /// The fewest nodes that would do.
    pub nodes: Option<usize>,
    /// The least storage overhead that would do.
    pub max_overhead: Option<f64>,
    /// The longest MTTDL within reach.
    pub min_mttdl: Option<Mttdl>,
}

impl Model {
    /// How far each limit must move. Only eager repair is tried, since it lasts longest for its
    /// storage. Bursts keep their rates when more nodes are tried.
    pub fn relaxations(&self, schemes: &[Scheme], limits: &Limits) -> Relaxations {
        self.relaxations_up_to(Params::MAX_N, schemes, limits)
    }

    /// [`Model::relaxations`] among designs of at most `widest` nodes, since large bursts make wide
    /// designs slow to solve.
    pub fn relaxations_up_to(
        &self,
        widest: usize,
        schemes: &[Scheme],
        limits: &Limits,
    ) -> Relaxations {
        let mut found = Relaxations::default();
        for n in 2..=widest.min(Params::MAX_N) {
            let enough_nodes = n <= limits.nodes;
            if !enough_nodes && found.nodes.is_some() {
                break;
            }
            let designs = (1..n)
                .filter(|&k| limits.allows_k(k))
                .flat_map(|k| schemes.iter().map(move |&scheme| (scheme, k)))
                .filter_map(|(scheme, k)| natural_design(scheme, (n, k, n - 1)))
                .filter(|&design| enough_nodes || limits.allows_storage(design));
            let solver = self.solver(n);
            for prediction in designs.filter_map(|design| solver.predict(design).ok()) {
                let affordable = limits.allows_storage(prediction.design);
                let durable = limits.allows_mttdl(prediction.mttdl);
                if affordable && durable {
                    found.nodes.get_or_insert(n);
                }
                if enough_nodes && durable {
                    let least = found.max_overhead.unwrap_or(f64::INFINITY);
                    found.max_overhead = Some(least.min(prediction.overhead()));
                }
                if enough_nodes && affordable {
                    found.min_mttdl = found.min_mttdl.max(Some(prediction.mttdl));
                }
            }
        }
        found
    }
}
