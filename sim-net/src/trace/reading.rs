//! From the bytes of a file to a trace, with an account of how they were understood.

use std::io::Read;
use std::path::Path;

use planaria_files::Input;
use planaria_model::units::format_duration;
use planaria_report::input;
use planaria_report::trace::AreaRecord;

use super::bad_rows::BadRows;
use super::error::TraceError;
use super::history::Trace;
use super::options::TraceOptions;
use super::stop::{Stop, Stoppable};
use super::{log, positions};

/// The most that is read into memory. Only positions come in larger files, and they stream.
pub(super) const LIMIT_MIB: u64 = 64;
/// How much of a file is kept to see, if it is refused, whether it holds positions.
const HEAD_BYTES: u64 = 1 << 18;

/// A trace, with what to tell the user so that a misreading cannot go unseen.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reading {
    /// The trace.
    pub trace: Trace,
    /// How the file was read, and its nodes, departures, span and largest burst.
    pub summary: String,
    /// What was assumed and may well be wrong.
    pub warnings: Vec<String>,
}

/// A whole file as it was read, before a range is cut from it.
pub(super) struct Draft {
    pub trace: Trace,
    /// What it holds and how that was read, in words.
    pub how: String,
    pub warnings: Vec<String>,
    pub area: Option<AreaRecord>,
}

impl Reading {
    /// Reads a file in any of the formats, which it tells by their content.
    pub fn of_file(path: &Path, options: &TraceOptions) -> Result<Self, TraceError> {
        Self::of_stream(Input::open(path)?, options)
    }

    /// Like [`Reading::of_file`], for the bytes of a file.
    pub fn of_bytes(bytes: &[u8], options: &TraceOptions) -> Result<Self, TraceError> {
        match options.area {
            Some(_) => Self::of_stream(bytes, options),
            None => Self::of_log(
                Ok(bytes),
                &bytes[..bytes.len().min(HEAD_BYTES as usize)],
                options,
            ),
        }
    }

    /// Like [`Reading::of_file`], for any source. It is read once, from start to end.
    pub fn of_stream(stream: impl Read, options: &TraceOptions) -> Result<Self, TraceError> {
        let mut stream = Stoppable(stream, Stop(options.stop.clone()));
        if let Some(area) = options.area {
            return Self::of(options, |bad| {
                positions::read(&mut stream, area, options, bad)
            });
        }
        let mut head = Vec::new();
        (&mut stream).take(HEAD_BYTES).read_to_end(&mut head)?;
        match input::read_from(head.chain(stream), LIMIT_MIB) {
            Ok(bytes) => Self::of_log(Ok(&bytes), &head, options),
            Err(error) => Self::of_log(Err(error.into()), &head, options),
        }
    }

    /// Reads arrivals and departures. If the `head` of the file has positions, it asks for an area.
    fn of_log(
        bytes: Result<&[u8], TraceError>,
        head: &[u8],
        options: &TraceOptions,
    ) -> Result<Self, TraceError> {
        let reading = Self::of(options, |bad| log::read(bytes?, options, bad));
        reading.map_err(|error| positions::ask_for_area(head, options).unwrap_or(error))
    }

    fn of(
        options: &TraceOptions,
        read: impl FnOnce(&mut BadRows) -> Result<Draft, TraceError>,
    ) -> Result<Self, TraceError> {
        let mut bad = BadRows::new(options.skip_bad_rows);
        bad.stop = Stop(options.stop.clone());
        let draft = read(&mut bad).map_err(|error| match (error, bad.account()) {
            (TraceError::Empty | TraceError::NoFixes | TraceError::NoRate, Some(rows)) => {
                TraceError::OnlyBadRows(rows)
            }
            (error, _) => error,
        })?;
        let (mut trace, mut how) = (draft.trace, draft.how);
        if let Some(range) = options.range {
            let (part, words) = range.cut(&trace)?;
            (trace, how) = (part, format!("{how}, {words}"));
        }
        trace.area = draft.area.map(Box::new);
        let mut warnings = Vec::from_iter(bad.account().into_iter().chain(draft.warnings));
        warnings.extend(trace.lone_gap().map(|(start, length)| {
            format!(
                "nothing happens for {}, from {} into the trace, which lowers λ and flatters \
                 every design: look for a mistyped time, or leave it out with --trace-range",
                format_duration(length),
                format_duration(start)
            )
        }));
        Ok(Self {
            summary: format!("read {how}: {}", trace.summary()),
            trace,
            warnings,
        })
    }
}
