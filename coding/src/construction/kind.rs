//! Which construction serves which design, and the names under which they are stored.

use planaria_scheme::{Design, Scheme};
use serde::{Deserialize, Serialize};

use super::Construction;
use super::layered::Layered;
use super::mbcr::Mbcr;
use super::mbr::Mbr;
use super::msr::Msr;
use super::network::Network;
use super::reed_solomon::ReedSolomon;
use crate::error::{Error, Result, ensure};

/// A construction. It is serialized as its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "&str", try_from = "String")]
pub(crate) enum Kind {
    ReedSolomon,
    ProductMatrixMbr,
    ProductMatrixMsr,
    WangZhang,
    LiWangHuYe,
    Network,
}

impl Kind {
    /// In order of preference.
    const ALL: [Self; 6] = [
        Self::ReedSolomon,
        Self::ProductMatrixMbr,
        Self::ProductMatrixMsr,
        Self::WangZhang,
        Self::LiWangHuYe,
        Self::Network,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::ReedSolomon => "reed-solomon",
            Self::ProductMatrixMbr => "product-matrix-mbr",
            Self::ProductMatrixMsr => "product-matrix-msr",
            Self::WangZhang => "wang-zhang",
            Self::LiWangHuYe => "li-wang-hu-ye",
            Self::Network => "network",
        }
    }

    pub(crate) fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.name() == name)
    }

    /// The construction for a new object. This may change between versions.
    pub(crate) fn choose(design: Design, size_hint: Option<u64>) -> Result<Self> {
        let suits = |kind: &Self| *kind != Self::LiWangHuYe || pads_little(design, size_hint);
        let mut kinds = Self::ALL.into_iter().filter(suits);
        let kind = kinds.find(|kind| kind.serves(design));
        if kind == Some(Self::Network) {
            Network::new(design)?.check_planning()?;
        }
        Ok(kind.unwrap_or(Self::Network))
    }

    /// Whether this construction reaches the design's cost. Stored objects rely on a yes staying one.
    fn serves(self, design: Design) -> bool {
        use Scheme::{CMbmr, CMbr, CMsmr, CMsr, CRs, DMbcr, DMbr, DMscr, DMsr, DRs};
        let (scheme, params) = (design.scheme(), design.params());
        let minimum_storage = matches!(scheme, DMsr | DMscr | CMsmr);
        let spare_helpers = params.d() > params.k();
        match self {
            Self::ReedSolomon => {
                matches!(scheme, DRs | CRs | CMsr) || (minimum_storage && !spare_helpers)
            }
            Self::ProductMatrixMbr => matches!(scheme, DMbr | CMbr),
            Self::ProductMatrixMsr => scheme == DMsr && spare_helpers && Msr::exists(params),
            Self::WangZhang => scheme == DMbcr,
            Self::LiWangHuYe => scheme == DMsr && Layered::new(params).is_some(),
            Self::Network => (minimum_storage || scheme == CMbmr) && spare_helpers,
        }
    }

    pub(crate) fn build(self, design: Design) -> Result<Box<dyn Construction>> {
        design.has_code()?;
        let misfit = "the construction does not fit the scheme";
        ensure(self.serves(design), misfit)?;
        Ok(match self {
            Self::ReedSolomon => Box::new(ReedSolomon::new(design)),
            Self::ProductMatrixMbr => Box::new(Mbr::new(design.params())),
            Self::ProductMatrixMsr => Box::new(Msr::new(design.params())),
            Self::WangZhang => Box::new(Mbcr::new(design)),
            Self::LiWangHuYe => {
                Box::new(Layered::new(design.params()).ok_or(Error::Invalid(misfit))?)
            }
            Self::Network => Box::new(Network::new(design)?),
        })
    }
}

/// Whether the Li–Wang–Hu–Ye code, with its many symbols, pads an object of this size by under 3%.
fn pads_little(design: Design, size: Option<u64>) -> bool {
    Layered::new(design.params())
        .zip(size)
        .is_some_and(|(code, size)| {
            let symbols = code.shape().stripe as u64;
            let padding = (symbols - size % symbols) % symbols;
            100 * padding < size.saturating_mul(3)
        })
}

impl TryFrom<String> for Kind {
    type Error = Error;

    fn try_from(name: String) -> Result<Self> {
        Self::from_name(&name).ok_or(Error::Invalid(
            "the construction is unknown to this version",
        ))
    }
}

impl From<Kind> for &str {
    fn from(kind: Kind) -> Self {
        kind.name()
    }
}
