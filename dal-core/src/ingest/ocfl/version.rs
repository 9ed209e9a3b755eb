//! What a package keeps of the OCFL version that it was made from.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Digest, Hasher};

/// Who made an OCFL version.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct OcflUser {
    /// Their name.
    pub name: String,
    /// A URI of theirs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
}

/// The version of an OCFL object that a package is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct OcflVersion {
    /// The object's id.
    pub id: String,
    /// The version's name, such as `v3` or `v003`.
    pub version: String,
    /// When it was made, as the inventory spells that.
    pub created: String,
    /// Why.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    /// By whom.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub user: Option<OcflUser>,
    /// The inventory's algorithm: `sha512` or `sha256`.
    pub algorithm: String,
    /// A digest of its paths with the inventory's digests, which tells it without reading a file.
    pub stated: Digest,
    /// A digest of its paths with their files' SHA-256.
    pub content: Digest,
    /// A digest of the object's logs and extensions, if it had any and this was its newest version.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub beside: Option<Digest>,
}

impl OcflVersion {
    /// The most bytes of its id, its message and its user together.
    pub(super) const MAX_BYTES: usize = 64 << 10;

    pub(super) fn bytes(&self) -> usize {
        serde_json::json!(self).to_string().len()
    }

    /// The time of its files.
    pub(crate) fn time(&self) -> Option<Timestamp> {
        parse_created(&self.created)
    }
}

/// A version in full. It is the first member of its submission, and stays in its package.
#[derive(Serialize, Deserialize)]
pub(crate) struct Record {
    #[serde(flatten)]
    pub(crate) version: OcflVersion,
    /// The `content` of the version before it.
    pub(crate) follows: Option<Digest>,
    /// Its state, in order of path.
    pub(crate) files: Vec<Entry>,
    /// The algorithms of the fixity block that are not known, and so were not checked.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) unchecked: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) path: String,
    pub(crate) sha256: Digest,
    /// As the inventory spells it.
    pub(crate) digest: String,
    /// The number of the version that brought its bytes, unless the submission has them at this path.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) brought_by: Option<u32>,
    /// By algorithm. Only the version that brings the bytes has this, and the newest.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) fixity: BTreeMap<String, String>,
}

impl Record {
    /// Its name in a submission, and among a package's submitted tag files.
    pub(crate) const FILE: &str = "ocfl-version.json";
    /// The folder of a submission that has the version's new files.
    pub(super) const CONTENT: &str = "content/";
    /// The folder, in both, that has the object's other files under their paths in it.
    pub(super) const BESIDE: &str = "ocfl/";
}

/// One digest of paths with their digests, which come in order of path.
pub(super) fn fingerprint<'a>(files: impl Iterator<Item = (&'a str, String)>) -> Digest {
    let mut hasher = Hasher::default();
    for (path, digest) in files {
        hasher.update(format!("{}\0{path}\0", digest.to_lowercase()).as_bytes());
    }
    hasher.finish()
}

/// RFC 3339, which is narrower than what `jiff` reads.
pub(super) fn parse_created(text: &str) -> Option<Timestamp> {
    let (start, rest) = text.split_at_checked(19)?;
    let fits = |(byte, form): (u8, u8)| {
        if form == b'0' { byte.is_ascii_digit() } else { byte.eq_ignore_ascii_case(&form) }
    };
    let zone = rest.trim_start_matches(|c: char| c == '.' || c.is_ascii_digit());
    let has_zone = matches!(zone.as_bytes(), [b'Z' | b'z'] | [b'+' | b'-', _, _, b':', _, _]);
    let is_strict = has_zone && start.bytes().zip(*b"0000-00-00T00:00:00").all(fits);
    // A nanosecond is the finest that it reads.
    let fraction = &rest[..(rest.len() - zone.len()).min(10)];
    format!("{start}{fraction}{zone}").parse().ok().filter(|_| is_strict)
}
