//! The catalog, which holds the sum of the machine's records: in a redb file, or in PostgreSQL.

mod copy;
mod file;
pub(crate) mod folder;
pub(crate) mod postgres;
mod rows;
mod versions;

use std::path::PathBuf;
use std::sync::Arc;

use planaria_wire::blocking;

pub(crate) use self::copy::backup;
pub use self::copy::{CatalogLocation, copy_catalog};
pub(crate) use self::file::CatalogFile;
pub use self::postgres::DatabaseUrl;
use self::postgres::Writer;
use self::rows::FORMAT;
use crate::machine::internal::Record;

/// The catalog of a controller that is deciding.
#[derive(Clone)]
pub(crate) enum Catalog {
    File(Arc<CatalogFile>),
    Postgres(Arc<Writer>),
}

/// Why the catalog cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum CatalogError {
    #[error("another controller is using {}: stop it, or give this one its own --data", .0.display())]
    InUse(PathBuf),
    #[error("the catalog {} has format {found}, and this planaria reads up to format {FORMAT}: upgrade planaria", path.display())]
    Newer { path: PathBuf, found: u32 },
    #[error(
        "cannot read the catalog {}: {cause}. If it is damaged, move it away, and the controller \
         rebuilds it from the nodes", path.display()
    )]
    Unreadable { path: PathBuf, cause: String },
    #[error("cannot write the catalog {}: {cause}. Make room on its disk and start again", path.display())]
    Unwritable { path: PathBuf, cause: String },
    #[error("cannot use the catalog in {database}: {cause}")]
    Database { database: String, cause: String },
    #[error("this controller is no longer the active one: {0}")]
    Deposed(String),
    /// Doing as asked could lose something, or mix up two clusters.
    #[error("{0}")]
    Refused(String),
}

type Failure = Box<dyn std::error::Error + Send + Sync>;

impl Catalog {
    /// Writes the records and syncs them. It succeeds only if this controller may still act on
    /// what it knows, also when there is nothing to write.
    pub(crate) async fn record(&self, records: Vec<Record>) -> Result<(), CatalogError> {
        match self {
            Self::File(_) if records.is_empty() => Ok(()),
            Self::File(file) => {
                let file = file.clone();
                blocking(move || file.record(&records)).await
            }
            Self::Postgres(writer) => writer.record(&records).await,
        }
    }
}
