//! How the program ends: 0 on success, 2 for bad arguments, 1 for anything else, and an error is
//! one line on stderr.

use std::process::ExitCode;

use clap::error::ErrorKind;
use planaria::Error;
use planaria::internal::{bad_arguments, refusal_of_flags};

use crate::output;

/// Reports how a command ended.
pub(crate) fn after(result: anyhow::Result<()>) -> ExitCode {
    let Err(error) = result else {
        return ExitCode::SUCCESS;
    };
    let message = format!("{error:#}");
    let lines: Vec<_> = message.lines().map(str::trim).collect();
    output::log(format_args!("error: {}", lines.join(" ")));
    match error.downcast_ref() {
        Some(Error::BadOptions(_)) => ExitCode::from(2),
        _ => ExitCode::FAILURE,
    }
}

/// Reports why no command ran. clap counts `--help` and `--version` among those reasons.
pub(crate) fn unparsed(error: &clap::Error) -> ExitCode {
    if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand {
        error.exit();
    }
    after(Err(bad_arguments(refusal_of_flags(error, " (see --help)"))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_bad_arguments_end_with_code_two() {
        let wrapped = bad_arguments("k is too large").context("cannot encode");
        assert_eq!(after(Err(wrapped)), ExitCode::from(2));
        assert_eq!(after(Err(anyhow::anyhow!("disk full"))), ExitCode::from(1));
    }
}
