//! A trace's stays by themselves, for `planaria trace`.

use anyhow::Result;
use planaria_sim_net::trace::Trace;

use crate::options::announce;
use crate::{Monitor, TraceOptions};

/// Reads the trace that `options` name, if they name one, and says how it was understood.
pub fn read_stays(options: &TraceOptions, monitor: &Monitor) -> Result<Option<Trace>> {
    let reading = options.read(None, false, monitor)?;
    reading.iter().for_each(|it| announce(it, monitor));
    Ok(reading.map(|it| it.trace))
}
