//! The options that mix thresholds.

use anyhow::Result;
use planaria_model::{Mix, Model, StartChances, Thresholds};
use planaria_scheme::Design;

use super::ModelOptions;
use crate::error::bad_arguments;

/// Repairs that start at one of several thresholds, by chance.
#[derive(clap::Args, Clone, Debug, Default)]
#[non_exhaustive]
pub struct MixOptions {
    /// Start a repair at J live fragments with chance P, and at --tau always
    #[arg(long, value_name = "J:P[,J:P…]", allow_hyphen_values = true)]
    pub start_chance: Option<StartChances>,
    /// Choose the cheapest mix of thresholds that meets --min-mttdl
    #[arg(long, requires = "min_mttdl", conflicts_with = "start_chance")]
    pub mixed: bool,
}

impl MixOptions {
    pub(crate) fn is_given(&self) -> bool {
        self.mixed || self.start_chance.is_some()
    }

    /// Refuses the `options` that do not go with these.
    pub(crate) fn check(&self, options: &ModelOptions) -> Result<()> {
        let refusal = match options.tau.as_ref().unwrap_or(&Thresholds::Auto) {
            _ if self.mixed && (options.min_mttdl.is_none() || self.start_chance.is_some()) => {
                "--mixed needs --min-mttdl, and cannot be used with --start-chance"
            }
            Thresholds::Listed(_) if !self.mixed => return Ok(()),
            Thresholds::Auto if self.start_chance.is_none() => return Ok(()),
            _ if self.mixed => "--mixed chooses the thresholds itself: drop --tau",
            _ if self.start_chance.is_some() => {
                "--start-chance needs the threshold at which repair always starts: add --tau, as \
                 in --tau 7 --start-chance 8:0.5"
            }
            _ => return Ok(()),
        };
        Err(bad_arguments(refusal))
    }

    /// The figures of each design, mixed as asked. Where `--scheme all` brought in a code that
    /// cannot follow `--start-chance`, it is left out.
    pub(crate) fn apply(
        &self,
        designs: &[Design],
        options: &ModelOptions,
        model: &Model,
    ) -> Result<Vec<Mix>> {
        let by_name = options.names_schemes();
        let kept = |design: &&Design| {
            by_name || self.start_chance.is_none() || !design.scheme().fixes_threshold()
        };
        let mix = |&design: &Design| match options.min_mttdl.filter(|_| self.mixed) {
            Some(floor) => model.choose_mix(design.scheme(), design.params(), options.group, floor),
            None => model.predict_mix(design, self.start_chance.clone().unwrap_or_default()),
        };
        let mixes: Result<_, _> = designs.iter().filter(kept).map(mix).collect();
        mixes.map_err(bad_arguments)
    }
}
