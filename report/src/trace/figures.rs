//! The sections that show a trace.

use planaria_model::units::{format_duration, format_rate};

use super::record::{Comparison, Figures, TraceRecord};
use crate::axis::{Axis, time_unit};
use crate::figure::{Figure, Mark, Series};
use crate::page::Section;
use crate::style::Style;
use crate::text::{even_chunks, number, or_dash};

/// The most designs in one plot of bars.
const BAR_ROWS: usize = 5;
/// The points of the exponential's curve.
const CURVE_STEPS: u32 = 60;

/// The trace itself, and then the designs on it.
pub(crate) fn sections(trace: &TraceRecord) -> [Section; 2] {
    let facts = &trace.facts;
    let name = format!(
        "{} departures in {}",
        facts.departures,
        format_duration(facts.seconds)
    );
    let summary = format!(
        "{} nodes take part, and each departs at λ = {}: a mean stay of {}.",
        facts.nodes,
        format_rate(facts.lambda),
        format_duration(1.0 / facts.lambda)
    );
    let shape = [pool(trace), bursts(trace), stays(trace)];
    let mut designs = Section::new("Each method on that trace");
    if !trace.designs.is_empty() {
        designs = designs.text(
            "The simulated replay follows objects through the trace itself: go by it for traffic, \
             and for losses by the worse of it and the burst chain. The chain knows only the \
             trace's bursts, and the paper's model has nodes depart alone.",
        );
    }
    [
        (Section::new(format!("The trace: {name}")).text(&summary))
            .input()
            .figures(trace.area.iter().map(|area| area.figure()))
            .figures(shape.map(|figure| figure.subtitle(&name))),
        with_table(designs.figures(comparisons(trace)), trace),
    ]
}

fn pool(trace: &TraceRecord) -> Figure {
    let (unit, seconds) = time_unit(trace.facts.seconds);
    let steps = (trace.pool.iter()).map(|&(time, nodes)| (time / seconds, nodes as f64));
    let x = Axis::linear(format!("time ({unit})")).with_zero();
    let y = Axis::whole("nodes present").with_zero();
    Figure::new("The pool over time", x, y)
        .with([Series::new(Mark::Steps, "", Style::nth(0), steps)])
        .caption("Neither model knows that the pool may fall below n. The replay does.")
}

fn bursts(trace: &TraceRecord) -> Figure {
    let counts = (trace.bursts.iter()).map(|&(size, count)| (size as f64, count as f64));
    let x = Axis::whole("nodes that depart together");
    Figure::new("Bursts by size", x, Axis::log("bursts"))
        .with([Series::new(Mark::Points, "", Style::nth(0), counts)])
        .caption(
            "A burst is the departures of one instant, or of half a repair's time if those are too \
             many for chance. In the paper's model every burst has one node.",
        )
}

fn stays(trace: &TraceRecord) -> Figure {
    let longest = trace.stays.iter().fold(0.0, |most, it| it.0.max(most));
    let (unit, seconds) = time_unit(longest);
    let seen = (trace.stays.iter()).map(|&(stay, share)| (stay / seconds, share));
    let fitted = (0..=CURVE_STEPS).map(|step| {
        let stay = longest * f64::from(step) / f64::from(CURVE_STEPS);
        (stay / seconds, (-trace.facts.lambda * stay).exp())
    });
    let x = Axis::linear(format!("length of stay ({unit})")).with_zero();
    let y = Axis::linear("share that stay longer").with_zero();
    let exponential = "exponential at the same λ";
    Figure::new("Stays against the exponential", x, y)
        .with([
            Series::new(Mark::Steps, "the trace", Style::nth(0), seen),
            Series::new(Mark::Line, exponential, Style::nth(1), fitted),
        ])
        .caption(
            "The trace's line is Kaplan and Meier's estimate, which allows for stays that outlast \
             the trace. Where it falls faster at first and slower later, old nodes are the safer ones.",
        )
}

fn comparisons(trace: &TraceRecord) -> Vec<Figure> {
    let both = |designs: &[Comparison]| {
        let rate = |figures: Figures| figures.rate / trace.facts.lambda;
        let traffic = "files moved per mean stay";
        let losses = "losses of one object over the trace";
        [
            bars("Losses by each method", losses, designs, |it| it.losses).caption(
                "A count of 0 shows only that losses are too rare to count. The table's \
                     interval is for the mean over other stretches of such churn that are as long.",
            ),
            bars("Traffic by each method", traffic, designs, rate)
                .caption("The table below has the intervals."),
        ]
    };
    even_chunks(&trace.designs, BAR_ROWS)
        .flat_map(both)
        .collect()
}

fn bars(title: &str, axis: &str, designs: &[Comparison], value: impl Fn(Figures) -> f64) -> Figure {
    let mut series = Vec::new();
    for (row, design) in designs.iter().enumerate() {
        for (place, (method, figures)) in design.methods().into_iter().enumerate() {
            let y = row as f64 + (place as f64 - 1.5) * 0.2;
            let bar = figures.map(|figures| (value(figures), y));
            series.push(Series::new(Mark::Bars, method, Style::nth(place), bar));
        }
    }
    let names = designs.iter().map(|it| it.design.clone()).collect();
    Figure::new(title, Axis::linear(axis).with_zero(), Axis::rows(names))
        .height(65.0 * designs.len() as f64)
        .with(series)
}

/// Adds the table of what each method says of each design.
fn with_table(section: Section, trace: &TraceRecord) -> Section {
    let per_stay = |rate: f64| number(rate / trace.facts.lambda);
    let row = |design: &Comparison, (method, figures): (&str, Option<Figures>)| {
        let figures = figures?;
        let interval = figures.ci95.map(|ends| ends.map(per_stay).join(" to "));
        let losses = figures
            .losses_ci95
            .map(|ends| ends.map(number).join(" to "));
        let unreadable = (figures.unreadable).map(|share| format!("{}%", number(100.0 * share)));
        Some([
            design.design.clone(),
            format_duration(design.grace),
            method.into(),
            number(figures.losses),
            or_dash(losses),
            or_dash(unreadable),
            per_stay(figures.rate),
            or_dash(interval),
        ])
    };
    let rows = (trace.designs.iter())
        .flat_map(|design| design.methods().map(|method| row(design, method)));
    let headings = [
        "design",
        "grace",
        "method",
        "losses of one object",
        "95% interval",
        "time unreadable",
        "files moved per mean stay",
        "95% interval",
    ];
    section.table("", headings, rows.flatten())
}
