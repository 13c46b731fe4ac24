//! Progress bars, which show only where stderr is a terminal, and the monitor that draws them.

use std::collections::HashMap;

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};
use parking_lot::Mutex;
use planaria::{Event, Monitor, Unit};

use crate::{exit, output, signals};

/// A bar that goes when it is dropped.
pub(crate) fn bar(task: &str, unit: Unit, total: Option<u64>) -> ProgressBar {
    let template = match (unit, total) {
        (Unit::Bytes, Some(_)) => "{msg} {wide_bar} {bytes}/{total_bytes} {bytes_per_sec}",
        (Unit::Bytes, None) => "{msg} {bytes} {bytes_per_sec}",
        (Unit::Cycles, Some(_)) => "{msg:26} {wide_bar} {pos}/{len} cycles",
        (Unit::Cycles, None) => "{msg:26} {pos} cycles",
        _ => "{msg} {wide_bar} {percent}%",
    };
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    let bar = total.map_or_else(ProgressBar::no_length, ProgressBar::new);
    bar.with_style(style)
        .with_message(task.to_owned())
        .with_finish(ProgressFinish::AndClear)
}

/// Shows the library's events on stderr, and keeps a signal from leaving unfinished files behind.
pub(crate) fn monitor() -> Monitor {
    let (display, bars) = (MultiProgress::new(), Mutex::new(HashMap::new()));
    Monitor::new(move |event| match event {
        Event::Note(text) => display.suspend(|| output::log(text)),
        Event::Warning(text) => display.suspend(|| output::warn(text)),
        Event::Progress {
            task,
            unit,
            done,
            total,
        } => {
            let (mut bars, start) = (bars.lock(), || display.add(bar(task, unit, total)));
            let bar = bars.entry(task.to_owned()).or_insert_with(start);
            bar.set_position(done);
        }
        Event::Ended(task) => drop(bars.lock().remove(task)),
        Event::Writing => {
            if let Err(error) = signals::exit_on_signal() {
                exit::after(Err(error));
                std::process::exit(1);
            }
        }
        Event::Committing => signals::exit_if_signalled(),
        _ => {}
    })
}
