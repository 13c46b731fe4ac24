//! Which lines each of the paper's figures has, and where they are measured.
//!
//! Figures 1 to 4 and 10 are diagrams, with nothing to compute.

use anyhow::Result;
use planaria_model::{Conditions, Model, Rates, Timing};
use planaria_scheme::Scheme::{self, CMbmr, CMbr, CMsmr, CMsr, DMbcr, DMbr, DMscr, DMsr};
use planaria_scheme::{Design, Params};

use super::panel::YQuantity::{self, Mttdl, PaperMttdl, RateOverLambda};
use super::panel::{Line, Panel, XQuantity};
use crate::style::Style;

/// One of the paper's figures, with all of its lettered plots.
pub(super) struct PaperFigure {
    pub(super) heading: &'static str,
    /// Which parameters are the paper's and which are ours, and how to read it.
    pub(super) text: &'static str,
    pub(super) panels: Vec<Panel>,
}

type Build = fn() -> Result<PaperFigure>;

/// Each figure, with its number in the paper.
pub(super) const ALL: [(u8, Build); 6] = [
    (5, strategies),
    (6, groups),
    (7, multi_node),
    (8, parallel_clocks),
    (9, durability),
    (11, departures_in_repair),
];

type Code = (usize, usize, usize);

/// The code of §V.
pub(super) const MAIN: Code = (30, 20, 25);
/// The code of §VI.
const COOPERATIVE: Code = (30, 19, 25);
pub(super) const REGENERATING: [Scheme; 4] = [DMsr, DMbr, CMsr, CMbr];

fn strategies() -> Result<PaperFigure> {
    let above = "d above (n + k − 1)/3";
    let below = "d below (n + k − 1)/3";
    let mut panels = Vec::new();
    for (id, title, code, rho, measured_at) in [
        ("5a", above, (30, 15, 20), 1e-4, &[15, 20][..]),
        ("5b", below, (30, 7, 10), 1e-4, &[10, 22]),
        ("5c", "Rare departures", MAIN, 1e-4, &[20, 25, 29]),
        ("5d", "Frequent departures", MAIN, 1.0, &[25, 29]),
    ] {
        let each = lines(&REGENERATING, code, rho, &[Timing::Fixed], measured_at)?;
        let any_scheme = line(DMbr, code, rho, Timing::Fixed, &[])?;
        let mttdl = named("every scheme", 3, any_scheme);
        panels.push(panel(id, title, RateOverLambda, each));
        panels.push(panel(id, "The paper's MTTDL", PaperMttdl, vec![mttdl]));
    }
    Ok(PaperFigure {
        heading: "Figure 5: distributed against centralized repair",
        text: "The paper gives the code for (c) and (d), and none for (a) and (b). For (b) we chose \
            (30,7,10), which fits what it reports: c-msr wins from τ = 10 to 15 and d-mbr above 16. \
            For (a) we chose (30,15,20), where d-mbr at τ = d is cheapest, as it reports. Its \
            second y axis, the MTTDL, has a plot of its own here.",
        panels,
    })
}

fn groups() -> Result<PaperFigure> {
    let (n, _, d) = COOPERATIVE;
    let mut panels = Vec::new();
    for (id, scheme) in [("6a", DMscr), ("6b", DMbcr)] {
        let mut each = Vec::new();
        for size in 1..=n - d {
            let mut line = line(scheme, COOPERATIVE, 1e-4, Timing::Fixed, &[26])?;
            line.points
                .retain(|p| p.design.newcomers().is_multiple_of(size));
            for point in &mut line.points {
                // One group of all newcomers is what Figure 7 has, so the two share those runs.
                let (design, group) = (point.design, Some(size));
                let group = group.filter(|&size| size < design.newcomers());
                let design = Design::new(scheme, design.params(), design.tau(), group)?;
                *point = Model::from(line.conditions).predict(design)?;
            }
            each.push(named(&format!("groups of {size}"), size - 1, line));
        }
        panels.push(Panel {
            x_quantity: XQuantity::Newcomers,
            ..panel(id, scheme.name(), RateOverLambda, each)
        });
    }
    Ok(PaperFigure {
        heading: "Figure 6: the size of a cooperative group",
        text: "The paper gives no parameters, so we took the code and the lowest ρ of Figure 7. A \
            group size has a point wherever it divides the number of newcomers.",
        panels,
    })
}

fn multi_node() -> Result<PaperFigure> {
    let distributed = &[DMsr, DMbr, DMscr, DMbcr][..];
    let centralized = &[CMsr, CMbr, CMsmr, CMbmr][..];
    let all = &[distributed, centralized].concat()[..];
    let cooperative = "Alone against cooperative";
    let multi_node = "Reconstruction against multi-node";
    let mut panels = Vec::new();
    for (id, title, schemes, rho, measured_at) in [
        ("7a", cooperative, distributed, 1e-4, &[25, 29][..]),
        ("7b", cooperative, distributed, 1.0, &[28]),
        ("7c", multi_node, centralized, 1e-4, &[25, 28]),
        ("7d", multi_node, centralized, 1.0, &[28]),
        ("7e", "All eight schemes", all, 0.01, &[27]),
        ("7f", "All eight schemes", all, 0.1, &[27]),
    ] {
        let mut each = lines(schemes, COOPERATIVE, rho, &[Timing::Fixed], measured_at)?;
        for line in &mut each {
            line.points
                .retain(|p| p.design.tau() >= p.design.params().d());
        }
        panels.push(panel(id, title, RateOverLambda, each));
    }
    Ok(PaperFigure {
        heading: "Figure 7: codes that repair several fragments together",
        text: "The parameters are the paper's. These codes need d live fragments, so τ starts at d.",
        panels,
    })
}

fn parallel_clocks() -> Result<PaperFigure> {
    let plot = |(id, rho)| {
        let timings = [Timing::Fixed, Timing::Parallel];
        let each = lines(&REGENERATING, MAIN, rho, &timings, &[25])?;
        let title = "One clock against a clock each";
        Ok(panel(id, title, RateOverLambda, each))
    };
    let panels = [("8a", 0.01), ("8b", 1.0)].into_iter().map(plot);
    Ok(PaperFigure {
        heading: "Figure 8: a repair clock for each newcomer",
        text: "The paper gives ρ and no code, so we took that of Figure 5(c). The fixed timing has \
            one clock for a whole repair, and the parallel one waits for the slowest newcomer. The \
            latter gives the paper's -τ lines.",
        panels: panels.collect::<Result<_>>()?,
    })
}

fn durability() -> Result<PaperFigure> {
    let mut panels = Vec::new();
    // A short run can count losses only where they come every few cycles. They do at ρ = 1 too, but
    // that plot spans less than one interval.
    for (id, rho, measured_at) in [
        ("9a", 0.004, &[][..]),
        ("9b", 0.1, &[20, 22]),
        ("9c", 1.0, &[]),
    ] {
        let pair = |one, many| vec![named("one clock", 0, one), named("a clock each", 1, many)];
        let giving_up = pair(
            line(DMbr, MAIN, rho, Timing::Fixed, &[])?,
            line(DMbr, MAIN, rho, Timing::Parallel, &[])?,
        );
        let going_on = pair(
            line(CMsr, MAIN, rho, Timing::Continuing, measured_at)?,
            line(DMbr, MAIN, rho, Timing::Continuing, &[])?,
        );
        panels.push(panel(id, "The paper's MTTDL", PaperMttdl, giving_up));
        panels.push(panel(id, "If repair goes on below τ", Mttdl, going_on));
    }
    Ok(PaperFigure {
        heading: "Figure 9: mean time to data loss",
        text: "The paper gives ρ and no code, so we took that of Figure 5(c). Each of its plots is \
            followed by one of ours, for a cluster that keeps repairing: c-msr has one clock, and \
            d-mbr one for each fragment. In (b), losses were also counted, and a point \
            is the time run over that count.",
        panels,
    })
}

fn departures_in_repair() -> Result<PaperFigure> {
    let plot = |(id, rho, tau)| {
        let timings = [Timing::Fixed, Timing::Parallel, Timing::Floored];
        let each = lines(&[DMsr, DMbr], MAIN, rho, &timings, &[tau])?;
        let title = "With and without departures in a repair";
        Ok(panel(id, title, RateOverLambda, each))
    };
    let panels = [("11a", 0.004, 25), ("11b", 0.1, 26), ("11c", 1.0, 28)];
    Ok(PaperFigure {
        heading: "Figure 11: departures during a repair",
        text: "The paper gives ρ and no code, so we took that of Figure 5(c). Under the floored \
            timing (the paper's -F lines) nodes go on leaving during a repair, down to τ. At \
            ρ = 1 such a cycle takes hundreds of repairs at τ = 27 and millions at τ = 20, so those \
            are not measured.",
        panels: panels.into_iter().map(plot).collect::<Result<_>>()?,
    })
}

fn panel(id: &'static str, title: &'static str, y_quantity: YQuantity, lines: Vec<Line>) -> Panel {
    Panel {
        id,
        title,
        x_quantity: XQuantity::Threshold,
        y_quantity,
        lines,
    }
}

/// A line for each scheme under each timing.
fn lines(
    schemes: &[Scheme],
    code: Code,
    rho: f64,
    timings: &[Timing],
    measured_at: &[usize],
) -> Result<Vec<Line>> {
    let mut lines = Vec::new();
    for &scheme in schemes {
        for (variant, &timing) in timings.iter().enumerate() {
            let mut line = line(scheme, code, rho, timing, measured_at)?;
            if timings.len() > 1 {
                line.label = format!("{scheme} {timing}");
                line.style = line.style.variant(variant);
            }
            lines.push(line);
        }
    }
    Ok(lines)
}

/// One scheme at each of its thresholds.
pub(super) fn line(
    scheme: Scheme,
    (n, k, d): Code,
    rho: f64,
    timing: Timing,
    measured_at: &[usize],
) -> Result<Line> {
    let conditions = Conditions::new(Rates::new(rho, 1.0)?, timing);
    let designs = Design::each_threshold(scheme, Params::new(n, k, d)?, None);
    let points = designs.map(|design| Model::from(conditions).predict(design));
    Ok(Line {
        label: scheme.name().into(),
        style: Style::of(scheme),
        conditions,
        points: points.collect::<Result<_, _>>()?,
        measured_at: measured_at.into(),
    })
}

/// `line` as something other than a scheme, in the style with this number.
fn named(label: &str, style: usize, line: Line) -> Line {
    Line {
        label: label.into(),
        style: Style::nth(style),
        ..line
    }
}
