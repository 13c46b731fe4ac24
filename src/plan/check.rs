//! Choosing on the start of a trace, and checking the choice on the rest.

use anyhow::Result;
use planaria_model::units::{format_duration, format_number};
use serde::Serialize;

use super::found::Found;
use super::search::Search;
use crate::replays::Replayed;
use crate::{Figures, Monitor};

/// The share of a trace that designs are chosen on.
const PLANNED_ON: f64 = 2.0 / 3.0;

/// How a design that was chosen on the first two thirds of a trace did on the rest.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Check {
    /// Where the rest begins, in seconds from the start.
    pub from: f64,
    /// The design in a few words.
    pub design: String,
    /// Whether it is the plan's first row. If not, that was chosen on the whole trace.
    pub is_first_row: bool,
    /// Its replay on the part that it was chosen on.
    pub planned: Figures,
    /// Its replay on the rest, unless that never has nodes enough to store an object.
    pub held_out: Option<Figures>,
    /// Whether it kept the floor there or, with no floor, did not begin to lose objects.
    pub holds: bool,
}

/// Searches the start of the `whole` search's trace. The designs found there stand if the best
/// passes its check and keeps the margins on the whole trace. Otherwise the whole is searched.
pub(super) fn choose(whole: &Search, monitor: &Monitor) -> Result<(Found, Option<Check>)> {
    let trace = &whole.replayer.trace;
    let from = PLANNED_ON * trace.duration();
    let (Some(start), Some(rest)) = (trace.part(0.0, from), trace.part(from, trace.duration()))
    else {
        return Ok((whole.run()?, None));
    };
    let earlier = Search::new(whole.options, start.into(), monitor)?.run()?;
    let kept = whole.rerun(&earlier)?;
    // On the whole trace, another of those designs may have come first.
    let first = kept.as_ref().and_then(|kept| kept.ranking.first());
    let is_first = |it: &&Replayed| first.is_some_and(|first| first.is_design_of(it));
    let Some(chosen) = (earlier.ranking.iter().find(is_first)).or(earlier.ranking.first()) else {
        return Ok((whole.run()?, None));
    };

    let rest = Search::new(whole.options, rest.into(), monitor)?;
    // It is checked with the bytes that the plan will offer.
    let bytes = first
        .and_then(|it| it.max_bytes)
        .filter(|_| is_first(&chosen));
    let bytes = bytes.or(chosen.max_bytes);
    let candidate = rest.candidate(&chosen.mix, chosen.comparison.grace, bytes)?;
    let n = chosen.mix.prediction.design.params().n();
    let held_out = match rest.replayer.trace.has_room_for(n) {
        true => rest.replayer.run(&[candidate])?.pop(),
        false => None,
    };
    let planned = chosen.comparison.replay;
    let holds = held_out
        .as_ref()
        .is_some_and(|it| match whole.options.model.min_mttdl {
            None => it.comparison.replay.losses == 0.0 || planned.losses > 0.0,
            floor => it.replay_meets(floor),
        });
    let found = match kept {
        Some(kept) if holds => kept,
        _ => whole.run()?,
    };
    let check = Check {
        from,
        design: chosen.comparison.design.clone(),
        is_first_row: (found.ranking.first()).is_some_and(|first| first.is_design_of(chosen)),
        planned,
        held_out: held_out.map(|it| it.comparison.replay),
        holds,
    };
    Ok((found, Some(check)))
}

impl Check {
    /// What to say where there is no check.
    pub(super) const NONE: &str = "The choice is unchecked: the first two thirds of the trace give \
        no design, or the rest has no departure.";

    /// The check in a few sentences.
    pub(super) fn describe(&self) -> String {
        let outcome = self
            .held_out
            .map_or("no object can be stored".into(), |rest| {
                let losses = match rest.losses {
                    0.0 => "nothing".into(),
                    losses => format!("each object {} times", format_number(losses, 2)),
                };
                let traffic = match (rest.rate, self.planned.rate) {
                    (0.0, _) => "needs no repair".into(),
                    (_, 0.0) => "begins to need repairs".into(),
                    (rate, planned) => format!("moves {:.2} times the traffic", rate / planned),
                };
                format!("it loses {losses} and {traffic}")
            });
        let sequel = match (self.is_first_row, self.holds) {
            (true, true) => "",
            (false, true) => " The choice below was made on the whole trace, with its margins.",
            (_, false) => {
                " The choice below was made on the whole trace and is unchecked: this churn \
                 changes by more than the margins."
            }
        };
        format!(
            "{} was chosen on the first {} alone. On the rest of the trace, {outcome}.{sequel}",
            self.design,
            format_duration(self.from)
        )
    }
}
