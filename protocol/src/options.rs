//! How a user asks for an object to be kept: the shared flags, as a controller's defaults or as the
//! query parameters of a put.

mod defaults;

use std::fmt::Display;

use planaria_model::{Rates, StartChances, Thresholds, Timing, units};
use planaria_scheme::internal::Asked;
use planaria_scheme::{Design, Params, Scheme};
use serde::{Deserialize, Serialize};

use crate::mixing::Mixing;
use crate::threshold_options::{GivenRates, ThresholdOptions};

const DEFAULT_PARAMS: (usize, usize, usize) = (12, 6, 10);
const DEFAULT_REPLICAS: usize = 3;
const DEFAULT_FLOOR: f64 = 100.0 * units::YEAR;

/// What a put leaves out comes from the controller's options, and what those leave out is
/// `d-mbr`, (12,6,10), `auto`, `continuing` and a floor of 100 years. A default that does not fit
/// what the put does give is changed or passed over.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(into = "Sent", try_from = "Sent")]
#[non_exhaustive]
pub struct Options {
    /// The scheme.
    pub scheme: Option<Scheme>,
    /// The number of fragments.
    pub n: Option<usize>,
    /// The number of fragments that give the object back.
    pub k: Option<usize>,
    /// The number of helpers in a regeneration.
    pub d: Option<usize>,
    /// One threshold, `auto` or `eager`.
    pub tau: Option<Thresholds>,
    /// The size of a cooperative group.
    pub group: Option<usize>,
    /// The departure rate, in place of the estimate.
    pub lambda: Option<f64>,
    /// The repair rate, in place of the estimate.
    pub mu: Option<f64>,
    /// λ/μ.
    pub rho: Option<f64>,
    /// The timing under which `auto` compares costs.
    pub timing: Option<Timing>,
    /// The durability floor in seconds. Zero is none.
    pub min_mttdl: Option<f64>,
    /// Each node's bandwidth in bytes a second, from which `auto` works out μ.
    pub link: Option<f64>,
    /// The chances that a repair starts above a τ that is set.
    pub start_chance: Option<StartChances>,
    /// Whether `auto` chooses the cheapest mix of thresholds, and not the cheapest one.
    pub mixed: Option<bool>,
    /// How many fragments must be stored before a put is acknowledged, from k to n. The rest are
    /// made later. With none, all n must be.
    pub min_fragments: Option<usize>,
    /// The keys of the options that came from a bucket, and so give way as defaults do.
    inherited: Vec<&'static str>,
    /// That bucket's n, k and d, including any that the put overrides.
    bucket_params: [Option<usize>; 3],
}

/// Options as they are sent: their query parameters, and what they have from a bucket.
#[derive(Serialize, Deserialize)]
struct Sent(Vec<(String, String)>, Vec<String>, [Option<usize>; 3]);

impl From<Options> for Sent {
    fn from(options: Options) -> Self {
        let query = options.to_query().into_iter();
        let query = query.map(|(key, value)| (key.into(), value));
        let inherited = options.inherited.into_iter().map(String::from);
        Self(query.collect(), inherited.collect(), options.bucket_params)
    }
}

impl TryFrom<Sent> for Options {
    type Error = BadOptions;

    fn try_from(Sent(query, inherited, bucket_params): Sent) -> Result<Self, BadOptions> {
        let options = Self::from_query(&query)?;
        let mut keys = Vec::from(options.fields().map(|(key, _)| key));
        keys.retain(|key| inherited.iter().any(|it| it == key));
        Ok(Self {
            inherited: keys,
            bucket_params,
            ..options
        })
    }
}

/// Options that describe no way to keep an object.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[error("{0}")]
pub struct BadOptions(String);

impl BadOptions {
    /// Options that are bad for this reason.
    pub fn new(reason: impl Display) -> Self {
        Self(reason.to_string())
    }
}

impl Options {
    /// Checks that these options can serve as a controller's defaults.
    pub fn check(&self) -> Result<(), BadOptions> {
        self.check_over(&Self::default())
    }

    /// Checks these options and the `defaults` together, as they stand.
    fn check_over(&self, defaults: &Self) -> Result<(), BadOptions> {
        let (design, policy) = self.resolve_over(defaults)?;
        self.least_stored(defaults, design.params())?;
        self.mixing_over(defaults, design, policy).map(drop)
    }

    /// Reads the query parameters of a put.
    #[doc(hidden)]
    pub fn from_query(pairs: &[(String, String)]) -> Result<Self, BadOptions> {
        let mut options = Self::default();
        for (key, value) in pairs {
            let set = options.set(&key.replace('_', "-"), value);
            set.map_err(|error| BadOptions::new(format!("query parameter {key:?}: {error}")))?;
        }
        let scheme = pairs.iter().rfind(|(key, _)| key == "scheme");
        if scheme.is_some_and(|(_, name)| Self::names_replicas(name)) {
            options.set_replicas()?;
        }
        Ok(options)
    }

    /// Whether this is the name of whole copies, which stands wherever a scheme's does.
    #[doc(hidden)]
    pub fn names_replicas(name: &str) -> bool {
        name.trim().eq_ignore_ascii_case("replicas")
    }

    /// Asks for n whole copies, or three if n is not set. They are Reed–Solomon with k = d = 1.
    pub fn set_replicas(&mut self) -> Result<(), BadOptions> {
        if [self.k, self.d].into_iter().flatten().any(|it| it != 1) {
            return Err(BadOptions::new(
                "replicas are whole copies, so k and d are 1: give only their number, as n",
            ));
        }
        (self.scheme, self.k, self.d) = (Some(Scheme::DRs), Some(1), Some(1));
        self.n.get_or_insert(DEFAULT_REPLICAS);
        Ok(())
    }

    fn set(&mut self, key: &str, value: &str) -> Result<(), Box<dyn std::error::Error>> {
        match key {
            "scheme" if Self::names_replicas(value) => {}
            "scheme" => self.scheme = Some(value.parse()?),
            "n" => self.n = Some(value.parse()?),
            "k" => self.k = Some(value.parse()?),
            "d" => self.d = Some(value.parse()?),
            "tau" => self.tau = Some(value.parse()?),
            "group" => self.group = Some(value.parse()?),
            "lambda" => self.lambda = Some(units::parse_rate(value)?),
            "mu" => self.mu = Some(units::parse_rate(value)?),
            "rho" => self.rho = Some(value.parse()?),
            "timing" => self.timing = Some(value.parse()?),
            "min-mttdl" => self.min_mttdl = Some(units::parse_duration(value)?),
            "link" => self.link = Some(units::parse_link_rate(value)?),
            "start-chance" => self.start_chance = Some(value.parse()?),
            "mixed" => self.mixed = Some(value.parse()?),
            "min-fragments" => self.min_fragments = Some(value.parse()?),
            _ => {
                let known = self.fields().map(|(key, _)| key).join(", ");
                return Err(format!("unknown; choose from {known}").into());
            }
        }
        Ok(())
    }

    /// The query parameters of a put.
    pub fn to_query(&self) -> Vec<(&'static str, String)> {
        let fields = self.fields().into_iter();
        fields
            .filter_map(|(key, value)| Some((key, value?)))
            .collect()
    }

    fn fields(&self) -> [(&'static str, Option<String>); 15] {
        fn text(value: &Option<impl Display>) -> Option<String> {
            value.as_ref().map(ToString::to_string)
        }
        [
            ("scheme", text(&self.scheme)),
            ("n", text(&self.n)),
            ("k", text(&self.k)),
            ("d", text(&self.d)),
            ("tau", text(&self.tau)),
            ("group", text(&self.group)),
            ("lambda", text(&self.lambda)),
            ("mu", text(&self.mu)),
            ("rho", text(&self.rho)),
            ("timing", text(&self.timing)),
            ("min-mttdl", text(&self.min_mttdl)),
            ("link", text(&self.link)),
            ("start-chance", text(&self.start_chance)),
            ("mixed", text(&self.mixed)),
            ("min-fragments", text(&self.min_fragments)),
        ]
    }

    /// The rates that these options fix. λ alone leaves μ to be measured.
    pub fn rates(&self) -> Result<GivenRates, BadOptions> {
        let both = Rates::resolve(self.lambda, self.mu, self.rho).map_err(BadOptions::new)?;
        Ok(GivenRates {
            lambda: both.map(Rates::lambda),
            mu: self.mu.or(self.rho.and(both).map(Rates::mu)),
        })
    }

    /// The design, at the eager threshold unless another is asked for, and the policy that may
    /// move it. The controller's own rates stay out of the policy: they describe the cluster, and
    /// may change while the object lives.
    pub fn resolve(&self, defaults: &Self) -> Result<(Design, ThresholdOptions), BadOptions> {
        let (own, defaults) = self.reconcile(defaults);
        own.resolve_over(&defaults)
    }

    fn scheme_over(&self, defaults: &Self) -> Scheme {
        self.scheme.or(defaults.scheme).unwrap_or(Scheme::DMbr)
    }

    /// (n,k,d), with `usual` fitted to these options and to the design that `defaults` complete.
    fn params_over(
        &self,
        defaults: &Self,
        usual: (usize, usize, usize),
    ) -> Result<Params, BadOptions> {
        let asked = Asked {
            params: [self.n, self.k, self.d],
            schemes: &[self.scheme_over(defaults)],
            tau: match self.tau.as_ref().or(defaults.tau.as_ref()) {
                Some(Thresholds::Listed(taus)) => taus.first().copied(),
                _ => None,
            },
            group: self.group.or(defaults.group),
            needs_code: true,
        };
        asked.params(usual).map_err(BadOptions::new)
    }

    /// The (n,k,d) of a put that has these options as its defaults, and gives none itself.
    fn usual_params(&self) -> (usize, usize, usize) {
        let (n, k, d) = DEFAULT_PARAMS;
        match self.params_over(&Self::default(), DEFAULT_PARAMS) {
            Ok(params) => (params.n(), params.k(), params.d()),
            Err(_) => (
                self.n.unwrap_or(n),
                self.k.unwrap_or(k),
                self.d.unwrap_or(d),
            ),
        }
    }

    fn resolve_over(&self, defaults: &Self) -> Result<(Design, ThresholdOptions), BadOptions> {
        let scheme = self.scheme_over(defaults);
        let params = self.params_over(defaults, defaults.usual_params())?;
        let group = self.group.or(defaults.group);
        let asked = self.tau.as_ref().or(defaults.tau.as_ref());
        let asked = asked.unwrap_or(&Thresholds::Auto);
        let design = match asked {
            Thresholds::Listed(taus) if taus.len() == 1 => {
                Design::new(scheme, params, taus[0], group)
            }
            Thresholds::Auto | Thresholds::Eager => Design::each_threshold(scheme, params, group)
                .next_back()
                .map_or_else(|| Design::new(scheme, params, params.d(), group), Ok),
            _ => {
                return Err(BadOptions::new(
                    "an object has one threshold: tau must be a number, auto or eager",
                ));
            }
        };
        let design = design.map_err(BadOptions::new)?;
        design.has_code().map_err(BadOptions::new)?;
        let floor = self.min_mttdl.or(defaults.min_mttdl);
        let timing = self.timing.or(defaults.timing);
        let policy = ThresholdOptions {
            auto: *asked == Thresholds::Auto,
            floor: floor.unwrap_or(DEFAULT_FLOOR),
            timing: timing.unwrap_or(Timing::Continuing),
            rates: self.rates()?,
            link: self.link.or(defaults.link),
        };
        policy.timing.check(scheme).map_err(BadOptions::new)?;
        Ok((design, policy))
    }

    /// How many fragments a put needs stored. A default that was meant for another code is brought
    /// within what this one allows.
    pub fn least_stored(&self, defaults: &Self, params: Params) -> Result<usize, BadOptions> {
        let (k, n) = (params.k(), params.n());
        match self.min_fragments {
            Some(own) if (k..=n).contains(&own) => Ok(own),
            Some(least) if self.inherited.contains(&"min-fragments") => Ok(least.clamp(k, n)),
            Some(own) => Err(BadOptions::new(format!(
                "min-fragments is {own}, and must be from k = {k} to n = {n}"
            ))),
            None => Ok(defaults.min_fragments.map_or(n, |least| least.clamp(k, n))),
        }
    }

    /// How thresholds are mixed, given what [`resolve`](Self::resolve) made of these options. A put
    /// that says anything of its threshold takes nothing of this from the defaults.
    pub fn mixing(
        &self,
        defaults: &Self,
        design: Design,
        policy: ThresholdOptions,
    ) -> Result<Mixing, BadOptions> {
        let (own, defaults) = self.reconcile(defaults);
        own.mixing_over(&defaults, design, policy)
    }

    fn mixing_over(
        &self,
        defaults: &Self,
        design: Design,
        policy: ThresholdOptions,
    ) -> Result<Mixing, BadOptions> {
        let own = self.tau.is_some() || self.start_chance.is_some() || self.mixed.is_some();
        let source = if own { self } else { defaults };
        let refusal = match (source.start_chance.clone(), source.mixed, policy.auto) {
            (None, Some(true), true) => return Ok(Mixing::Cheapest),
            (_, Some(true), _) => "mixed chooses the thresholds itself: drop tau and start-chance",
            (Some(_), _, true) => "start-chance needs the tau at which repair always starts",
            (chances, ..) => {
                let chances = chances.unwrap_or_default();
                chances.check(design).map_err(BadOptions::new)?;
                let mixing = Mixing::Given(chances);
                if mixing.to_bytes().len() <= Mixing::MAX_BYTES {
                    return Ok(mixing);
                }
                "start-chance is too long to store: give fewer chances, or fewer digits"
            }
        };
        Err(BadOptions::new(refusal))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    pub(super) fn query(text: &str) -> Result<Options, BadOptions> {
        let pairs = text.split('&').filter_map(|pair| pair.split_once('='));
        let pairs: Vec<_> = pairs
            .map(|(key, value)| (key.into(), value.into()))
            .collect();
        Options::from_query(&pairs)
    }

    #[test]
    fn options_survive_the_trip_through_a_query() {
        let text = "scheme=D-MBCR&n=9&k=4&d=6&tau=7&group=2&lambda=6/h&mu=2&timing=fixed\
                    &min_mttdl=100y&link=1MB/s";
        let options = query(text).unwrap();
        let pairs: Vec<_> = options
            .to_query()
            .into_iter()
            .map(|(k, v)| (k.into(), v))
            .collect();
        assert_eq!(pairs.len(), 11);
        assert_eq!(Options::from_query(&pairs), Ok(options));
    }

    #[test]
    fn options_are_sent_with_what_they_have_from_a_bucket() {
        let bucket = query("n=9&k=4&tau=7&start-chance=8:0.1&lambda=6/h").unwrap();
        let options = query("k=5&min-mttdl=0")
            .unwrap()
            .in_bucket(&bucket)
            .unwrap();
        let sent = postcard::to_stdvec(&options).unwrap();
        assert_eq!(postcard::from_bytes(&sent), Ok(options));
    }

    #[test]
    fn a_put_overrides_the_defaults_one_by_one() {
        let defaults = query("scheme=c-msr&n=14&tau=8").unwrap();
        let (design, policy) = query("k=7").unwrap().resolve(&defaults).unwrap();
        assert_eq!(design.params(), Params::new(14, 7, 10).unwrap());
        assert_eq!(
            (design.scheme(), design.tau(), policy.auto),
            (Scheme::CMsr, 8, false)
        );
    }

    #[test]
    fn bad_options_say_what_would_do() {
        for (text, expected) in [
            ("shceme=d-rs", "choose from scheme, n"),
            ("start-chance=8:0.5", "needs the tau"),
            ("tau=8&start-chance=8:0.5", "8"),
            ("tau=7&mixed=true", "drop tau"),
            ("n=8&d=10", "d must be from 6 to 7"),
            ("min-fragments=5", "from k = 6 to n = 12"),
            ("k=2&scheme=replicas", "k and d are 1"),
            ("tau=12", "from 6 to 11"),
            ("tau=all", "a number, auto or eager"),
            ("scheme=d-mbcr&d=10&group=5", "choose from 1, 2"),
            ("scheme=c-mbmr&k=6&d=6", "needs d > k"),
        ] {
            let error = query(text).and_then(|options| options.check()).unwrap_err();
            assert!(error.to_string().contains(expected), "{text}: {error}");
        }
    }
}
