//! The figures of what a controller learned of how long nodes stay.

use crate::axis::{Axis, time_unit};
use crate::experiment::LearnedStays;
use crate::figure::{Figure, Mark, Series};
use crate::numbered_run::NumberedRun;
use crate::page::Section;
use crate::style::Style;
use crate::text::grouped;

/// The points of the exponential's curve.
const CURVE_STEPS: u32 = 60;

/// Runs in the same circumstances learn much the same, so the one with the most evidence is shown.
pub(crate) fn of_runs(entries: &[NumberedRun]) -> Section {
    let alike = grouped(entries, |entry| &entry.circumstances).into_iter();
    section(alike.filter_map(|(_, runs)| {
        let learned = runs.into_iter().rev().filter_map(|entry| {
            let name = entry.name() + &entry.circumstances;
            Some((name, entry.run.learned_stays.as_ref()?))
        });
        learned.max_by_key(|(_, learned)| learned.departures)
    }))
}

/// Two figures for each estimate, which comes with the name of the run or replay that made it.
pub(crate) fn section<'a>(all: impl IntoIterator<Item = (String, &'a LearnedStays)>) -> Section {
    let figures = all.into_iter().filter_map(|(name, learned)| {
        let subtitle = format!("{name}, from {} departures", learned.departures);
        Some(figures(learned)?.map(|figure| figure.subtitle(&subtitle)))
    });
    Section::new("What the controller learned of stays").figures(figures.flatten())
}

fn figures(learned: &LearnedStays) -> Option<[Figure; 2]> {
    let (&(_, mean), &(oldest, _)) = (learned.expected_stay.first()?, learned.survival.last()?);
    // With no point but the first, the estimate is an exponential.
    let longest = if oldest > 0.0 { oldest } else { mean };
    let (unit, seconds) = time_unit(longest);
    let x = || Axis::linear(format!("age ({unit})")).with_zero();
    let ages = (0..=CURVE_STEPS).map(|step| longest * f64::from(step) / f64::from(CURVE_STEPS));
    let beside_exponential = |own: Vec<(f64, f64)>, exponential: &dyn Fn(f64) -> f64| {
        let own = own.into_iter().map(|(age, y)| (age / seconds, y));
        let exponential = ages.clone().map(|age| (age / seconds, exponential(age)));
        [
            Series::new(Mark::Thin, "", Style::nth(0), own.clone()),
            Series::new(Mark::Points, "learned", Style::nth(0), own),
            Series::new(
                Mark::Line,
                "exponential, same mean",
                Style::nth(1),
                exponential,
            ),
        ]
    };

    let y = Axis::linear("share that stay longer").with_zero();
    let survival = Figure::new("The learned survival curve", x(), y)
        .with(beside_exponential(learned.survival.clone(), &|age| {
            (-age / mean).exp()
        }))
        .caption(
            "Kaplan and Meier's estimate, as the controller had it at the end. It leaves out nodes \
             that were there from the start, whose age is unknown.",
        );

    let stays = learned.expected_stay.iter();
    let stays = stays.map(|&(age, stay)| (age, stay / seconds)).collect();
    let unknown = learned.expected_stay_at_unknown_age.into_iter();
    let unknown =
        unknown.flat_map(|stay| [0.0, longest].map(|age| (age / seconds, stay / seconds)));
    let y = Axis::linear(format!("expected further stay ({unit})")).with_zero();
    let expected = Figure::new("The expected stay at each age", x(), y)
        .with(beside_exponential(stays, &|_| mean / seconds))
        .with([Series::new(
            Mark::Steps,
            "unknown age",
            Style::nth(2),
            unknown,
        )])
        .caption(match learned.exponential {
            true => {
                "Chance could explain the difference, so placement by lifetime draws at random."
            }
            false => "Placement by lifetime prefers the nodes for which this is highest.",
        });
    Some([survival, expected])
}
