//! The store's errors in S3's words.

use axum::http::StatusCode;
use dal_core::{Error, ErrorKind};
use s3s::{S3Error, S3ErrorCode, S3Result};

pub(super) fn refusal(code: S3ErrorCode, message: impl ToString) -> S3Error {
    // XML has no way to write most control characters.
    S3Error::with_message(code, dal_core::text::plain(&message.to_string()))
}

/// For a code that `s3s` does not have.
pub(super) fn custom(code: &str, status: StatusCode, message: impl ToString) -> S3Error {
    let mut error = refusal(S3ErrorCode::Custom(code.into()), message);
    error.set_status_code(status);
    error
}

pub(super) fn not_offered(what: impl std::fmt::Display) -> S3Error {
    refusal(S3ErrorCode::NotImplemented, format_args!("the gateway does not offer {what}"))
}

pub(super) fn of(error: Error) -> S3Error {
    let code = match error.kind() {
        ErrorKind::Invalid => S3ErrorCode::InvalidArgument,
        ErrorKind::NotFound | ErrorKind::Purged => S3ErrorCode::NoSuchKey,
        ErrorKind::Conflict => S3ErrorCode::OperationAborted,
        ErrorKind::Refused => S3ErrorCode::AccessDenied,
        // Clients try these again, and by then a preserve may have made room.
        ErrorKind::Full => S3ErrorCode::SlowDown,
        ErrorKind::Unreachable => S3ErrorCode::ServiceUnavailable,
        ErrorKind::Offline => S3ErrorCode::InvalidObjectState,
        _ => {
            tracing::warn!("a request to the gateway failed: {error}");
            S3ErrorCode::InternalError
        }
    };
    refusal(code, error)
}

pub(super) trait InS3<T> {
    fn s3(self) -> S3Result<T>;
}

impl<T> InS3<T> for dal_core::Result<T> {
    fn s3(self) -> S3Result<T> {
        self.map_err(of)
    }
}
