//! The flags that take the model beyond the paper: bursts, and mixed thresholds.

use anyhow::Result;
use planaria_model::{Bursts, Conditions, Mix, Model, StartChances, Thresholds, Timing};
use planaria_scheme::Design;

use crate::exit::bad_arguments;
use crate::flags::{Schemes, SharedFlags, count};

#[derive(clap::Args, Clone, Copy, Debug)]
#[command(about = None, long_about = None)]
pub(crate) struct BurstFlag {
    /// Nodes depart this many at a time from the pool of --nodes; implies --timing continuing
    #[arg(long, value_name = "B", value_parser = count::<1_000_000>, allow_hyphen_values = true)]
    pub burst: Option<usize>,
}

impl BurstFlag {
    /// The model for each value of `--rho`, on a pool of `nodes`.
    pub(crate) fn models(
        self,
        flags: &SharedFlags,
        nodes: usize,
        object_bytes: u64,
    ) -> Result<Vec<Model>> {
        let mut flags = flags.clone();
        flags.timing = flags.timing.or(self.burst.map(|_| Timing::Continuing));
        let model = |conditions: Conditions| match self.burst {
            None => Ok(Model::from(conditions)),
            Some(size) => Bursts::of_size(size, nodes, conditions.rates().lambda())
                .and_then(|bursts| Model::with_bursts(conditions, bursts))
                .map_err(|error| bad_arguments(format!("--burst: {error}"))),
        };
        flags
            .conditions(object_bytes)?
            .into_iter()
            .map(model)
            .collect()
    }
}

#[derive(clap::Args, Clone, Debug)]
#[command(about = None, long_about = None)]
pub(crate) struct MixFlags {
    /// Start a repair at J live fragments with chance P, and at --tau always
    #[arg(long, value_name = "J:P[,J:P…]", allow_hyphen_values = true)]
    pub start_chance: Option<StartChances>,
    /// Choose the cheapest mix of thresholds that meets --min-mttdl
    #[arg(long, requires = "min_mttdl", conflicts_with = "start_chance")]
    pub mixed: bool,
}

impl MixFlags {
    pub(crate) fn is_given(&self) -> bool {
        self.mixed || self.start_chance.is_some()
    }

    /// Refuses a `--tau` that does not go with these flags.
    pub(crate) fn check(&self, flags: &SharedFlags) -> Result<()> {
        let refusal = match flags.tau.as_ref().unwrap_or(&Thresholds::Auto) {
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
        flags: &SharedFlags,
        model: &Model,
    ) -> Result<Vec<Mix>> {
        let by_name = matches!(flags.scheme, Some(Schemes::Listed(_)));
        let kept = |design: &&Design| {
            by_name || self.start_chance.is_none() || !design.scheme().fixes_threshold()
        };
        let mix = |&design: &Design| match flags.min_mttdl.filter(|_| self.mixed) {
            Some(floor) => model.choose_mix(design.scheme(), design.params(), flags.group, floor),
            None => model.predict_mix(design, self.start_chance.clone().unwrap_or_default()),
        };
        let mixes: Result<_, _> = designs.iter().filter(kept).map(mix).collect();
        mixes.map_err(bad_arguments)
    }
}
