//! The search on a trace. The burst chain shortlists, and replays decide.

use anyhow::Result;
use planaria_model::units::parse_duration;
use planaria_model::{Conditions, Limits, Mix};
use planaria_scheme::Scheme;

use crate::exit::bad_arguments;
use crate::replays::{Candidate, Replayed, Replayer};

/// A design that fails its replay gives way to one that the chain finds this many times as durable.
const STRICTER: f64 = 30.0;
/// How many designs are tried in turn for one scheme at one grace.
const ROUNDS: usize = 3;
/// How many of the schemes that replay cheapest are tried at every grace.
const FINALISTS: usize = 2;
/// The graces worth trying are those that outlast these shares of the absences.
const ABSENCES_OUTLASTED: [f64; 7] = [0.25, 0.5, 0.75, 0.9, 0.95, 0.98, 1.0];
/// Each is rounded up to one of these.
const ROUND_GRACES: &str = "1s 2s 5s 10s 30s 1min 2min 5min 10min 20min 30min 1h 2h 3h 6h 12h 1d 2d \
                            3d 5d 7d 10d 14d 21d 30d 45d 60d 90d 180d 1y";

/// What a search is told.
pub(super) struct Search<'a> {
    pub replayer: &'a Replayer,
    pub conditions: Conditions,
    pub limits: Limits,
    pub mixed: bool,
}

/// Of all that was replayed, what keeps the floor by both methods.
pub(super) struct Found {
    /// The best design of each scheme, the cheapest replay first.
    pub ranking: Vec<Replayed>,
    /// The best eager Reed–Solomon, at whichever grace suits it.
    pub baseline: Option<Replayed>,
    /// How many designs the chain let through and the replay did not.
    pub rejected: usize,
}

/// A place on the shortlist.
#[derive(Clone, Copy)]
struct Place {
    /// `None` stands for eager Reed–Solomon.
    scheme: Option<Scheme>,
    grace: f64,
    /// The MTTDL that the chain must give.
    floor: Option<f64>,
}

impl Search<'_> {
    /// Tries every scheme at the first of `graces`, and the finalists and the baseline at them all.
    pub(super) fn run(&self, schemes: &[Scheme], graces: &[f64]) -> Result<Found> {
        let (first, others) = graces.split_at(1);
        let places = |schemes: &[Option<Scheme>], graces: &[f64]| {
            let floor = self.limits.min_mttdl;
            let at = |&grace: &f64| {
                schemes.iter().map(move |&scheme| Place {
                    scheme,
                    grace,
                    floor,
                })
            };
            Vec::from_iter(graces.iter().flat_map(at))
        };
        let entrants = Vec::from_iter(schemes.iter().copied().map(Some).chain([None]));
        let mut replayed = self.fill(places(&entrants, first))?;

        let leaders = self.found(&replayed, schemes).ranking;
        let leaders = leaders.iter().take(FINALISTS).map(scheme_of).map(Some);
        let finalists = Vec::from_iter(leaders.chain([None]));
        replayed.extend(self.fill(places(&finalists, others))?);
        Ok(self.found(&replayed, schemes))
    }

    /// Replays the chain's choice for each place, and a safer one wherever that loses too much.
    fn fill(&self, mut places: Vec<Place>) -> Result<Vec<Replayed>> {
        let mut all = Vec::new();
        for _ in 0..ROUNDS {
            let mut candidates = Vec::new();
            for mut place in std::mem::take(&mut places) {
                if let Some(candidate) = self.shortlist(place)? {
                    let stricter = candidate.1.prediction.mttdl.seconds() * STRICTER;
                    place.floor = Some(stricter.min(f64::MAX));
                    places.push(place);
                    candidates.push(candidate);
                }
            }
            let replayed = self.replayer.run(&candidates)?;
            let mut holds = replayed
                .iter()
                .map(|it| it.replay_meets(self.limits.min_mttdl));
            places.retain(|_| holds.next() == Some(false));
            all.extend(replayed);
        }
        Ok(all)
    }

    /// The cheapest design for a place, by the chain.
    fn shortlist(&self, place: Place) -> Result<Option<Candidate>> {
        let conditions = self.conditions.with_grace(place.grace);
        let model = self
            .replayer
            .trace
            .model(conditions)
            .map_err(bad_arguments)?;
        let mut limits = self.limits;
        limits.min_mttdl = place.floor;
        let plan = model
            .plan(place.scheme.as_slice(), &limits)
            .map_err(bad_arguments)?;
        let mix = match place.scheme {
            None => plan.baseline.map(Mix::from),
            Some(_) if self.mixed => model.mix_plan(&plan, &limits).map_err(bad_arguments)?.pop(),
            Some(_) => plan.ranking.first().copied().map(Mix::from),
        };
        Ok(mix.map(|mix| (model, mix)))
    }

    fn found(&self, replayed: &[Replayed], schemes: &[Scheme]) -> Found {
        let holds = |it: &&Replayed| it.replay_meets(self.limits.min_mttdl);
        let mut sound = Vec::from_iter(replayed.iter().filter(holds));
        // Where nodes return, several replays may move nothing at all. The shorter grace is then
        // the safer, and after that the chain decides.
        sound.sort_by(|a, b| {
            let [a, b] = [a, b].map(|it| &it.comparison);
            (a.replay.rate.total_cmp(&b.replay.rate))
                .then(a.grace.total_cmp(&b.grace))
                .then(a.chain.rate.total_cmp(&b.chain.rate))
        });
        let mut unranked = schemes.to_vec();
        let is_first_of_its_scheme = |it: &&&Replayed| {
            let at = unranked.iter().position(|&scheme| scheme == scheme_of(it));
            at.map(|at| unranked.swap_remove(at)).is_some()
        };
        let is_eager_rs = |it: &&&Replayed| {
            scheme_of(it) == Scheme::DRs && it.mix.prediction.design.newcomers() == 1
        };
        Found {
            ranking: (sound.iter().filter(is_first_of_its_scheme))
                .map(|&it| it.clone())
                .collect(),
            baseline: sound.iter().find(is_eager_rs).map(|&it| it.clone()),
            rejected: replayed.len() - sound.len(),
        }
    }
}

fn scheme_of(replayed: &Replayed) -> Scheme {
    replayed.mix.prediction.design.scheme()
}

/// The graces to try where nodes are away for these `absences`, which come shortest first. The
/// first is 0.
pub(super) fn graces(absences: &[f64]) -> Vec<f64> {
    let outlasting = |share: f64| {
        let absence = absences.get((share * (absences.len() as f64 - 1.0)) as usize)?;
        let round = ROUND_GRACES.split_whitespace();
        let mut round = round.filter_map(|text| parse_duration(text).ok());
        round.find(|grace| grace > absence)
    };
    let mut graces = vec![0.0];
    graces.extend(ABSENCES_OUTLASTED.into_iter().filter_map(outlasting));
    graces.dedup();
    graces
}
