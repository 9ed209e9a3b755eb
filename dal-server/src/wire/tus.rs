//! The names of tus 1.0, and the headers that DAL adds.

pub(crate) const PATH: &str = "/v1/tus";
pub(crate) const VERSION: &str = "1.0.0";
pub(crate) const MEDIA_TYPE: &str = "application/offset+octet-stream";

pub(crate) const RESUMABLE: &str = "tus-resumable";
pub(crate) const OFFSET: &str = "upload-offset";
pub(crate) const LENGTH: &str = "upload-length";
pub(crate) const DEFER_LENGTH: &str = "upload-defer-length";
pub(crate) const METADATA: &str = "upload-metadata";
pub(crate) const CHECKSUM: &str = "upload-checksum";

/// The SHA-256 of the bytes before the offset, in hex.
pub(crate) const SHA256: &str = "dal-sha256";

/// That of a whole upload, for a deposit to refer to.
pub(crate) const REFERENCE: &str = "dal-reference";
