//! The gateway's errors in S3's terms.

use std::io::ErrorKind;

use axum::http::StatusCode;
use planaria_protocol::PutError;
use s3s::{S3Error, S3ErrorCode};

use crate::GatewayError;
use crate::http::Refusal;

impl From<GatewayError> for S3Error {
    fn from(error: GatewayError) -> Self {
        let code = match error {
            // A body carries its own reason for breaking off, if it has one.
            GatewayError::Input(cause) => match cause.downcast() {
                Ok(reason) => return reason,
                Err(cause) => {
                    // SDKs send a request again after a timeout, and not after a short body.
                    let code = match cause.kind() {
                        ErrorKind::TimedOut => S3ErrorCode::RequestTimeout,
                        _ => S3ErrorCode::IncompleteBody,
                    };
                    return Self::with_message(code, GatewayError::Input(cause).to_string());
                }
            },
            GatewayError::NotFound(_) => S3ErrorCode::NoSuchKey,
            GatewayError::BadBucketName => S3ErrorCode::InvalidBucketName,
            GatewayError::TooLarge { .. } => S3ErrorCode::EntityTooLarge,
            GatewayError::Busy => S3ErrorCode::SlowDown,
            GatewayError::Put(PutError::ConditionFailed) => S3ErrorCode::PreconditionFailed,
            GatewayError::Put(PutError::UploadChanged) => S3ErrorCode::NoSuchUpload,
            GatewayError::Put(PutError::LostPart(_)) => S3ErrorCode::InvalidPart,
            other => return by_status(other.into()),
        };
        Self::with_message(code, error.to_string())
    }
}

/// An error that S3 has no code of its own for keeps the status that `/v1` gives it.
fn by_status(Refusal(status, message): Refusal) -> S3Error {
    let code = match status {
        StatusCode::BAD_REQUEST => S3ErrorCode::InvalidRequest,
        StatusCode::SERVICE_UNAVAILABLE => S3ErrorCode::ServiceUnavailable,
        StatusCode::INSUFFICIENT_STORAGE => S3ErrorCode::Custom("InsufficientStorage".into()),
        _ => S3ErrorCode::InternalError,
    };
    let mut error = S3Error::with_message(code, message);
    error.set_status_code(status);
    error
}
