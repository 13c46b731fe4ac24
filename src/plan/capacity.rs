//! Confirming by replay how many bytes a design can keep on a trace's shared links.

use anyhow::Result;
use planaria_model::Mix;

use super::found::Found;
use super::search::Search;
use crate::replays::Replayed;
use crate::shared_links;

/// The most replays for one design.
const ROUNDS: usize = 4;
/// The first replay has this share of the chain's figure, so that full links do not hide the traffic.
const FIRST_SHARE: f64 = 0.5;
/// A later one has this share of the estimate, which tends to fall as waste grows with the load.
const NEXT_SHARE: f64 = 0.95;
/// Bytes that come within this share of the estimate are not worth another replay.
pub(super) const CLOSE_ENOUGH: f64 = 0.12;
/// After a loss, and with nothing confirmed yet, the bytes are cut to this share.
const AFTER_A_LOSS: f64 = 0.25;

/// The search for the most that one design can keep.
pub(super) struct Probe {
    mix: Mix,
    grace: f64,
    /// The MTTDL that the chain must give, with the margins.
    floor: Option<f64>,
    /// The bytes to try next, if any.
    next: Option<f64>,
    /// The fewest bytes at which a replay lost objects, or left them unreadable.
    lost_at: Option<f64>,
    /// The replay of the most bytes that held, or else the latest.
    outcome: Option<Replayed>,
}

impl Search<'_> {
    /// A probe of a design. It starts at the bytes that were `confirmed` elsewhere, if any were.
    pub(super) fn probe(
        &self,
        (mix, grace): (&Mix, f64),
        floor: Option<f64>,
        confirmed: Option<f64>,
    ) -> Result<Probe> {
        let mut probe = Probe {
            mix: mix.clone(),
            grace,
            floor,
            next: confirmed,
            lost_at: None,
            outcome: None,
        };
        if confirmed.is_none() {
            probe.next = self.estimate(&probe, 1.0)?.map(|bytes| FIRST_SHARE * bytes);
        }
        Ok(probe)
    }

    /// For each probe, the replay of the most bytes that held, which has `max_bytes`. Where none
    /// held, it is one that did not, if the chain allowed any.
    pub(super) fn confirm(&self, mut probes: Vec<Probe>) -> Result<Vec<Option<Replayed>>> {
        for _ in 0..ROUNDS {
            let open = probes
                .iter_mut()
                .filter_map(|it| Some((it.next.take()?, it)));
            let open = Vec::from_iter(open);
            let candidate =
                |(bytes, it): &(f64, &mut Probe)| self.candidate(&it.mix, it.grace, Some(*bytes));
            let candidates = open.iter().map(candidate).collect::<Result<Vec<_>>>()?;
            let replays = self
                .replayer
                .with_default_objects()
                .run_distinct(&candidates)?;
            for ((bytes, probe), replayed) in open.into_iter().zip(replays) {
                self.learn(probe, bytes, replayed)?;
            }
        }
        Ok(probes.into_iter().map(|probe| probe.outcome).collect())
    }

    /// Gives each design that was `found` for its traffic the most bytes that it can keep.
    pub(super) fn add_max_bytes(&self, found: &mut Found) -> Result<()> {
        if !self.options.model.limits_bandwidth() || self.options.ranks_by_bytes() {
            return Ok(());
        }
        let designs = Vec::from_iter(found.ranking.iter_mut().chain(&mut found.baseline));
        let floor = self.options.model.min_mttdl;
        let probe = |it: &&mut Replayed| self.probe((&it.mix, it.comparison.grace), floor, None);
        let probes = designs.iter().map(probe).collect::<Result<_>>()?;
        for (design, outcome) in designs.into_iter().zip(self.confirm(probes)?) {
            // The design has already held with the objects that it was found for.
            let shared = self.conditions.link().zip(self.conditions.load());
            let held = shared.map(|(link, load)| load.objects * link.object_bytes() as f64);
            let confirmed = outcome.and_then(|it| it.max_bytes);
            design.max_bytes = confirmed.into_iter().chain(held).reduce(f64::max);
        }
        Ok(())
    }

    /// The chain's figure with the margins, if objects move `traffic` times what it says. A mix is
    /// taken at its lowest threshold's durability.
    fn estimate(&self, probe: &Probe, traffic: f64) -> Result<Option<f64>> {
        let mut conditions = self.conditions.with_grace(probe.grace);
        if let Some(mut load) = conditions.load() {
            load.traffic = traffic;
            conditions = conditions.with_load(load);
        }
        let chain = self.replayer.chain(conditions, self.options.margins())?;
        Ok(chain.max_bytes(probe.mix.prediction.design, probe.floor))
    }

    /// Takes in the replay of so many `bytes`, and decides what to try next.
    fn learn(&self, probe: &mut Probe, bytes: f64, mut replayed: Replayed) -> Result<()> {
        let estimate = self.estimate(probe, replayed.traffic())?.unwrap_or(0.0);
        let floor = self.options.model.min_mttdl;
        let is_stalled = floor.is_some() && shared_links::is_stalled(replayed.comparison.replay);
        let has_lost = is_stalled || !replayed.replay_meets(floor);
        let is_sound = !has_lost && replayed.meets(floor);
        let held_before = probe.outcome.as_ref().and_then(|it| it.max_bytes);
        replayed.max_bytes = (is_sound && bytes <= estimate).then_some(bytes);
        let held = replayed.max_bytes.or(held_before);
        if replayed.max_bytes.is_some() || held_before.is_none() {
            probe.outcome = Some(replayed);
        }

        let lost_before = probe.lost_at.is_some();
        probe.lost_at = has_lost.then_some(bytes).or(probe.lost_at);
        let below_losses = match (probe.lost_at, held) {
            (None, _) => f64::INFINITY,
            (Some(lost), Some(held)) => (lost * held).sqrt(),
            // Losses at two loads so far apart are the design's own.
            (Some(_), None) if has_lost && lost_before => 0.0,
            (Some(lost), None) => AFTER_A_LOSS * lost,
        };
        let next = (NEXT_SHARE * estimate).min(below_losses);
        let is_worth_it = held.map_or(next >= 1.0, |held| held < (1.0 - CLOSE_ENOUGH) * next);
        probe.next = is_worth_it.then_some(next);
        Ok(())
    }
}
