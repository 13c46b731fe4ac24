//! The signals that end a command. They are heard on a thread of their own, because the main one
//! may be blocked on a pipe.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;
use std::{fs, io, process, thread};

use anyhow::{Context, Result};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use tokio_util::sync::CancellationToken;

use crate::logging;

/// How long a command has to drop what it holds after a second signal.
const LAST_CHANCE: Duration = Duration::from_secs(2);

/// The signal handler itself sets this, ahead of the thread that acts on the signal.
static SIGNALLED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// From now on a signal removes any unfinished files and ends the process with code 1.
pub(crate) fn exit_on_signal() -> Result<()> {
    listen(|_| exit())
}

/// From now on a signal cancels `stop`. A second one cancels `abort`, and ends the process if the
/// command does not return in time.
pub(crate) fn cancel_on_signal(stop: CancellationToken, abort: CancellationToken) -> Result<()> {
    let mut is_second = false;
    listen(move |signal| {
        // A terminal that closes sends SIGHUP twice: once itself, and once through the shell.
        if is_second && signal != SIGHUP {
            abort.cancel();
            thread::sleep(LAST_CHANCE);
            exit();
        }
        is_second = true;
        stop.cancel();
    })
}

/// Ends the process if a signal has come. Ctrl-C also kills the writer of an input pipe, and the
/// early end of that input must not pass for the end of the file.
pub(crate) fn exit_if_signalled() {
    if SIGNALLED.load(Ordering::SeqCst) {
        exit();
    }
}

/// Makes a write past `ulimit -f` an error like a full disk, where it would kill the process.
pub(crate) fn survive_file_size_limit() {
    let _ = signal_hook::flag::register(SIGXFSZ, Arc::default());
}

fn listen(hear: impl FnMut(i32) + Send + 'static) -> Result<()> {
    let start = || {
        let mut ending = vec![SIGINT, SIGTERM, SIGQUIT];
        ending.extend(hangup_is_fatal().then_some(SIGHUP));
        let mut signals = Signals::new(&ending)?;
        for signal in ending {
            signal_hook::flag::register(signal, SIGNALLED.clone())?;
        }
        thread::Builder::new().spawn(move || signals.forever().for_each(hear))?;
        io::Result::Ok(())
    };
    start().context("cannot handle signals")
}

/// Under `nohup` SIGHUP is ignored, and must stay so. Only Linux says which signals are ignored.
fn hangup_is_fatal() -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let ignored = mask.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok());
    ignored.is_some_and(|ignored| ignored & (1 << (SIGHUP - 1)) == 0)
}

fn exit() -> ! {
    planaria_files::abandon_writes();
    logging::never_block();
    logging::write_line("error: interrupted");
    process::exit(1)
}
