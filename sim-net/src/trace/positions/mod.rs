//! Traces of positions, which an area cuts into stays.
//!
//! The file is read once, as pieces of `text`. Its reader (`table`, `ns2` or `fcd`) finds `fixes`,
//! which `sort` puts in order of device and time, on disk if they are many. `sampled` or
//! `commanded` turns them into straight legs, and those give `stays`. So memory grows only with the
//! stays, however long the file is and whatever the order of its rows.

mod area;
mod commanded;
mod fcd;
mod fixes;
mod ns2;
mod sampled;
mod silence;
mod sort;
mod stays;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod tracks;

use std::io::Read;

use planaria_model::units::format_duration;

pub use self::area::{Area, parse_length};
use self::area::{Region, is_on_earth};
use self::commanded::Commanded;
use self::fixes::{Fixes, Movement, Source};
use self::sampled::Sampled;
use self::sort::{RUN_LENGTH, Sorter};
use self::stays::Stays;
use self::text::{PIECE_BYTES, Pieces};
use self::tracks::Tracks;
use super::bad_rows::BadRows;
use super::error::TraceError;
use super::history::Trace;
use super::options::TraceOptions;
use super::order;
use super::reading::Draft;
use super::time::doubt_about_unit;
use super::unit::TraceUnit;

/// The default for the most seconds between two fixes of a device that stays.
const MAX_GAP: f64 = 600.0;

pub(super) fn read(
    stream: &mut dyn Read,
    area: Area,
    options: &TraceOptions,
    bad: &mut BadRows,
) -> Result<Draft, TraceError> {
    let fixes = Fixes::new(Some(area), Sorter::new(RUN_LENGTH), bad);
    cut(Pieces::new(stream, PIECE_BYTES), fixes, area, options)
}

/// The refusal of a file that was given no area, if its `head` has positions.
pub(super) fn ask_for_area(mut head: &[u8], options: &TraceOptions) -> Option<TraceError> {
    let mut bad = BadRows::new(true);
    let mut fixes = Fixes::new(None, Sorter::new(RUN_LENGTH), &mut bad);
    // Whatever else is wrong with the file is told once there is an area.
    drop(find_fixes(
        Pieces::new(&mut head, PIECE_BYTES),
        options,
        &mut fixes,
    ));
    fixes.span?;
    Some(TraceError::Positions(format!(
        "it has positions: say where a device counts as present, with --area circle:A,B,RADIUS or \
         box:A1,B1,A2,B2. Its first fixes lie in {}",
        fixes.bounds()
    )))
}

fn find_fixes(
    mut pieces: Pieces,
    options: &TraceOptions,
    fixes: &mut Fixes,
) -> Result<Source, TraceError> {
    let asked = options.columns.as_ref();
    if asked.is_some_and(|it| !it.shape.has_places()) {
        let problem = "--area cuts a trace of positions, and --trace-columns names none: drop \
                       --area, or name node=, time=, and lat= and lon= or x= and y=";
        return Err(TraceError::Positions(problem.into()));
    }
    let first = pieces.next()?.ok_or(TraceError::Empty)?;
    let unit = options.unit.unwrap_or(TraceUnit::SECOND);
    if fcd::is_xml(&first.text) {
        fcd::read(first, &mut pieces, (unit, asked), fixes)
    } else if ns2::is_ns2(&first.text) {
        ns2::read(first, &mut pieces, unit, fixes)
    } else {
        table::read(first, &mut pieces, options, fixes)
    }
}

fn cut(
    pieces: Pieces,
    mut fixes: Fixes,
    area: Area,
    options: &TraceOptions,
) -> Result<Draft, TraceError> {
    let refuse = |problem: String| TraceError::Positions(problem);
    let max_gap = TraceUnit::SECOND.nanos(options.max_gap.unwrap_or(MAX_GAP));
    let max_gap = (max_gap.filter(|gap| *gap > 0))
        .ok_or_else(|| refuse("--max-gap must be more than 0 and finite, such as 10min".into()))?;
    if options.nodes.is_some() && !options.may_ignore_nodes {
        return Err(refuse(
            "its nodes are the devices in the area: drop --nodes".into(),
        ));
    }
    let source = find_fixes(pieces, options, &mut fixes).map_err(|error| match error {
        TraceError::Empty => TraceError::NoFixes,
        error => error,
    })?;
    let span @ [first, mut last] = fixes.span.ok_or(TraceError::NoFixes)?;
    let bounds = fixes.bounds();
    let region = area.region(fixes.in_degrees).ok_or_else(|| {
        refuse(format!(
            "--area {area} has no latitude and longitude: the fixes lie in {bounds}"
        ))
    })?;
    let mut warnings = doubts_about_places(&fixes, region, options);

    let whole = (last - first) as f64 / 1e9;
    let range = (options.range).map_or([0.0, f64::INFINITY], |range| range.ends(whole));
    let range = range.map(|seconds| (seconds.min(1e20) * 1e9).round() as i128);
    let mut stays = Stays::new(region, Tracks::new(region, range.map(|end| first + end)));
    let stop = fixes.bad.stop.clone();
    let unsorted = |error| match stop.check() {
        Ok(()) => TraceError::NoRoomToSort(error),
        Err(interrupted) => interrupted.into(),
    };
    if source.movement == Movement::Commanded {
        let mut devices = Commanded::new(last);
        let sorted = fixes
            .sorter
            .for_each(&stop, |fix| devices.take(fix, &mut stays));
        sorted.map_err(unsorted)?;
        devices.come_to_rest(&mut stays);
        last = devices.last;
    } else {
        let mut devices = Sampled::new(span, max_gap);
        let sorted = fixes
            .sorter
            .for_each(&stop, |fix| devices.take(fix, &mut stays));
        sorted.map_err(unsorted)?;
        devices.fall_silent(&stays);
        let range = [range[0], range[1].min(last - first)];
        warnings.extend(doubts_about_times(&devices, &source, span, max_gap, range));
    }

    let events = order::events(stays.rows(last), first, fixes.bad)?;
    let trace = Trace::new(events, (last - first) as f64 / 1e9);
    if !trace.has_rate() {
        let verb = if stays.is_empty() {
            "stays in"
        } else {
            "departs from"
        };
        let problem = format!("no device {verb} --area {area}: the fixes lie in {bounds}");
        warnings.insert(0, problem);
        return Err(refuse(warnings.join("; ")));
    }
    Ok(Draft {
        trace,
        how: format!("{}, with {}, in {area}", source.what, source.times),
        warnings,
        area: Some(stays.tracks.record(area, region)),
    })
}

fn doubts_about_places(fixes: &Fixes, region: Region, options: &TraceOptions) -> Vec<String> {
    let mut warnings = Vec::from_iter(fixes.total.clone());
    if fixes.blank > 0 {
        warnings.push(format!(
            "fixes at latitude 0 were left out, since a receiver reports that when it has none: {}",
            fixes.blank
        ));
    }
    let [low, high] = fixes.extent;
    let may_be_degrees = |[x, y]: [f64; 2]| is_on_earth([y, x]) || is_on_earth([x, y]);
    let size = (high[0] - low[0]).max(high[1] - low[1]);
    let is_speck = size > 0.0 && size < (region.reach[0] / 20.0).min(10.0);
    if !fixes.in_degrees && options.columns.is_none() && is_speck && may_be_degrees(low) {
        warnings.push(
            "x and y were read as metres, and all fixes lie within 10 m: if they are degrees, pass \
             --trace-columns node=COLUMN,time=COLUMN,lat=y,lon=x"
                .into(),
        );
    }
    warnings
}

/// `range` is the part of the file's `span` that is used, counted from its start.
fn doubts_about_times(
    devices: &Sampled,
    source: &Source,
    [first, last]: [i128; 2],
    max_gap: i128,
    range: [i128; 2],
) -> Vec<String> {
    let (counts, mut warnings) = (devices.counts, Vec::new());
    if source.assumes_unit {
        let reason =
            (counts.too_fast > counts.moving / 2).then_some("the devices then outrun an airliner");
        warnings.extend(doubt_about_unit(first, last, reason));
    }
    if counts.broken > counts.joined {
        warnings.push(format!(
            "most fixes are over {} from their device's next, and it is absent in between: raise \
             --max-gap",
            format_duration(max_gap as f64 / 1e9)
        ));
    } else {
        warnings.extend(devices.activity.warning(max_gap, range));
    }
    if counts.cut_off > 1 && range[1] == last - first {
        warnings.push(format!(
            "{} devices have their last fix in the area just before the file ends, and count as \
             departing: stop short of that, as with --trace-range ..99%",
            counts.cut_off
        ));
    }
    warnings
}
