//! Ranking the designs that a search has replayed.

use planaria_model::Family;
use planaria_scheme::Scheme;

use super::PlanOptions;
use crate::replays::Replayed;

/// Of all that was replayed, what keeps the floor by both methods.
pub(super) struct Found {
    /// The best design of each scheme, the best first.
    pub ranking: Vec<Replayed>,
    /// The best eager Reed–Solomon, at whichever grace suits it.
    pub baseline: Option<Replayed>,
    /// The best whole copies, where designs are ranked by what they keep.
    pub copies: Option<Replayed>,
    /// The designs that the chain let through and the replay did not.
    pub rejected: Vec<Replayed>,
}

impl Found {
    pub(super) fn among(replayed: &[Replayed], schemes: &[Scheme], options: &PlanOptions) -> Self {
        let (mut sound, rejected): (Vec<_>, _) =
            (replayed.iter().cloned()).partition(|it| is_sound(it, options));
        // Where nodes return, several replays may move nothing at all. The shorter grace is then
        // the safer, and after that the chain decides, with fewer digits than rounding could upset.
        sound.sort_by(|a, b| {
            let [kept_by_a, kept_by_b] = [a, b].map(|it| it.max_bytes.unwrap_or_default());
            let [a, b] = [a, b].map(|it| &it.comparison);
            (kept_by_b.total_cmp(&kept_by_a))
                .then(a.replay.rate.total_cmp(&b.replay.rate))
                .then(a.grace.total_cmp(&b.grace))
                .then((a.chain.rate as f32).total_cmp(&(b.chain.rate as f32)))
        });
        let best_of = |family: Family| sound.iter().find(|it| family.has(it.mix.prediction.design));
        let baseline = best_of(Family::EagerReedSolomon).cloned();
        let copies = best_of(Family::Copies)
            .filter(|_| options.ranks_by_bytes())
            .cloned();
        let mut unranked = schemes.to_vec();
        sound.retain(|it| {
            let at = unranked.iter().position(|&scheme| scheme == scheme_of(it));
            at.map(|at| unranked.swap_remove(at)).is_some()
        });
        Self {
            ranking: sound,
            baseline,
            copies,
            rejected,
        }
    }

    /// Whether the ranking has the design of `other`, at its grace.
    pub(super) fn has(&self, other: &Replayed) -> bool {
        self.ranking.iter().any(|it| it.is_design_of(other))
    }
}

/// Whether a design has kept the floor and, if that is what ranks it, some bytes.
pub(super) fn is_sound(replayed: &Replayed, options: &PlanOptions) -> bool {
    replayed.meets(options.model.min_mttdl)
        && (replayed.max_bytes.is_some() || !options.ranks_by_bytes())
}

pub(super) fn scheme_of(replayed: &Replayed) -> Scheme {
    replayed.mix.prediction.design.scheme()
}
