//! The released way to make S3's routes.

use axum::Router;

use crate::s3::door;
use crate::{AccessKeys, Gateway};

/// The whole API, for a port of its own. Buckets are addressed by path.
#[deprecated(note = "set `s3` in the `Config` of a `planaria_controller::Controller`")]
#[doc(hidden)]
pub fn routes(gateway: Gateway, keys: AccessKeys, region: String) -> Router {
    door::routes(gateway, keys, region, &[], Default::default())
}
