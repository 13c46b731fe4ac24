//! How long a repair takes when bandwidth is the limit.

use std::fmt;
use std::ops::RangeInclusive;

use planaria_scheme::{Design, Scheme, Strategy};

use crate::cost::CodeSizes;
use crate::units::format_link_rate;
use crate::{LinkRates, ModelError, repair_cost};

/// The bytes a second that a link or a channel may have.
pub(crate) const RATES: RangeInclusive<f64> = 1.0..=1e18;

/// What limits transfers, and the size of the object that they carry. Each node may have a link,
/// which is one budget for sending and receiving together, and all may share one channel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link {
    rates: Option<LinkRates>,
    channel: Option<f64>,
    object_bytes: u64,
}

impl Link {
    /// The same link for every node, and no channel.
    pub fn new(bytes_per_second: f64, object_bytes: u64) -> Result<Self, ModelError> {
        let rates = LinkRates::uniform(bytes_per_second)?;
        Self::shared(Some(rates), None, object_bytes)
    }

    /// Links, a channel of so many bytes a second, or both. There must be something to send.
    pub fn shared(
        rates: Option<LinkRates>,
        channel: Option<f64>,
        object_bytes: u64,
    ) -> Result<Self, ModelError> {
        let is_limited = channel.map_or(rates.is_some(), |rate| RATES.contains(&rate));
        if !is_limited || object_bytes == 0 {
            return Err(ModelError::Link);
        }
        Ok(Self {
            rates,
            channel,
            object_bytes,
        })
    }

    /// The same links and channel, for an object of another size.
    pub fn with_object_bytes(self, object_bytes: u64) -> Result<Self, ModelError> {
        Self::shared(self.rates, self.channel, object_bytes)
    }

    /// The bandwidth that every node has: that of the slowest link, or of the channel if it is less.
    pub fn bytes_per_second(self) -> f64 {
        let slowest = self.rates.map_or(f64::INFINITY, |rates| rates.slowest());
        slowest.min(self.channel.unwrap_or(f64::INFINITY))
    }

    /// The nodes' links, unless only the channel limits them.
    pub fn rates(self) -> Option<LinkRates> {
        self.rates
    }

    /// The bytes a second of the channel that all transfers share, if there is one.
    pub fn channel(self) -> Option<f64> {
        self.channel
    }

    /// The bandwidth of each node, if that says it all: there is no mix and no channel.
    pub fn plain_rate(self) -> Option<f64> {
        self.rates?.single().filter(|_| self.channel.is_none())
    }

    /// The size of the object.
    pub fn object_bytes(self) -> u64 {
        self.object_bytes
    }

    /// The seconds that a repair at the threshold takes if no other runs. Each phase lasts as long
    /// as its busiest node needs on the slowest link, and the channel must carry all of the bytes.
    pub fn repair_time(self, design: Design) -> f64 {
        let on_channel = |rate| repair_cost(design) * self.object_bytes as f64 / rate;
        let on_links =
            |rates: LinkRates| busiest_traffic(design) * self.object_bytes as f64 / rates.slowest();
        let on_links = self.rates.map_or(0.0, on_links);
        on_links.max(self.channel.map_or(0.0, on_channel))
    }

    /// The seconds that one node needs to send or receive this many files' worth of bytes.
    pub(crate) fn time_for(self, files: f64) -> f64 {
        files * self.object_bytes as f64 / self.bytes_per_second()
    }
}

/// Names the links and the channel, as in "links of 1.0 MiB/s and a channel of 2.0 MiB/s".
impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let links = self.rates.map(|rates| format!("links of {rates}"));
        let channel = (self.channel).map(|rate| format!("a channel of {}", format_link_rate(rate)));
        f.pad(&Vec::from_iter(links.into_iter().chain(channel)).join(" and "))
    }
}

/// The traffic of each phase's busiest node, in files, summed over the phases.
fn busiest_traffic(design: Design) -> f64 {
    let CodeSizes { alpha, gamma } = CodeSizes::of(design);
    let (k, d) = (design.params().k(), design.params().d());
    let (tau, newcomers) = (design.tau(), design.newcomers());
    match design.scheme().strategy() {
        Strategy::Distributed if design.scheme() == Scheme::DRs => {
            busiest_downloads(newcomers, k, tau) * alpha
        }
        Strategy::Distributed => {
            let reconstructing = d.saturating_sub(tau);
            let regenerating = newcomers - reconstructing;
            busiest_downloads(reconstructing, k, tau) * alpha
                + busiest_downloads(regenerating, d, tau.max(d)) * gamma / d as f64
        }
        Strategy::Centralized => gamma + (newcomers - 1) as f64 * alpha,
        Strategy::Cooperative => {
            // γ = dβ + (g − 1)β′, and β is β′ at minimum storage but 2β′ at minimum bandwidth.
            let ratio = match design.scheme() {
                Scheme::DMbcr => 2.0,
                _ => 1.0,
            };
            let fellows = (design.group_size() - 1) as f64;
            let exchanged = gamma / (ratio * d as f64 + fellows);
            (busiest_downloads(newcomers, d, tau) * ratio + 2.0 * fellows) * exchanged
        }
    }
}

/// How many transfers the busiest node takes part in, when each newcomer downloads from `helpers`
/// nodes and the downloads are spread evenly over `live` ones.
fn busiest_downloads(newcomers: usize, helpers: usize, live: usize) -> f64 {
    if newcomers == 0 {
        return 0.0;
    }
    helpers.max((newcomers * helpers).div_ceil(live)) as f64
}
