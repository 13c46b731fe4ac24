//! Copying a whole catalog, from either engine to either.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;

use planaria_files::create_private_folder;
use planaria_wire::blocking;
use tokio::sync::{Mutex, mpsc};

use super::folder::{self, CATALOG, KEY, Secrets, unusable};
use super::postgres::{Connection, DatabaseUrl};
use super::rows::{Edits, Table};
use super::{Catalog, CatalogError, CatalogFile};

/// Where a catalog is kept.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum CatalogLocation {
    /// A controller's data folder, or a catalog file.
    Path(PathBuf),
    /// A database.
    Postgres(DatabaseUrl),
}

impl FromStr for CatalogLocation {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // What is taken for a path is repeated in messages, so nothing like a URL may be.
        let user = text.split_once('@').map(|(user, _)| user);
        let has_password = user.is_some_and(|user| user.contains(':'));
        let signs = ["://", "password=", "postgres:"];
        match has_password || signs.iter().any(|sign| text.contains(sign)) {
            true => text.parse().map(Self::Postgres),
            false => Ok(Self::Path(text.into())),
        }
    }
}

enum Source {
    File(Arc<CatalogFile>),
    Postgres(Box<Connection>),
}

/// Copies a catalog that no controller is using, and gives the number of versions that it lists.
/// The key and the tokens go with it, between a data folder and a database. The target gets all of
/// the copy or none, and must be empty unless `force` is set.
pub async fn copy_catalog(
    from: &CatalogLocation,
    to: &CatalogLocation,
    force: bool,
) -> Result<usize, CatalogError> {
    let (source, secrets) = match from {
        CatalogLocation::Path(path) => {
            let (file, data) = resolve(path);
            if !file.is_file() {
                let absent = format!("there is no catalog at {}", file.display());
                return Err(CatalogError::Refused(absent));
            }
            data.as_deref()
                .map_or(Ok(()), folder::check_not_in_postgres)?;
            let secrets = data.as_deref().map(Secrets::read).transpose()?;
            let opened = blocking(move || CatalogFile::open(&file)).await;
            let file = opened.map_err(|error| match error {
                CatalogError::InUse(file) => in_use(&file),
                other => other,
            })?;
            (Source::File(Arc::new(file)), secrets.unwrap_or_default())
        }
        CatalogLocation::Postgres(url) => {
            let connection = Connection::open(url).await?;
            connection.check_idle().await?;
            let secrets = connection.secrets().await?;
            (Source::Postgres(connection.into()), secrets)
        }
    };
    let objects = match to {
        CatalogLocation::Path(path) => copy_to_path(source, &secrets, path, force).await?,
        CatalogLocation::Postgres(url) => {
            let mut target = Connection::open(url).await?;
            target.create_tables().await?;
            let replacement = target.replace(&secrets, force).await?;
            let objects = source.send(|rows| replacement.add(rows)).await?;
            replacement.commit().await.map_err(unfinished)?;
            objects
        }
    };
    // Both ends now have the cluster's key, and a controller on each would decide beside the other.
    match (from, to) {
        (CatalogLocation::Path(path), CatalogLocation::Postgres(_)) => {
            if let (_, Some(data)) = resolve(path) {
                folder::set_in_postgres(&data, true)?;
            }
        }
        (CatalogLocation::Postgres(url), CatalogLocation::Path(path))
            if resolve(path).1.is_some() =>
        {
            let mark = async { Connection::open(url).await?.mark_moved().await };
            mark.await.map_err(unfinished)?;
        }
        _ => {}
    }
    Ok(objects)
}

/// A catalog file with all that a running controller's catalog holds at one moment, and its length.
/// The file has no name, and its space is freed when it is closed.
pub(crate) async fn backup(catalog: Catalog, data: &Path) -> Result<(File, u64), CatalogError> {
    /// Each backup in a folder uses the same temporary file.
    static ALONE: Mutex<()> = Mutex::const_new(());
    let _alone = ALONE.lock().await;
    let source = match catalog {
        Catalog::File(file) => Source::File(file),
        Catalog::Postgres(writer) => Source::Postgres(Connection::open(writer.url()).await?.into()),
    };
    let (draft, _) = Draft::write(source, data.join("catalog.backup-in-progress")).await?;
    let opened = File::open(&draft.0).and_then(|file| Ok((file.metadata()?.len(), file)));
    let (length, file) = opened.map_err(|error| unusable(&draft.0, &error))?;
    Ok((file, length))
}

/// The last step of a copy has failed, and the database may have carried it out all the same.
fn unfinished(mut error: CatalogError) -> CatalogError {
    if let CatalogError::Database { cause, .. } = &mut error {
        *cause += ". Both ends may have the catalog now: start no controller until this copy has \
                   succeeded with --force";
    }
    error
}

fn in_use(file: &Path) -> CatalogError {
    let file = file.display();
    CatalogError::Refused(format!("a controller is using {file}: stop it first"))
}

/// The catalog file that a path stands for, and its data folder if it has one. A path that does not
/// exist is a folder unless it ends in `.redb`.
fn resolve(path: &Path) -> (PathBuf, Option<PathBuf>) {
    if path.is_dir() || !(path.exists() || path.extension().is_some_and(|it| it == "redb")) {
        return (path.join(CATALOG), Some(path.into()));
    }
    let is_in_folder = path.ends_with(CATALOG) && path.with_file_name(KEY).exists();
    (path.into(), is_in_folder.then(|| path.with_file_name(".")))
}

async fn copy_to_path(
    source: Source,
    secrets: &Secrets,
    path: &Path,
    force: bool,
) -> Result<usize, CatalogError> {
    let (file, data) = resolve(path);
    if let Some(data) = &data {
        if Secrets::read(data)?.is_other_cluster(secrets) {
            return Err(CatalogError::Refused(format!(
                "{} has the key of another cluster: copy to an empty folder",
                data.display()
            )));
        }
        create_private_folder(data).map_err(|error| unusable(data, &error))?;
    }
    let earlier = File::open(&file).ok();
    if earlier.is_some() && !force {
        let exists = format!("{} exists: give --force to replace it", file.display());
        return Err(CatalogError::Refused(exists));
    }
    // This lock keeps a controller from starting on the file that is about to be replaced.
    if earlier.as_ref().is_some_and(|it| it.try_lock().is_err()) {
        return Err(in_use(&file));
    }
    let (draft, objects) = Draft::write(source, file.with_extension("copy-in-progress")).await?;
    if let Some(data) = data.as_ref().filter(|_| secrets.has_key()) {
        secrets.write(data)?;
    }
    let folder = file.with_file_name(".");
    let renamed = fs::rename(&draft.0, &file).and_then(|()| File::open(folder)?.sync_all());
    renamed.map_err(|error| unusable(&file, &error))?;
    data.map_or(Ok(()), |data| folder::set_in_postgres(&data, false))?;
    Ok(objects)
}

/// A catalog file that is removed when this is dropped.
struct Draft(PathBuf);

impl Draft {
    async fn write(source: Source, path: PathBuf) -> Result<(Self, usize), CatalogError> {
        let _ = fs::remove_file(&path);
        let draft = Self(path.clone());
        let file = Arc::new(blocking(move || CatalogFile::open(&path)).await?);
        let write = move |rows: Edits| {
            let file = file.clone();
            blocking(move || file.write(&rows))
        };
        Ok((draft, source.send(write).await?))
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

impl Source {
    /// Gives all rows to `write`, a batch at a time, and counts the manifests among them.
    async fn send<F: Future<Output = Result<(), CatalogError>>>(
        self,
        mut write: impl FnMut(Edits) -> F,
    ) -> Result<usize, CatalogError> {
        let (sender, mut batches) = mpsc::channel(1);
        let take = async move {
            let mut objects = 0;
            while let Some(rows) = batches.recv().await {
                let is_manifest = |(table, ..): &(_, _, _)| *table == Table::Manifests;
                objects += Edits::iter(&rows).filter(is_manifest).count();
                write(rows).await?;
            }
            Ok(objects)
        };
        let (read, written) = tokio::join!(self.read(sender), take);
        // When a write fails, the read fails only for that.
        written.and_then(|objects| read.map(|()| objects))
    }

    async fn read(self, to: mpsc::Sender<Edits>) -> Result<(), CatalogError> {
        match self {
            Self::Postgres(mut connection) => connection.read_all(to).await.map(drop),
            Self::File(file) => {
                blocking(move || file.read_batches(|rows| to.blocking_send(rows).is_ok())).await
            }
        }
    }
}
