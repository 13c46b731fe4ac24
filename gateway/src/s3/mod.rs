//! The S3 API. `s3s` does routing, XML and signatures, and docs/s3.md says what is supported.
//!
//! A request passes `door`, which refuses what `s3s` must never see. Once its signature is checked,
//! `access` and `supported` decide whether it may run, and `operations` hands it to the module for
//! its subject. `answer` has the last word.

mod access;
mod answer;
mod body;
mod buckets;
mod checksum;
mod chunks;
mod complete;
mod conditions;
mod copy;
mod delete;
mod door;
mod error;
mod hashing;
mod headers;
mod list;
mod operations;
mod read;
mod store;
mod supported;
mod uploads;
mod write;

use std::sync::Arc;

use axum::Router;
use s3s::config::{S3Config, StaticConfigProvider};
use s3s::service::S3ServiceBuilder;

use self::access::Access;
use self::store::Store;
use crate::{AccessKeys, Gateway};

/// The whole API, for a port of its own. Buckets are addressed by path.
pub fn routes(gateway: Gateway, keys: AccessKeys, region: String) -> Router {
    let access = Access::new(keys, gateway.keys.is_some());
    let mut config = S3Config::default();
    config.xml_max_body_size = door::MAX_XML_BYTES;
    let mut service = S3ServiceBuilder::new(Store { gateway, region });
    service.set_config(Arc::new(StaticConfigProvider::new(Arc::new(config))));
    service.set_auth(access.clone());
    service.set_access(access);
    Router::new()
        .fallback(door::serve)
        .with_state(service.build())
}
