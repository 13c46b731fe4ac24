//! The search on a trace. The burst chain shortlists, with the margins, and replays decide.

use std::sync::Arc;

use anyhow::Result;
use planaria_model::units::parse_duration;
use planaria_model::{Conditions, Family, Limits, Margins, Mix, Model, ModelError};
use planaria_scheme::{Params, Scheme};
use planaria_sim_net::trace::{LowPoint, Trace};

use super::PlanOptions;
use super::found::{Found, is_sound, scheme_of};
use crate::Monitor;
use crate::error::bad_arguments;
use crate::options::DEFAULT_SIZE;
use crate::replays::{self, Candidate, Replayed, Replayer};

/// The width of the paper's example. The time of a search grows with the fourth power of this.
pub(super) const DEFAULT_FRAGMENTS: usize = 30;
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

/// A search of one trace, or of one part of it.
pub(super) struct Search<'a> {
    pub options: &'a PlanOptions,
    pub replayer: Replayer,
    pub schemes: &'a [Scheme],
    /// The graces to try, shortest first. There is at least one.
    pub graces: Vec<f64>,
    pub conditions: Conditions,
}

/// A place on the shortlist.
#[derive(Clone)]
struct Place {
    family: Family,
    grace: f64,
    /// The MTTDL that the chain must give.
    floor: Option<f64>,
    /// A design to try before the chain's own choice.
    incumbent: Option<Replayed>,
}

impl<'a> Search<'a> {
    pub(super) fn new(
        options: &'a PlanOptions,
        trace: Arc<Trace>,
        monitor: &Monitor,
    ) -> Result<Self> {
        let size = options.size.unwrap_or(DEFAULT_SIZE);
        let conditions = replays::conditions_on(&trace, &options.model, size)?[0];
        let graces = match options.replay.grace {
            Some(grace) => vec![grace],
            None if options.replay.returns => graces(&trace.absences()),
            None => vec![0.0],
        };
        let widest = widest(
            options,
            low_point(options, &trace, graces[graces.len() - 1]),
        );
        let replayer = Replayer::new(trace, widest, &options.replay, monitor);
        Ok(Self {
            options,
            schemes: options.schemes(&conditions)?,
            graces,
            conditions: replayer.load(conditions),
            replayer,
        })
    }

    /// Tries every scheme at the shortest grace at which any fits, and the finalists and the
    /// baseline at all the longer ones.
    pub(super) fn run(&self) -> Result<Found> {
        let entrants = self.schemes.iter().copied().map(Family::Scheme);
        let entrants = Vec::from_iter(entrants.chain(self.baselines()));
        let (mut replayed, mut graces) = (Vec::new(), self.graces.iter());
        for &grace in graces.by_ref() {
            let places = entrants.iter().map(|&family| self.place(family, grace));
            replayed.extend(self.fill(places.collect())?);
            if !self.found(&replayed).ranking.is_empty() {
                break;
            }
        }
        let leaders = self.found(&replayed).ranking;
        let leaders = leaders
            .iter()
            .take(FINALISTS)
            .map(scheme_of)
            .map(Family::Scheme);
        let finalists = Vec::from_iter(leaders.chain(self.baselines()));
        let at = |&grace| finalists.iter().map(move |&it| self.place(it, grace));
        replayed.extend(self.fill(graces.flat_map(at).collect())?);
        Ok(self.found(&replayed))
    }

    /// Tries the designs that were found on an `earlier` part of the trace, and replaces those that
    /// fail. There is no result if the best of them is one of those.
    pub(super) fn rerun(&self, earlier: &Found) -> Result<Option<Found>> {
        let place = |family, it: &Replayed| Place {
            incumbent: Some(it.clone()),
            ..self.place(family, it.comparison.grace)
        };
        let ranked = |it| place(Family::Scheme(scheme_of(it)), it);
        let mut places = Vec::from_iter(earlier.ranking.iter().map(ranked));
        let Some(best) = earlier.ranking.first() else {
            return Ok(None);
        };
        if self.with_margins(best)?.is_none() {
            return Ok(None);
        }
        for (family, earlier) in self.baselines().zip([&earlier.baseline, &earlier.copies]) {
            let vacant = self.place(family, best.comparison.grace);
            places.push(earlier.as_ref().map_or(vacant, |it| place(family, it)));
        }
        let found = self.found(&self.fill(places)?);
        Ok(found.has(best).then_some(found))
    }

    /// Whether [`Search::run`] is sure to find a design. It tries only a few of that search's places.
    pub(super) fn fits(&self) -> Result<bool> {
        for &grace in &self.graces {
            let mut places = vec![self.place(Family::EagerReedSolomon, grace)];
            places.retain(|_| self.schemes.contains(&Scheme::DRs));
            for &scheme in self.schemes {
                let place = self.place(Family::Scheme(scheme), grace);
                if self.shortlist(&place)?.is_some() {
                    places.insert(0, place);
                    break;
                }
            }
            if !self.found(&self.fill(places)?).ranking.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) fn low_point(&self, grace: f64) -> LowPoint {
        low_point(self.options, &self.replayer.trace, grace)
    }

    pub(super) fn limits(&self, grace: f64) -> Limits {
        (self.options).limits(widest(self.options, self.low_point(grace)))
    }

    /// The trace's burst chain at a grace.
    pub(super) fn chain(&self, grace: f64, margins: Margins) -> Result<Model> {
        self.replayer
            .chain(self.conditions.with_grace(grace), margins)
    }

    /// A design with its figures on this trace, without margins. So many `bytes` are kept, if that
    /// is given.
    pub(super) fn candidate(&self, mix: &Mix, grace: f64, bytes: Option<f64>) -> Result<Candidate> {
        let chain = self.chain(grace, Margins::default())?;
        let chain = bytes.map(|bytes| chain.keeping(bytes)).unwrap_or(chain);
        let mix = chain.predict_mix(mix.prediction.design, mix.start_chances.clone())?;
        Ok((chain, mix))
    }

    /// What the best design is compared with.
    fn baselines(&self) -> impl Iterator<Item = Family> {
        let copies = self.options.ranks_by_bytes().then_some(Family::Copies);
        [Family::EagerReedSolomon].into_iter().chain(copies)
    }

    fn place(&self, family: Family, grace: f64) -> Place {
        Place {
            family,
            grace,
            floor: self.options.model.min_mttdl,
            incumbent: None,
        }
    }

    fn found(&self, replayed: &[Replayed]) -> Found {
        Found::among(replayed, self.schemes, self.options)
    }

    /// Replays the chain's choice for each place, and a safer one wherever that loses too much.
    fn fill(&self, mut places: Vec<Place>) -> Result<Vec<Replayed>> {
        let mut all = Vec::new();
        for round in 1..=ROUNDS {
            let mut shortlist = Vec::new();
            for place in std::mem::take(&mut places) {
                let mut mix = self.shortlist(&place)?;
                if round == ROUNDS || (round > 1 && mix.is_none()) {
                    mix = self.last_resort(&place, &all)?.or(mix);
                }
                shortlist.extend(mix.map(|mix| (place, mix)));
            }
            let replays = self.replay(&shortlist)?;
            for ((mut place, mix), replayed) in shortlist.into_iter().zip(replays) {
                let Some(replayed) = replayed else { continue };
                if !is_sound(&replayed, self.options) {
                    // A design that keeps the most that it can lasts no longer than its floor.
                    let failed = place.floor.filter(|_| self.options.ranks_by_bytes());
                    let failed = failed.unwrap_or(mix.prediction.mttdl.seconds());
                    (place.floor, place.incumbent) =
                        (Some((failed * STRICTER).min(f64::MAX)), None);
                    places.push(place);
                }
                all.push(replayed);
            }
        }
        Ok(all)
    }

    /// Where given objects share links and cheaper designs have failed, the design that keeps the
    /// most. There is none if it has been `tried`, or keeps less than those objects.
    fn last_resort(&self, place: &Place, tried: &[Replayed]) -> Result<Option<Mix>> {
        let shared = self.conditions.link().zip(self.conditions.load());
        let Some((link, load)) = shared.filter(|_| !self.options.ranks_by_bytes()) else {
            return Ok(None);
        };
        let model = self.chain(place.grace, self.options.margins())?;
        let is_untried = |design| {
            let is_same = |it: &Replayed| it.mix.prediction.design == design;
            !(tried.iter()).any(|it| is_same(it) && it.comparison.grace == place.grace)
        };
        let needed = load.objects * link.object_bytes() as f64;
        let roomiest = model.roomiest(place.family, &self.limits(place.grace));
        let roomiest = roomiest.filter(|&(design, bytes)| bytes >= needed && is_untried(design));
        let prediction = roomiest.map(|(design, _)| model.predict(design));
        Ok(prediction.transpose()?.map(Mix::from))
    }

    /// Replays each design, with as many bytes as it can keep if that is what ranks it.
    fn replay(&self, shortlist: &[(Place, Mix)]) -> Result<Vec<Option<Replayed>>> {
        if self.options.ranks_by_bytes() {
            let probe = |(place, mix): &(Place, Mix)| {
                let is_same = |it: &&Replayed| it.mix.prediction.design == mix.prediction.design;
                let confirmed =
                    (place.incumbent.as_ref().filter(is_same)).and_then(|it| it.max_bytes);
                self.probe((mix, place.grace), place.floor, confirmed)
            };
            return self.confirm(shortlist.iter().map(probe).collect::<Result<_>>()?);
        }
        let candidate = |(place, mix): &(Place, Mix)| self.candidate(mix, place.grace, None);
        let candidates = shortlist
            .iter()
            .map(candidate)
            .collect::<Result<Vec<_>>>()?;
        let replays = self.replayer.run_distinct(&candidates)?;
        Ok(replays.into_iter().map(Some).collect())
    }

    /// The design for a place, with its figures by the chain with the margins.
    fn shortlist(&self, place: &Place) -> Result<Option<Mix>> {
        if let Some(incumbent) = &place.incumbent
            && let Some(mix) = self.with_margins(incumbent)?
        {
            return Ok(Some(mix));
        }
        let model = self.chain(place.grace, self.options.margins())?;
        let mut limits = self.limits(place.grace);
        limits.min_mttdl = place.floor;
        let mix = || -> Result<_, ModelError> {
            if self.options.ranks_by_bytes() {
                let roomiest = model.roomiest(place.family, &limits);
                let prediction = roomiest.map(|(design, _)| model.predict(design));
                return Ok(prediction.transpose()?.map(Mix::from));
            }
            let Family::Scheme(scheme) = place.family else {
                return Ok(model.plan(&[], &limits)?.baseline.map(Mix::from));
            };
            let plan = model.plan(&[scheme], &limits)?;
            Ok(match self.options.mix.mixed {
                true => model.mix_plan(&plan, &limits)?.pop(),
                false => plan.ranking.first().copied().map(Mix::from),
            })
        };
        mix().map_err(bad_arguments)
    }

    /// The figures, by the chain with the margins, of a design that was replayed elsewhere. There
    /// are none unless it keeps to the limits here.
    fn with_margins(&self, replayed: &Replayed) -> Result<Option<Mix>> {
        let (design, grace) = (replayed.mix.prediction.design, replayed.comparison.grace);
        let (limits, mut chain) = (
            self.limits(grace),
            self.chain(grace, self.options.margins())?,
        );
        if let Some(bytes) = replayed.max_bytes {
            // A design that can keep half as much here is still worth its place.
            chain = chain.keeping(bytes * replayed.traffic() / 2.0);
        }
        let mix = chain.predict_mix(design, replayed.mix.start_chances.clone())?;
        let lasts = (limits.min_mttdl).is_none_or(|floor| mix.prediction.mttdl.meets(floor));
        Ok((lasts && design.params().n() <= limits.nodes).then_some(mix))
    }
}

/// A node that is back within the grace, with its data, has not left the pool.
fn low_point(options: &PlanOptions, trace: &Trace, grace: f64) -> LowPoint {
    trace.low_point_beyond(if options.replay.returns { grace } else { 0.0 })
}

/// The most fragments that the flags allow.
pub(super) fn allowed(options: &PlanOptions) -> usize {
    (options.max_fragments.unwrap_or(DEFAULT_FRAGMENTS))
        .min(options.nodes.unwrap_or(usize::MAX))
        .min(Params::MAX_N)
}

/// A put needs n nodes, and the chain assumes that a repair finds its newcomers.
fn widest(options: &PlanOptions, low: LowPoint) -> usize {
    allowed(options).min(options.margins().smaller_pool(low.nodes))
}

/// The graces to try where nodes are away for these `absences`, which come shortest first. The
/// first is 0.
fn graces(absences: &[f64]) -> Vec<f64> {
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
