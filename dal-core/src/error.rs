//! One error type, with kinds chosen by what the caller does next.

use std::{fmt, io};

/// The result of any DAL operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, as far as a caller can act on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorKind {
    /// The input or configuration is wrong. Correct it.
    Invalid,
    /// The place was reached, and the thing is not there.
    NotFound,
    /// The object existed, and was purged.
    Purged,
    /// Something else changed the same thing first. Look again.
    Conflict,
    /// The request is sound, but not allowed in the present state.
    Refused,
    /// There is no room to write. Free some, then retry.
    Full,
    /// Stored bytes are not what they should be.
    Corrupt,
    /// The place could not be asked, so nothing is known of what it holds. Retry later.
    Unreachable,
    /// The bytes are on a cold medium. Retry once they are restored.
    Offline,
    /// Any other failure.
    #[serde(other)]
    Other,
}

/// A failure, with a message that names its cause.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    /// See [`Error::node`].
    pub(crate) node: Option<uuid::Uuid>,
    wrong_digest: bool,
    lock: Option<Lock>,
}

#[derive(Clone, Copy, Debug)]
struct Lock {
    until: Option<jiff::Timestamp>,
}

impl Error {
    /// An error of any kind. The message must hold no secret.
    pub fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self { kind, message: message.to_string(), node: None, wrong_digest: false, lock: None }
    }

    /// What the caller can do about it.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Whether it is of this kind.
    pub fn is(&self, kind: ErrorKind) -> bool {
        self.kind == kind
    }

    /// Puts what was being done in front of the message.
    #[must_use]
    pub fn context(self, doing: impl fmt::Display) -> Self {
        Self { message: format!("{doing}: {}", self.message), ..self }
    }

    /// The same message under another kind.
    #[must_use]
    pub fn with_kind(self, kind: ErrorKind) -> Self {
        Self { kind, ..self }
    }

    /// The refusal of bytes that do not have the digest that was stated for them.
    pub fn wrong_digest(
        algorithm: &str,
        found: impl fmt::Display,
        stated: impl fmt::Display,
    ) -> Self {
        Self {
            wrong_digest: true,
            ..Self::invalid(format!(
                "the bytes have the {algorithm} {found}, not the stated {stated}"
            ))
        }
    }

    /// Whether it is [such a refusal](Self::wrong_digest).
    pub fn is_wrong_digest(&self) -> bool {
        self.wrong_digest
    }

    /// A tier's refusal to delete or overwrite a file that a lock protects, `until` then if that is known.
    pub fn locked(message: impl fmt::Display, until: Option<jiff::Timestamp>) -> Self {
        Self { lock: Some(Lock { until }), ..Self::refused(message) }
    }

    /// Whether it is [such a refusal](Self::locked).
    pub fn is_locked(&self) -> bool {
        self.lock.is_some()
    }

    /// When the [lock](Self::locked) ends.
    pub fn locked_until(&self) -> Option<jiff::Timestamp> {
        self.lock?.until
    }

    /// An error of the kind [`Invalid`](ErrorKind::Invalid).
    pub fn invalid(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    pub(crate) fn not_found(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::NotFound, message)
    }

    pub(crate) fn refused(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Refused, message)
    }

    pub(crate) fn corrupt(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Corrupt, message)
    }

    pub(crate) fn unreachable(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Unreachable, message)
    }

    pub(crate) fn other(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Other, message)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        let kind = match error.kind() {
            io::ErrorKind::NotFound => ErrorKind::NotFound,
            io::ErrorKind::AlreadyExists => ErrorKind::Conflict,
            io::ErrorKind::StorageFull
            | io::ErrorKind::QuotaExceeded
            | io::ErrorKind::FileTooLarge => ErrorKind::Full,
            _ => ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

impl From<tokio::task::JoinError> for Error {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::other(format!("a background task ended early: {error}"))
    }
}

/// Turns [`ErrorKind::NotFound`] into `None`.
pub(crate) fn if_found<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(error) if error.is(ErrorKind::NotFound) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Turns [`ErrorKind::Corrupt`] into `None`.
pub(crate) fn unless_corrupt<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.is(ErrorKind::Corrupt) => Ok(None),
        outcome => outcome.map(Some),
    }
}
