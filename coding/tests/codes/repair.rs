//! Any k fragments decode and any d helpers repair, for every scheme.

use planaria_scheme::{Design, Params, Scheme};

use crate::support::{Object, design, shuffled, subsets};

/// Every design that has a code, up to this n.
fn every_design(max_n: usize) -> Vec<Design> {
    let mut designs = Vec::new();
    for n in 2..=max_n {
        for (k, d) in (1..n).flat_map(|k| (k..n).map(move |d| (k, d))) {
            let params = Params::new(n, k, d).unwrap();
            for scheme in Scheme::ALL {
                for group in std::iter::once(None).chain((1..n).map(Some)) {
                    let each = Design::each_threshold(scheme, params, group);
                    designs.extend(each.filter(|design| design.group() == group));
                }
            }
        }
    }
    designs.retain(|design| design.has_code().is_ok());
    designs
}

#[test]
fn every_small_design_repairs_every_loss_and_then_decodes_from_every_k() {
    for design in every_design(6) {
        let original = Object::small(design);
        let (mut object, all) = (original.clone(), original.indices());
        for (seed, missing) in (0..).zip(subsets(&all, design.newcomers())) {
            let live: Vec<_> = all
                .iter()
                .copied()
                .filter(|i| !missing.contains(i))
                .collect();
            object.repair(&live, &missing, seed);
        }
        if object.code().is_exact() {
            assert_eq!(object.fragments, original.fragments, "{design:?}");
        }
        for sources in subsets(&all, design.params().k()) {
            original.assert_reads(&sources);
            object.assert_reads(&sources);
        }
    }
}

#[test]
fn every_scheme_repairs_at_the_papers_sizes() {
    for (scheme, k) in Scheme::ALL.into_iter().flat_map(|s| [(s, 19), (s, 20)]) {
        let mut object = Object::small(design(scheme, (30, k, 25), 25));
        let order = shuffled(30, k as u64);
        object.repair(&order[5..], &order[..5], 1);
        object.assert_reads(&order[..k]);
    }
}
