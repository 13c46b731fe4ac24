//! Which construction serves which design, and the names under which they are stored.

use planaria_scheme::{Design, Scheme};
use serde::{Deserialize, Serialize};

use super::Construction;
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
    Network,
}

impl Kind {
    /// In order of preference.
    const ALL: [Self; 5] = [
        Self::ReedSolomon,
        Self::ProductMatrixMbr,
        Self::ProductMatrixMsr,
        Self::WangZhang,
        Self::Network,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::ReedSolomon => "reed-solomon",
            Self::ProductMatrixMbr => "product-matrix-mbr",
            Self::ProductMatrixMsr => "product-matrix-msr",
            Self::WangZhang => "wang-zhang",
            Self::Network => "network",
        }
    }

    pub(crate) fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.name() == name)
    }

    /// The construction for a new object. This may change between versions.
    pub(crate) fn choose(design: Design, _size_hint: Option<u64>) -> Self {
        let first = Self::ALL.into_iter().find(|kind| kind.serves(design));
        first.unwrap_or(Self::Network)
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
            Self::Network => (minimum_storage || scheme == CMbmr) && spare_helpers,
        }
    }

    pub(crate) fn build(self, design: Design) -> Result<Box<dyn Construction>> {
        design.has_code()?;
        ensure(
            self.serves(design),
            "the construction does not fit the scheme",
        )?;
        Ok(match self {
            Self::ReedSolomon => Box::new(ReedSolomon::new(design)),
            Self::ProductMatrixMbr => Box::new(Mbr::new(design.params())),
            Self::ProductMatrixMsr => Box::new(Msr::new(design.params())),
            Self::WangZhang => Box::new(Mbcr::new(design)),
            Self::Network => Box::new(Network::new(design)?),
        })
    }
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
