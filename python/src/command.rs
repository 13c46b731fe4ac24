//! The commands, with the library's own options as their flags.

use std::ffi::OsString;

use clap::{CommandFactory, Parser};
use planaria::internal::refusal_of_flags;
use planaria::{ExperimentOptions, PlanOptions, PredictOptions};
use pyo3::prelude::*;

use crate::BadOptions;

#[derive(Parser, Clone)]
#[command(no_binary_name = true)]
#[allow(clippy::large_enum_variant, reason = "there is one for each call")]
pub(crate) enum Command {
    Predict(PredictOptions),
    Plan(PlanOptions),
    Experiment(ExperimentOptions),
}

impl Command {
    pub(crate) fn from_words(words: Vec<OsString>) -> PyResult<Self> {
        Self::try_parse_from(words).map_err(|it| BadOptions::new_err(refusal_of_flags(&it, "")))
    }
}

/// Each flag of a command as it is spelt, with its help unless that is hidden. An argument that is
/// known by its place has a name with no hyphen.
#[pyfunction]
pub(crate) fn flags(command: &str) -> Vec<(String, Option<String>)> {
    let describe = |flag: &clap::Arg| {
        let spelling = match (flag.get_long(), flag.get_short()) {
            (Some(long), _) => format!("--{long}"),
            (_, Some(short)) => format!("-{short}"),
            _ => flag.get_id().to_string(),
        };
        let choices = flag.get_possible_values().into_iter();
        let choices = Vec::from_iter(choices.map(|it| it.get_name().to_owned()));
        let mut help = flag.get_help().map(ToString::to_string).unwrap_or_default();
        if flag.get_action().takes_values() && !choices.is_empty() {
            help += &format!(": {}", choices.join(", "));
        }
        if let [default] = flag.get_default_values() {
            help += &format!(" [default: {}]", default.display());
        }
        (spelling, (!flag.is_hide_set()).then_some(help))
    };
    let all = Command::command();
    let command = all.find_subcommand(command).into_iter();
    Vec::from_iter(command.flat_map(|it| it.get_arguments().map(describe)))
}
