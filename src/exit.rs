//! How the program ends: 0 on success, 2 for bad arguments, 1 for anything else, and an error is
//! one line on stderr.

use std::error::Error;
use std::fmt::Display;
use std::process::ExitCode;

use clap::error::{ContextKind, ErrorKind};

use crate::output;

/// An error that the user can put right by changing the arguments.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct BadArguments(String);

/// An error that ends the program with code 2, whatever context is added to it later.
pub(crate) fn bad_arguments(cause: impl Display) -> anyhow::Error {
    BadArguments(format!("{cause:#}")).into()
}

/// Reports how a command ended.
pub(crate) fn after(result: anyhow::Result<()>) -> ExitCode {
    let Err(error) = result else {
        return ExitCode::SUCCESS;
    };
    let message = format!("{error:#}");
    let lines: Vec<_> = message.lines().map(str::trim).collect();
    output::log(format_args!("error: {}", lines.join(" ")));
    ExitCode::from(if error.is::<BadArguments>() { 2 } else { 1 })
}

/// Reports why no command ran. clap counts `--help` and `--version` among those reasons.
pub(crate) fn unparsed(error: &clap::Error) -> ExitCode {
    if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand {
        error.exit();
    }
    after(Err(bad_arguments(one_line(error))))
}

fn one_line(error: &clap::Error) -> String {
    if let (Some(flag), Some(cause)) = (error.get(ContextKind::InvalidArg), error.source()) {
        let flag = flag.to_string();
        let name = flag.split(' ').next().unwrap_or_default();
        return format!("{name}: {cause}");
    }
    let text = error.render().to_string();
    let text = without_passwords(&text);
    let paragraphs: Vec<_> = text
        .trim_start_matches("error: ")
        .split("\n\n")
        .map(str::trim)
        .take_while(|text| !text.starts_with("Usage:") && !text.starts_with("For more"))
        .collect();
    format!("{} (see --help)", paragraphs.join("; "))
}

/// clap repeats an argument that it did not expect, and that may be a database's URL.
fn without_passwords(text: &str) -> String {
    let hide = |word: &str| match word.split_once("://") {
        Some((scheme, _)) if scheme.contains("postgres") => format!("{scheme}://…'"),
        _ => match word.rsplit_once('@') {
            Some((user, host)) if user.contains(':') => format!("'…@{host}"),
            _ => word.into(),
        },
    };
    Vec::from_iter(text.split(' ').map(hide)).join(" ")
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
