//! The options that every command shares. None has a default here, so that each command can
//! supply its own and can tell what the user gave.

use std::str::FromStr;

use anyhow::Result;
use planaria_model::{
    Bursts, Conditions, Link, LinkRates, Model, ModelError, Rates, Thresholds, Timing, units,
};
use planaria_scheme::internal::Asked;
use planaria_scheme::{Design, DesignError, Params, Scheme};

use super::{check_range, parse_ratio, refuse_if};
use crate::error::bad_arguments;
use crate::{Error, Monitor, PutOptions};

/// ρ where a command needs rates and the user gave none.
const DEFAULT_RHO: f64 = 1e-4;

// Values may start with a hyphen so that a negative number is not taken for a flag.
/// What the model is asked about: the code, the threshold and the rates.
#[derive(clap::Args, Clone, Debug, Default)]
#[non_exhaustive]
pub struct ModelOptions {
    /// d-rs, d-msr, d-mbr, c-rs, c-msr, c-mbr, d-mscr, d-mbcr, c-msmr, c-mbmr, all, or replicas for -n
    /// whole copies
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
    /// Each node's bandwidth, such as 10MB/s, or a mix such as 20Mbit/s:70%,2Mbit/s:30%; it sets the
    /// repair time in place of mu
    #[arg(long, value_name = "RATE[:SHARE,…]", allow_hyphen_values = true)]
    pub link: Option<LinkRates>,
    /// The bandwidth of one medium that all transfers share, such as 20Mbit/s; it also replaces mu
    #[arg(long, value_name = "RATE", value_parser = units::parse_link_rate)]
    #[arg(allow_hyphen_values = true)]
    pub channel: Option<f64>,
}

/// The schemes that a user asks for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Schemes {
    /// All ten, less those that cannot run as asked.
    All,
    /// These, in the order given and without repeats.
    Listed(Vec<Scheme>),
    /// n whole copies, which are `d-rs` with k = d = 1.
    Replicas,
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

impl ModelOptions {
    /// Refuses the values that no flag could have given, and that nothing else checks.
    pub(crate) fn check(&self) -> Result<()> {
        check_range("--min-mttdl", self.min_mttdl, units::parse_duration)?;
        let is_empty = self.scheme == Some(Schemes::Listed(Vec::new()));
        refuse_if(is_empty, "--scheme needs at least one scheme")
    }

    /// Whether links or a channel decide how long a repair takes.
    pub(crate) fn limits_bandwidth(&self) -> bool {
        self.link.is_some() || self.channel.is_some()
    }

    /// Whether the schemes were asked for by name, and not as `all` or by default.
    pub(crate) fn names_schemes(&self) -> bool {
        self.scheme.as_ref().is_some_and(|it| *it != Schemes::All)
    }

    /// n, k and d, where they were given or follow from `--scheme replicas`.
    #[doc(hidden)]
    pub fn given_params(&self) -> Result<[Option<usize>; 3]> {
        let mut given = PutOptions::default();
        (given.n, given.k, given.d) = (self.n, self.k, self.d);
        if self.scheme == Some(Schemes::Replicas) {
            given.set_replicas().map_err(bad_arguments)?;
        }
        Ok([given.n, given.k, given.d])
    }

    /// (n, k, d), with the defaults fitted to what was given.
    pub(crate) fn params(&self, defaults: &Defaults) -> Result<Params> {
        let asked = Asked {
            params: self.given_params()?,
            // A scheme that was not named is left out if it cannot run, and so moves nothing.
            schemes: match &self.scheme {
                Some(Schemes::Listed(schemes)) => schemes,
                _ => &[],
            },
            tau: match &self.tau {
                Some(Thresholds::Listed(taus)) => taus.iter().copied().min(),
                _ => None,
            },
            group: self.group,
            needs_code: defaults.needs_code,
        };
        asked.params(defaults.params).map_err(bad_arguments)
    }

    /// Takes all of `--nodes` as n, if n was not given and its default would need more nodes.
    pub(crate) fn fit_to_nodes(&mut self, defaults: &Defaults, nodes: Option<usize>) {
        let needs_more = |&nodes: &usize| {
            let unfitted = self.params(defaults);
            unfitted.is_ok_and(|params| params.n() > nodes) && self.k.max(self.d) < Some(nodes)
        };
        self.n = self
            .n
            .or(nodes.filter(|&nodes| nodes >= 2).filter(needs_more));
    }

    /// The conditions for each value of `--rho`, which is 1e-4 unless the flags say otherwise.
    /// The timing is `fixed` by default. `object_bytes` matters only with `--link` or `--channel`.
    pub(crate) fn conditions(&self, object_bytes: u64) -> Result<Vec<Conditions>> {
        let rhos: Vec<_> = match (self.rho.as_slice(), self.lambda) {
            ([], None) => vec![Some(DEFAULT_RHO)],
            ([], Some(_)) => vec![None],
            (rhos, _) => rhos.iter().copied().map(Some).collect(),
        };
        let link = || Link::shared(self.link, self.channel, object_bytes);
        let link = self.limits_bandwidth().then(link);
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

    /// The model for each value of `--rho`, where nodes depart `burst` at a time from a pool of `nodes`.
    pub(crate) fn models(
        &self,
        burst: Option<usize>,
        nodes: usize,
        object_bytes: u64,
    ) -> Result<Vec<Model>> {
        let mut options = self.clone();
        options.timing = self.timing.or(burst.map(|_| Timing::Continuing));
        let model = |conditions: Conditions| match burst {
            None => Ok(Model::from(conditions)),
            Some(size) => Bursts::of_size(size, nodes, conditions.rates().lambda())
                .and_then(|bursts| Model::with_bursts(conditions, bursts))
                .map_err(|error| bad_arguments(format!("--burst: {error}"))),
        };
        let conditions = options.conditions(object_bytes)?;
        conditions.into_iter().map(model).collect()
    }

    /// Sets the one timing under which departures go on during a repair, as they do `when`.
    pub(crate) fn require_continuing(&mut self, when: &str) -> Result<()> {
        let timing = *self.timing.get_or_insert(Timing::Continuing);
        refuse_if(
            timing != Timing::Continuing,
            format_args!(
                "departures {when} do not pause for a repair, so the timing must be continuing, \
                 not {timing}"
            ),
        )
    }

    /// Expands schemes × thresholds. A combination that does not exist is left out when `all`
    /// brought it in, and is an error when it was asked for by name or when nothing else is left.
    pub(crate) fn designs(
        &self,
        defaults: &Defaults,
        model: &Model,
        monitor: &Monitor,
    ) -> Result<Vec<Design>> {
        let params = self.params(defaults)?;
        let schemes = self.scheme.as_ref().unwrap_or(&defaults.schemes);
        let thresholds = self.tau.as_ref().unwrap_or(&defaults.tau);
        let by_name = self.names_schemes();
        let (mut designs, mut refusals) = (Vec::new(), Vec::new());
        let with_code = |design: Design| match design.has_code() {
            Err(refusal) if defaults.needs_code => Err(refusal.into()),
            _ => Ok(design),
        };
        for &scheme in schemes.as_slice() {
            for design in self.expand(scheme, params, thresholds, model, monitor) {
                match design.and_then(with_code) {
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
        let no_code = ModelError::Design(DesignError::NoCode);
        if refusals.contains(&no_code) {
            monitor.warn(format_args!("left out: {no_code}"));
        }
        Ok(designs)
    }

    fn expand(
        &self,
        scheme: Scheme,
        params: Params,
        thresholds: &Thresholds,
        model: &Model,
        monitor: &Monitor,
    ) -> Vec<Result<Design, ModelError>> {
        if let Err(refusal) = model.conditions().timing().check(scheme) {
            return vec![Err(refusal)];
        }
        let cheapest = || {
            let choice = model.choose_threshold(scheme, params, self.group, self.min_mttdl)?;
            let (design, mttdl) = (choice.prediction.design, choice.prediction.mttdl);
            if !choice.meets_floor {
                monitor.warn(format_args!(
                    "no threshold of {scheme} at {params} meets --min-mttdl; the safest is \
                     tau = {}, with {mttdl}. Raise n or lower k",
                    design.tau()
                ));
            }
            Ok(design)
        };
        let mut valid = Design::each_threshold(scheme, params, self.group);
        let designs: Vec<_> = match thresholds {
            Thresholds::Listed(taus) => taus
                .iter()
                .map(|&tau| Ok(Design::new(scheme, params, tau, self.group)?))
                .collect(),
            Thresholds::All => valid.map(Ok).collect(),
            Thresholds::Eager => valid.next_back().into_iter().map(Ok).collect(),
            Thresholds::Auto => vec![cheapest()],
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
}

impl Schemes {
    /// The schemes, in the order in which to report them.
    pub fn as_slice(&self) -> &[Scheme] {
        match self {
            Self::All => &Scheme::ALL,
            Self::Listed(schemes) => schemes,
            Self::Replicas => &[Scheme::DRs],
        }
    }
}

impl FromStr for Schemes {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        if PutOptions::names_replicas(text) {
            return Ok(Self::Replicas);
        }
        if text.trim().eq_ignore_ascii_case("all") {
            return Ok(Self::All);
        }
        let mut schemes = Vec::new();
        for name in text.split(',') {
            let refusal = |unknown| match PutOptions::names_replicas(name) {
                true => "replicas have their own n, k and d, so name them alone: a report sets \
                         them beside other schemes"
                    .into(),
                false => format!("{unknown}, or replicas"),
            };
            let scheme = (name.parse::<Scheme>()).map_err(|it| Error::BadOptions(refusal(it)))?;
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
