//! `plan` by the model alone.

use anyhow::{Result, bail};
use planaria_model::{Limits, Mix, Model, Relaxations};
use planaria_scheme::Scheme;

use super::advice::{self, Offer};
use super::answer::Answer;
use super::args::Args;
use crate::exit::bad_arguments;
use crate::output;
use crate::predictions::{self, Row};

pub(super) fn run(args: &Args, nodes: usize) -> Result<()> {
    let model = model_of(args, nodes)?;
    let conditions = model.conditions();
    let (schemes, limits) = (args.schemes(conditions)?, args.limits(nodes));
    let plan = model.plan(schemes, &limits).map_err(bad_arguments)?;
    let Some(plain) = plan.ranking.first() else {
        let more_nodes = |nodes| Some(format!("raise --nodes to {nodes}"));
        match advice::ways_out(relaxations(args, schemes, limits)?, more_nodes) {
            Some(ways) => bail!("no design fits: {ways}"),
            None => bail!(
                "no design fits, and no one limit is the cause: raise both --nodes and \
                 --max-overhead, and lower --min-mttdl if one is set"
            ),
        }
    };
    let ranking = match args.mix.mixed {
        true => model.mix_plan(&plan, &limits).map_err(bad_arguments)?,
        false => plan.ranking.iter().copied().map(Mix::from).collect(),
    };
    let floor = limits.min_mttdl;
    let row = |mix: &Mix| match Row::new(&mix.prediction, conditions, floor, true) {
        row if args.mix.mixed => row.with_chances_of(mix),
        row => row,
    };
    let best = Offer::from(&ranking[0].prediction);
    let baseline = plan.baseline.as_ref().map(Offer::from);
    let mut paragraphs = vec![advice::verdict(&best, &ranking[0], baseline.as_ref())];
    if args.mix.mixed {
        let plain = Offer::from(plain);
        let (flags, figures) = (plain.flags(), plain.figures());
        let alternative = format!("The cheapest plain threshold is {flags}, with {figures}.");
        paragraphs.push(output::hang(
            "",
            &format!("{} {alternative}", predictions::ON_MIXING),
        ));
    }
    let answer = Answer {
        trace: None,
        rows: ranking.iter().map(row).collect(),
        baseline: (plan.baseline.as_ref()).map(|it| Row::new(it, conditions, floor, false)),
        saving: baseline.and_then(|baseline| best.saving_over(&baseline)),
        warnings: Vec::from_iter(predictions::risk(plain).filter(|_| floor.is_none())),
    };
    answer.print(args, (&model, nodes), &paragraphs)
}

/// The model of a cluster of so many `nodes`.
fn model_of(args: &Args, nodes: usize) -> Result<Model> {
    let mut models = args.burst.models(&args.shared, nodes, args.size.bytes())?;
    Ok(models.swap_remove(0))
}

/// How far each limit must move. More nodes have more bursts, so a larger cluster is tried again
/// under its own model.
fn relaxations(args: &Args, schemes: &[Scheme], mut limits: Limits) -> Result<Relaxations> {
    let mut found = model_of(args, limits.nodes)?.relaxations(schemes, &limits);
    while let Some(nodes) = found.nodes.filter(|&nodes| nodes > limits.nodes)
        && args.burst.burst.is_some()
    {
        limits.nodes = nodes;
        let needed = model_of(args, nodes)?.relaxations(schemes, &limits).nodes;
        found.nodes = needed.map(|needed| needed.max(nodes));
    }
    Ok(found)
}
