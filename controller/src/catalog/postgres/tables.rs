//! Making the tables, and the small reads and writes that need no fence.

use tokio_postgres::types::{ToSql, Type};

use super::connection::{Connection, failed};
use crate::CatalogError;
use crate::catalog::folder::Secrets;
use crate::catalog::rows::{Edits, FORMAT, Table, parse, setting};

impl Connection {
    pub(crate) async fn create_tables(&self) -> Result<(), CatalogError> {
        let create = self.client.batch_execute(include_str!("schema.sql"));
        self.transact("", create).await
    }

    /// Whether there is a catalog at all. One of a newer format is an error.
    pub(crate) async fn has_catalog(&self) -> Result<bool, CatalogError> {
        let settings = self.table(Table::Settings).await?;
        let format = settings.get(Table::Settings, setting::FORMAT).map(parse);
        match format.transpose().map_err(|it| failed(self.url(), it))? {
            None => Ok(false),
            Some(1..=FORMAT) => Ok(true),
            Some(found) => {
                let path = self.url().to_string().into();
                Err(CatalogError::Newer { path, found })
            }
        }
    }

    pub(crate) async fn secrets(&self) -> Result<Secrets, CatalogError> {
        let mut secrets = Secrets::default();
        secrets.follow(&self.table(Table::Secrets).await?);
        Ok(secrets)
    }

    /// Makes an empty catalog if there is none, and stores those of the secrets that it lacks.
    pub(crate) async fn initialize(&self, secrets: &Secrets) -> Result<(), CatalogError> {
        self.insert(&secrets.to_rows()).await?;
        self.insert(&Edits::empty_catalog()).await
    }

    /// Stores rows, and leaves any that are there already as they are.
    pub(super) async fn insert(&self, rows: &Edits) -> Result<(), CatalogError> {
        let statement = "INSERT INTO planaria_catalog SELECT * FROM unnest($1, $2, $3)
                         ON CONFLICT DO NOTHING";
        let (parts, keys, values) = columns(rows);
        let parameters: [(&(dyn ToSql + Sync), _); 3] = [
            (&parts, Type::INT2_ARRAY),
            (&keys, Type::BYTEA_ARRAY),
            (&values, Type::BYTEA_ARRAY),
        ];
        self.query(statement, &parameters).await.map(drop)
    }

    /// All of a small table.
    pub(super) async fn table(&self, table: Table) -> Result<Edits, CatalogError> {
        let statement = "SELECT key, value FROM planaria_catalog WHERE part = $1";
        let mut rows = Edits::default();
        let part = table as i16;
        for row in self.query(statement, &[(&part, Type::INT2)]).await? {
            rows.put(table, self.column(&row, 0)?, self.column(&row, 1)?);
        }
        Ok(rows)
    }
}

type Columns<'a> = (Vec<i16>, Vec<&'a [u8]>, Vec<Option<&'a [u8]>>);

pub(super) fn columns(rows: &Edits) -> Columns<'_> {
    let rows = rows.iter();
    rows.map(|(table, key, value)| (table as i16, key, value))
        .collect()
}
