//! `--repair-every`, which `predict` and `experiment` share.

use anyhow::Result;
use planaria_model::{ModelError, Rates, Thresholds, units};
use planaria_scheme::Design;

use super::{MixOptions, ModelOptions, check_range, refuse_if};
use crate::error::bad_arguments;

/// The seconds between periodic repairs.
pub fn parse_repair_period(text: &str) -> Result<f64, String> {
    let period = units::parse_duration(text).ok();
    let period = period.filter(|period| (Rates::MIN..=Rates::MAX).contains(period));
    period.ok_or_else(|| format!("{text:?} is not a period: it must be above 0, such as 50s or 2h"))
}

/// If there are `periods`, refuses the options that they take the place of. The threshold becomes
/// n − 1, since one missing fragment is enough for a periodic repair.
pub(crate) fn settle(periods: &[f64], options: &mut ModelOptions, mix: &MixOptions) -> Result<()> {
    for &period in periods {
        check_range("--repair-every", Some(period), parse_repair_period)?;
    }
    if !periods.is_empty() {
        refuse_if(
            options.tau.is_some() || mix.is_given(),
            "--repair-every takes the place of a threshold: drop --tau, --start-chance and --mixed",
        )?;
        options.tau = Some(Thresholds::Eager);
    }
    Ok(())
}

/// Each design with each period. A code that is built for one threshold is left out, unless it was
/// asked for by name.
pub(crate) fn expand(
    periods: &[f64],
    designs: &[Design],
    options: &ModelOptions,
) -> Result<Vec<(Design, f64)>> {
    let mut pairs = Vec::new();
    for &design in designs {
        if !design.scheme().fixes_threshold() {
            pairs.extend(periods.iter().map(|&period| (design, period)));
        } else if options.names_schemes() {
            return Err(bad_arguments(ModelError::PeriodicScheme(design.scheme())));
        }
    }
    Ok(pairs)
}
