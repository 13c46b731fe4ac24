//! Errors as HTTP statuses with a JSON body.

use axum::Json;
use axum::body::to_bytes;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use planaria_protocol::{BadOptions, LabelError, PutError};
use serde::{Deserialize, Serialize};

use crate::{GatewayError, Stopped};

/// The longest message of an extractor that is passed on.
const MAX_MESSAGE_BYTES: usize = 4096;

/// The body of every error.
#[derive(Serialize, Deserialize)]
#[non_exhaustive]
pub struct Problem {
    /// The cause, and the way out.
    pub error: String,
}

/// An error's status and message.
pub struct Refusal(pub StatusCode, pub String);

/// Middleware that gives the errors of the router and its extractors the same body as all others.
pub async fn errors_as_json(response: Response) -> Response {
    let status = response.status();
    let kind = response.headers().get(header::CONTENT_TYPE);
    if status < StatusCode::BAD_REQUEST || kind.is_some_and(|kind| kind == "application/json") {
        return response;
    }
    let (mut head, body) = response.into_parts();
    let text = to_bytes(body, MAX_MESSAGE_BYTES).await.unwrap_or_default();
    let message = match status {
        StatusCode::METHOD_NOT_ALLOWED => {
            "this route does not take that method: see the Allow header".into()
        }
        _ if text.is_empty() => status.to_string(),
        _ => String::from_utf8_lossy(&text).into(),
    };
    head.headers.remove(header::CONTENT_TYPE);
    head.headers.remove(header::CONTENT_LENGTH);
    (head.headers, Refusal(status, message)).into_response()
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(Problem { error: self.1 })).into_response()
    }
}

impl From<GatewayError> for Refusal {
    fn from(error: GatewayError) -> Self {
        use GatewayError::*;
        let status = match &error {
            BadName | BadBucketName | Input(_) | Put(PutError::Options(_)) => {
                StatusCode::BAD_REQUEST
            }
            NotFound(_) => StatusCode::NOT_FOUND,
            Put(PutError::UploadChanged | PutError::LostPart(_)) => StatusCode::CONFLICT,
            Put(PutError::ConditionFailed) => StatusCode::PRECONDITION_FAILED,
            TooLarge { .. } => StatusCode::PAYLOAD_TOO_LARGE,
            Busy => StatusCode::TOO_MANY_REQUESTS,
            Put(PutError::NoRoom { .. } | PutError::Incomplete { .. }) => {
                StatusCode::INSUFFICIENT_STORAGE
            }
            // Any other put fails for want of nodes.
            Put(_)
            | CatchingUp
            | TooFewFragments { .. }
            | MissingPart(_)
            | Locked(_)
            | Label(LabelError::NoKey | LabelError::WrongKey)
            | LeaseEnded
            | Stopped(_) => StatusCode::SERVICE_UNAVAILABLE,
            Unreadable(_) | Damaged { .. } | Coding(_) | Label(_) | Invalid(_) => {
                StatusCode::INTERNAL_SERVER_ERROR
            }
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
