//! `plan` by the model alone.

use anyhow::{Result, bail};
use planaria_model::{Family, Limits, Mix, Model, Relaxations};
use planaria_scheme::Scheme;

use super::advice::{self, Verdict};
use super::offer::Offer;
use super::{Plan, PlanOptions};
use crate::error::bad_arguments;
use crate::options::DEFAULT_SIZE;
use crate::rows::{self, Row};
use crate::text;

/// A design with the model that priced it, and the most that it can keep on shared links.
struct Choice {
    model: Model,
    mix: Mix,
    max_bytes: Option<f64>,
}

/// The designs of a plan.
#[derive(Default)]
struct Choices {
    ranking: Vec<Choice>,
    baseline: Option<Choice>,
    copies: Option<Choice>,
    /// The first of the ranking as it was before thresholds were mixed.
    plain: Option<Mix>,
}

pub(super) fn run(options: &PlanOptions, nodes: usize) -> Result<Plan> {
    let model = model_of(options, nodes)?;
    let (schemes, limits) = (
        options.schemes(model.conditions())?,
        limits_of(options, nodes),
    );
    let choices = match options.ranks_by_bytes() {
        true => roomiest(&model, schemes, &limits)?,
        false => cheapest(options, &model, schemes, &limits)?,
    };
    let Some(best) = choices.ranking.first() else {
        match ways_out(options, schemes, nodes)? {
            Some(ways) => bail!("no design fits: {ways}"),
            None => bail!(
                "no design fits, and no one limit is the cause: raise both --nodes and \
                 --max-overhead, and lower --min-mttdl if one is set"
            ),
        }
    };
    let (floor, mixed) = (limits.min_mttdl, options.mix.mixed);
    let row = |it: &Choice, optimal| {
        Row::new(&it.mix.prediction, &it.model, floor, optimal).with_max_bytes(it.max_bytes)
    };
    let offer = |it| Choice::offer(it, options);
    let verdict = Verdict {
        offers: choices.ranking.iter().map(offer).collect(),
        baseline: choices.baseline.as_ref().map(offer),
        copies: choices.copies.as_ref().map(offer),
    };
    let mut text = verdict.text(&best.mix);
    let plain = &choices.plain.as_ref().unwrap_or(&best.mix).prediction;
    if mixed {
        let plain = Offer::from(plain);
        let (flags, figures) = (plain.flags(), plain.figures());
        let alternative = format!("The cheapest plain threshold is {flags}, with {figures}.");
        let on_mixing = text::hang("", &format!("{} {alternative}", rows::ON_MIXING));
        text += &format!("\n\n{on_mixing}");
    }
    let ranked = |it: &Choice| row(it, true).with_chances_of(&it.mix, mixed);
    let plan = Plan {
        rows: choices.ranking.iter().map(ranked).collect(),
        baseline: choices.baseline.as_ref().map(|it| row(it, false)),
        copies: choices.copies.as_ref().map(|it| row(it, false)),
        warnings: Vec::from_iter(rows::risk(plain).filter(|_| floor.is_none())),
        text,
        ..Plan::default()
    };
    Ok(plan
        .with_saving(&verdict)
        .with_table(options, &model, limits.nodes))
}

impl Choice {
    fn offer(&self, options: &PlanOptions) -> Offer<'_> {
        Offer::from(&self.mix.prediction).keeping(self.max_bytes, options)
    }
}

fn cheapest(
    options: &PlanOptions,
    model: &Model,
    schemes: &[Scheme],
    limits: &Limits,
) -> Result<Choices> {
    let plan = model.plan(schemes, limits).map_err(bad_arguments)?;
    let ranking = match options.mix.mixed {
        true => model.mix_plan(&plan, limits).map_err(bad_arguments)?,
        false => plan.ranking.iter().copied().map(Mix::from).collect(),
    };
    let choice = |mix: Mix| Choice {
        model: model.clone(),
        max_bytes: model.max_bytes(mix.prediction.design, limits.min_mttdl),
        mix,
    };
    Ok(Choices {
        ranking: ranking.into_iter().map(choice).collect(),
        baseline: plan.baseline.map(Mix::from).map(choice),
        copies: None,
        plain: plan.ranking.first().copied().map(Mix::from),
    })
}

/// The designs that keep the most, each with its figures when it does.
fn roomiest(model: &Model, schemes: &[Scheme], limits: &Limits) -> Result<Choices> {
    let choice = |family| -> Result<Option<Choice>> {
        let Some((design, bytes)) = model.roomiest(family, limits) else {
            return Ok(None);
        };
        let model = model.keeping(bytes);
        Ok(Some(Choice {
            mix: model.predict(design).map_err(bad_arguments)?.into(),
            model,
            max_bytes: Some(bytes),
        }))
    };
    let mut choices = Choices::default();
    for &scheme in schemes {
        if model.conditions().timing().exists_for(scheme) {
            choices.ranking.extend(choice(Family::Scheme(scheme))?);
        }
    }
    let bytes = |it: &Choice| it.max_bytes.unwrap_or_default();
    choices
        .ranking
        .sort_by(|a, b| bytes(b).total_cmp(&bytes(a)));
    choices.baseline = choice(Family::EagerReedSolomon)?;
    choices.copies = choice(Family::Copies)?;
    Ok(choices)
}

/// The limits in a cluster of so many `nodes`, less the margin.
fn limits_of(options: &PlanOptions, nodes: usize) -> Limits {
    options.limits(options.margins().smaller_pool(nodes))
}

/// The model of a cluster of so many `nodes`, with the margins.
fn model_of(options: &PlanOptions, nodes: usize) -> Result<Model> {
    let (size, margins) = (options.size.unwrap_or(DEFAULT_SIZE), options.margins());
    let burst = options.burst.map(|burst| margins.larger_burst(burst));
    let (nodes, objects) = (
        margins.smaller_pool(nodes),
        options.replay.objects.unwrap_or(1),
    );
    let mut models = options.model.models(burst, nodes, size)?;
    Ok(models.swap_remove(0).shared_by(objects, nodes))
}

/// What makes a design fit. Where objects share links, that is first of all to keep less.
fn ways_out(options: &PlanOptions, schemes: &[Scheme], nodes: usize) -> Result<Option<String>> {
    if !options.model.limits_bandwidth() || options.replay.objects <= Some(1) {
        return Ok(advice::ways_out(relaxations(options, schemes, nodes)?));
    }
    let most = roomiest(
        &model_of(options, nodes)?,
        schemes,
        &limits_of(options, nodes),
    )?;
    let size = options.size.unwrap_or(DEFAULT_SIZE);
    let bytes = most.ranking.first().and_then(|it| it.max_bytes);
    Ok(match bytes.map(|bytes| bytes as u64) {
        Some(bytes) if bytes >= size => Some(format!("lower --objects to {}", bytes / size)),
        Some(bytes) => Some(format!("keep less, with --objects 1 --size {bytes}")),
        None => {
            let mut alone = options.clone();
            alone.replay.objects = None;
            let ways = advice::ways_out(relaxations(&alone, schemes, nodes)?);
            ways.map(|ways| format!("drop --objects, and {ways}"))
        }
    })
}

/// How far each limit must move. More nodes have more bursts, so a larger cluster is tried again
/// under its own model.
fn relaxations(options: &PlanOptions, schemes: &[Scheme], mut nodes: usize) -> Result<Relaxations> {
    let at = |nodes| -> Result<Relaxations> {
        let mut found = model_of(options, nodes)?.relaxations(schemes, &limits_of(options, nodes));
        found.nodes = found.nodes.map(|n| options.margins().pool_that_leaves(n));
        Ok(found)
    };
    let mut found = at(nodes)?;
    while let Some(more) = found.nodes.filter(|&more| more > nodes)
        && options.burst.is_some()
    {
        nodes = more;
        found.nodes = at(nodes)?.nodes.map(|needed| needed.max(nodes));
    }
    Ok(found)
}
