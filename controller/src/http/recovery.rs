//! The routes for getting data back: a backup of the catalog, and the versions that are set aside.

use axum::Router;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::{Method, StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::{delete, get, post};
use planaria_gateway::http::{NoQuery, Refusal};
use tokio_util::io::ReaderStream;

use crate::machine::QuarantineError;
use crate::shell::When;
use crate::{Handle, Stopped, catalog};

const BACKUP_CHUNK: usize = 256 << 10;

pub(super) fn routes() -> Router<Handle> {
    Router::new()
        .route("/v1/catalog", get(backup))
        .route("/v1/quarantine/{id}", delete(decide))
        .route("/v1/quarantine/{id}/restore", post(decide))
}

async fn backup(State(handle): State<Handle>, _: NoQuery) -> Result<impl IntoResponse, Refusal> {
    let catalog = handle.mailbox.ask(|driver| driver.catalog.clone()).await?;
    let Some((catalog, data)) = catalog.zip(handle.data) else {
        let message = "this controller has no data folder";
        return Err(Refusal(StatusCode::NOT_FOUND, message.into()));
    };
    // A task of its own tidies up even if the client goes away.
    let made = tokio::spawn(async move { catalog::backup(catalog, &data).await });
    let (file, length) = made.await.map_err(|_| Stopped)?.map_err(|error| {
        let message = format!("cannot make the backup in the data folder: {error}");
        Refusal(StatusCode::INTERNAL_SERVER_ERROR, message)
    })?;
    let headers = [
        (header::CONTENT_TYPE, "application/octet-stream".into()),
        (header::CONTENT_LENGTH, length.to_string()),
    ];
    let chunks = ReaderStream::with_capacity(tokio::fs::File::from_std(file), BACKUP_CHUNK);
    Ok((headers, Body::from_stream(chunks)))
}

/// A `POST` restores a version that is set aside, and a `DELETE` erases it.
async fn decide(
    State(handle): State<Handle>,
    Path(id): Path<String>,
    method: Method,
    _: NoQuery,
) -> Result<StatusCode, Refusal> {
    let id = id.parse().map_err(|_| {
        let message = "a version's id is 32 hexadecimal digits: see `planaria quarantine ls`";
        Refusal(StatusCode::BAD_REQUEST, message.into())
    })?;
    let decided = (handle.mailbox).with_names(When::AfterCommit, move |driver| match method {
        Method::DELETE => driver.machine.erase_quarantined(driver.now, id),
        _ => driver.machine.restore_quarantined(driver.now, id),
    });
    decided.await?.map_err(|error| match error {
        QuarantineError::Unknown(_) => Refusal(StatusCode::NOT_FOUND, error.to_string()),
        _ => Refusal(StatusCode::CONFLICT, error.to_string()),
    })?;
    Ok(StatusCode::NO_CONTENT)
}
