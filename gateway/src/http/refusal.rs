//! Errors as HTTP statuses with a JSON body.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};

use crate::{BadOptions, GatewayError, PutError, Stopped};

/// The body of every error.
#[derive(Serialize, Deserialize)]
#[non_exhaustive]
pub struct Problem {
    /// The cause, and the way out.
    pub error: String,
}

/// An error's status and message.
pub struct Refusal(pub StatusCode, pub String);

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(Problem { error: self.1 })).into_response()
    }
}

impl From<GatewayError> for Refusal {
    fn from(error: GatewayError) -> Self {
        use GatewayError::*;
        let status = match &error {
            BadName | Input(_) | Put(PutError::Options(_)) => StatusCode::BAD_REQUEST,
            NotFound(_) => StatusCode::NOT_FOUND,
            Put(PutError::ConditionFailed) => StatusCode::PRECONDITION_FAILED,
            TooLarge { .. } => StatusCode::PAYLOAD_TOO_LARGE,
            Busy => StatusCode::TOO_MANY_REQUESTS,
            Put(PutError::NoRoom { .. } | PutError::Incomplete { .. }) => {
                StatusCode::INSUFFICIENT_STORAGE
            }
            Put(PutError::TooFewNodes { .. }) | TooFewFragments { .. } | Stopped(_) => {
                StatusCode::SERVICE_UNAVAILABLE
            }
            Unreadable(_) | Damaged { .. } | Coding(_) => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self(status, error.to_string())
    }
}

impl From<Stopped> for Refusal {
    fn from(error: Stopped) -> Self {
        GatewayError::from(error).into()
    }
}

impl From<BadOptions> for Refusal {
    fn from(error: BadOptions) -> Self {
        GatewayError::Put(error.into()).into()
    }
}
