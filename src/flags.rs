//! The flags that several commands share. None has a default here, so that each command can
//! supply its own and can tell what the user gave.

use std::str::FromStr;

use anyhow::Result;
use planaria_controller::Options;
use planaria_model::{Conditions, Link, Model, ModelError, Rates, Thresholds, Timing, units};
use planaria_scheme::{Design, DesignError, Params, Scheme, UnknownScheme};

use crate::exit::bad_arguments;
use crate::output;

/// ρ where a command needs rates and the user gave none.
const DEFAULT_RHO: f64 = 1e-4;

/// What to store with, and under which conditions. Values may start with a hyphen so that a
/// negative number gets its valid range and is not taken for a flag.
#[derive(clap::Args, Clone, Debug, Default)]
#[command(about = None, long_about = None)]
pub(crate) struct SharedFlags {
    /// d-rs, d-msr, d-mbr, c-rs, c-msr, c-mbr, d-mscr, d-mbcr, c-msmr, c-mbmr, or all
    #[arg(long, value_name = "S[,S…]|all")]
    pub scheme: Option<Schemes>,
    /// Fragments stored, each on its own node
    #[arg(short, value_parser = parse_count, allow_hyphen_values = true)]
    pub n: Option<usize>,
    /// Fragments that give the file back
    #[arg(short, value_parser = parse_count, allow_hyphen_values = true)]
    pub k: Option<usize>,
    /// Helpers in a regeneration, from k to n − 1
    #[arg(short, value_parser = parse_count, allow_hyphen_values = true)]
    pub d: Option<usize>,
    /// Repair when this many fragments are left; auto is the cheapest and eager is n − 1
    #[arg(long, value_name = "N[,N…]|auto|eager|all", allow_hyphen_values = true)]
    pub tau: Option<Thresholds>,
    /// Newcomers that work together in a cooperative repair; it must divide n − tau
    #[arg(long, value_name = "G", value_parser = parse_count, allow_hyphen_values = true)]
    pub group: Option<usize>,
    /// Departure rate of each node, such as 1e-4 (a second), 6/h or 1/30min
    #[arg(long, value_name = "RATE", value_parser = units::parse_rate, allow_hyphen_values = true)]
    pub lambda: Option<f64>,
    /// Repair rate: one over the mean time of a repair
    #[arg(long, value_name = "RATE", value_parser = units::parse_rate, allow_hyphen_values = true)]
    pub mu: Option<f64>,
    /// lambda / mu; give any two of the three
    #[arg(long, value_name = "RATIO", value_parser = parse_ratio, value_delimiter = ',')]
    #[arg(allow_hyphen_values = true)]
    pub rho: Vec<f64>,
    /// How repairs and departures interleave: fixed, parallel, floored or continuing
    #[arg(long)]
    pub timing: Option<Timing>,
    /// Choose only thresholds whose mean time to data loss is at least this, such as 100y
    #[arg(long, value_name = "DURATION", value_parser = units::parse_duration)]
    #[arg(allow_hyphen_values = true)]
    pub min_mttdl: Option<f64>,
    /// Each node's bandwidth, such as 10MB/s or 100Mbit/s; it sets the repair time in place of mu
    #[arg(long, value_name = "RATE", value_parser = units::parse_link_rate)]
    #[arg(allow_hyphen_values = true)]
    pub link: Option<f64>,
}

/// The schemes that a user asks for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Schemes {
    /// All ten, less those that cannot run as asked.
    All,
    /// These, in the order given and without repeats.
    Listed(Vec<Scheme>),
}

/// What a command uses where the user is silent.
#[derive(Clone, Debug)]
pub(crate) struct Defaults {
    pub schemes: Schemes,
    pub params: (usize, usize, usize),
    pub tau: Thresholds,
    /// Whether the command moves real bytes, and so must refuse a design that has no code.
    pub needs_code: bool,
}

impl Defaults {
    /// The paper's example: every scheme at (30,20,25), each at its τ*.
    pub(crate) const PAPER: Self = Self {
        schemes: Schemes::All,
        params: (30, 20, 25),
        tau: Thresholds::Auto,
        needs_code: true,
    };
}

impl SharedFlags {
    /// (n, k, d). When the trouble is a default that no longer fits, the error names its flag.
    pub(crate) fn params(&self, defaults: (usize, usize, usize)) -> Result<Params> {
        let given = [self.n, self.k, self.d];
        let values = [
            self.n.unwrap_or(defaults.0),
            self.k.unwrap_or(defaults.1),
            self.d.unwrap_or(defaults.2),
        ];
        Params::new(values[0], values[1], values[2]).map_err(|_| {
            // The defaults are to blame if the loosest values in their place would do.
            let k = self.k.unwrap_or(1);
            let d = self.d.unwrap_or(k);
            let roomy_n = defaults
                .0
                .max(k.max(d).saturating_add(1))
                .min(Params::MAX_N);
            match Params::new(self.n.unwrap_or(roomy_n), k, d) {
                Ok(_) => bad_arguments(unfit_defaults(given, values)),
                Err(error) => bad_arguments(error),
            }
        })
    }

    /// How a cluster is to keep an object. What the user left out stays out, for the controller
    /// to fill in.
    pub(crate) fn options(&self) -> Result<Options> {
        fn one<T: Copy>(flag: &str, values: &[T]) -> Result<Option<T>> {
            match values {
                [] | [_] => Ok(values.first().copied()),
                _ => Err(bad_arguments(format!("{flag} takes one value here"))),
            }
        }
        let mut options = Options::default();
        let schemes = self.scheme.as_ref().map_or(&[][..], Schemes::as_slice);
        (options.scheme, options.rho) = (one("--scheme", schemes)?, one("--rho", &self.rho)?);
        (options.n, options.k, options.d) = (self.n, self.k, self.d);
        (options.tau, options.group) = (self.tau.clone(), self.group);
        (options.lambda, options.mu, options.link) = (self.lambda, self.mu, self.link);
        (options.timing, options.min_mttdl) = (self.timing, self.min_mttdl);
        Ok(options)
    }

    /// The conditions for each value of `--rho`, which is 1e-4 unless the flags say otherwise.
    /// The timing is `fixed` by default. `object_bytes` matters only with `--link`.
    pub(crate) fn conditions(&self, object_bytes: u64) -> Result<Vec<Conditions>> {
        let rhos: Vec<_> = match (self.rho.as_slice(), self.lambda) {
            ([], None) => vec![Some(DEFAULT_RHO)],
            ([], Some(_)) => vec![None],
            (rhos, _) => rhos.iter().copied().map(Some).collect(),
        };
        let link = self.link.map(|rate| Link::new(rate, object_bytes));
        let link = link.transpose().map_err(bad_arguments)?;
        let mut all = Vec::new();
        for rho in rhos {
            let rates = Rates::resolve(self.lambda, self.mu, rho).map_err(bad_arguments)?;
            all.extend(rates.map(|rates| {
                let conditions = Conditions::new(rates, self.timing.unwrap_or(Timing::Fixed));
                link.map_or(conditions, |link| conditions.with_link(link))
            }));
        }
        Ok(all)
    }

    /// Expands schemes × thresholds. A combination that does not exist is left out when `all`
    /// brought it in, and is an error when it was asked for by name or when nothing else is left.
    pub(crate) fn designs(&self, defaults: &Defaults, model: &Model) -> Result<Vec<Design>> {
        let params = self.params(defaults.params)?;
        let schemes = self.scheme.as_ref().unwrap_or(&defaults.schemes);
        let thresholds = self.tau.as_ref().unwrap_or(&defaults.tau);
        let by_name = matches!(self.scheme, Some(Schemes::Listed(_)));
        let (mut designs, mut refusals) = (Vec::new(), Vec::new());
        for &scheme in schemes.as_slice() {
            for design in self.expand(scheme, params, thresholds, model) {
                match design.and_then(|design| with_code(design, defaults.needs_code)) {
                    Ok(design) => designs.push(design),
                    Err(refusal) if by_name => return Err(bad_arguments(refusal)),
                    Err(refusal) => refusals.push(refusal),
                }
            }
        }
        if let Thresholds::Listed(taus) = thresholds {
            for &tau in taus {
                // No scheme has more thresholds than d-rs.
                Design::new(Scheme::DRs, params, tau, None).map_err(bad_arguments)?;
            }
        }
        if let (None, Some(refusal)) = (designs.first(), refusals.first()) {
            return Err(bad_arguments(refusal));
        }
        if let Some(refusal) = refusals.iter().find(|refusal| is_no_code(refusal)) {
            output::warn(format_args!("left out: {refusal}"));
        }
        Ok(designs)
    }

    fn expand(
        &self,
        scheme: Scheme,
        params: Params,
        thresholds: &Thresholds,
        model: &Model,
    ) -> Vec<Result<Design, ModelError>> {
        if let Err(refusal) = model.conditions().timing().check(scheme) {
            return vec![Err(refusal)];
        }
        let mut valid = Design::each_threshold(scheme, params, self.group);
        let designs: Vec<_> = match thresholds {
            Thresholds::Listed(taus) => taus
                .iter()
                .map(|&tau| Ok(Design::new(scheme, params, tau, self.group)?))
                .collect(),
            Thresholds::All => valid.map(Ok).collect(),
            Thresholds::Eager => valid.next_back().into_iter().map(Ok).collect(),
            Thresholds::Auto => vec![self.cheapest(scheme, params, model)],
        };
        if designs.is_empty() {
            let group = self.group.unwrap_or_default();
            return vec![Err(ModelError::NoThreshold {
                scheme,
                params,
                group,
            })];
        }
        designs
    }

    fn cheapest(
        &self,
        scheme: Scheme,
        params: Params,
        model: &Model,
    ) -> Result<Design, ModelError> {
        let choice = model.choose_threshold(scheme, params, self.group, self.min_mttdl)?;
        let (design, mttdl) = (choice.prediction.design, choice.prediction.mttdl);
        if !choice.meets_floor {
            output::warn(format_args!(
                "no threshold of {scheme} at {params} meets --min-mttdl; the safest is tau = {}, \
                 with {mttdl}. Raise n or lower k",
                design.tau()
            ));
        }
        Ok(design)
    }
}

fn with_code(design: Design, needs_code: bool) -> Result<Design, ModelError> {
    if needs_code {
        design.has_code()?;
    }
    Ok(design)
}

fn is_no_code(refusal: &ModelError) -> bool {
    *refusal == ModelError::Design(DesignError::NoCode)
}

/// Names each flag whose default breaks 1 ≤ k ≤ d ≤ n − 1, with the values that would fit.
fn unfit_defaults([n, k, d]: [Option<usize>; 3], values: [usize; 3]) -> String {
    let lowest_d = d.or(k).unwrap_or(1);
    let highest_d = d.unwrap_or(n.unwrap_or(Params::MAX_N) - 1);
    let ranges = [
        ('n', n, lowest_d + 1..=Params::MAX_N),
        ('k', k, 1..=highest_d),
        ('d', d, lowest_d..=highest_d),
    ];
    let advice: Vec<_> = ranges
        .into_iter()
        .zip(values)
        .filter(|((_, given, range), value)| given.is_none() && !range.contains(value))
        .map(|((letter, _, range), value)| {
            let (low, high) = range.into_inner();
            format!("-{letter} from {low} to {high} (its default is {value})")
        })
        .collect();
    let [n, k, d] = values;
    format!(
        "(n,k,d) = ({n},{k},{d}) breaks 1 ≤ k ≤ d ≤ n − 1: add {}",
        advice.join(" and ")
    )
}

impl Schemes {
    /// The schemes, in the order in which to report them.
    pub(crate) fn as_slice(&self) -> &[Scheme] {
        match self {
            Self::All => &Scheme::ALL,
            Self::Listed(schemes) => schemes,
        }
    }
}

impl FromStr for Schemes {
    type Err = UnknownScheme;

    fn from_str(text: &str) -> Result<Self, UnknownScheme> {
        if text.trim().eq_ignore_ascii_case("all") {
            return Ok(Self::All);
        }
        let mut schemes = Vec::new();
        for name in text.split(',') {
            let scheme = name.parse()?;
            if !schemes.contains(&scheme) {
                schemes.push(scheme);
            }
        }
        Ok(Self::Listed(schemes))
    }
}

/// A count of fragments. Its range depends on the other flags, and is checked with them.
fn parse_count(text: &str) -> Result<usize, String> {
    let most = Params::MAX_N;
    let refusal =
        |_| format!("{text:?} is not a count: it must be a whole number from 1 to {most}");
    text.trim().parse().map_err(refusal)
}

/// A whole number from 1 to `MOST`.
pub(crate) fn count<const MOST: usize>(text: &str) -> Result<usize, String> {
    let count = text
        .trim()
        .parse()
        .ok()
        .filter(|count| (1..=MOST).contains(count));
    count.ok_or_else(|| {
        format!("{text:?} is out of range: it must be a whole number from 1 to {MOST}")
    })
}

/// A positive number without a unit.
pub(crate) fn parse_ratio(text: &str) -> Result<f64, String> {
    let ratio = text.trim().parse().ok();
    ratio
        .filter(|ratio: &f64| ratio.is_finite() && *ratio > 0.0)
        .ok_or_else(|| format!("{text:?} is not a ratio: it must be greater than 0 and finite"))
}
