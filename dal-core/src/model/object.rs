//! Objects, and what is left of one after a purge.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{ContainerId, Digest, Identification, Mode, Name, ObjectId, TxId};

/// An object's own small key-value pairs.
pub type Metadata = BTreeMap<String, String>;

/// Immutable bytes, described: a line of a container's journal and a row of the index.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Object {
    /// Its id.
    pub id: ObjectId,
    /// Its name, which need not be unique.
    pub name: Name,
    /// Its length in bytes.
    pub size: u64,
    /// The SHA-256 of its bytes.
    pub sha256: Digest,
    /// The container that holds its record.
    pub container: ContainerId,
    /// Where its first byte is in that container; 0 while it is a loose file in staging.
    pub offset: u64,
    /// The fast checksum of its only block, or of its block table if it has several blocks.
    #[serde(with = "hex_u64")]
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub xxh3: u64,
    /// When it was stored.
    pub stored: Timestamp,
    /// Who stored it.
    pub who: String,
    /// The modification time of the file that it came from, to the nanosecond.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub modified: Option<Timestamp>,
    /// That file's permission bits.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mode: Option<Mode>,
    /// The transaction that it was stored in, if any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tx: Option<TxId>,
    /// What else the depositor said of it.
    #[serde(default, skip_serializing_if = "Metadata::is_empty")]
    #[cfg_attr(feature = "openapi", schema(value_type = BTreeMap<String, String>))]
    pub meta: Metadata,
    /// Its format, once that was looked at. It is a record of its own, and no index keeps it here.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub identification: Option<Box<Identification>>,
}

impl Object {
    /// The most bytes that one object can have: 4 TiB.
    pub const MAX_SIZE: u64 = 4 << 40;

    /// The most bytes of keys and values in one object's metadata.
    pub const MAX_META_BYTES: usize = 64 << 10;

    /// PRONOM's id of its format, if that is known.
    pub fn puid(&self) -> Option<&str> {
        self.identification.as_ref()?.puid.as_deref()
    }

    /// The media type in its metadata, or else the one that it was identified as.
    pub fn media_type(&self) -> Option<&str> {
        let identified = || self.identification.as_ref()?.media_type.as_deref();
        self.meta.get("format").map(String::as_str).or_else(identified)
    }

    /// Whether it still waits, as a file of its own in staging, to be packed.
    pub fn is_loose(&self) -> bool {
        self.offset == 0
    }

    /// Whether a file of its container that has only `length` bytes lacks some of its own.
    pub(crate) fn ends_after(&self, length: u64) -> bool {
        !self.is_loose() && self.size > 0 && self.offset.saturating_add(self.size) > length
    }
}

/// The record that an object was purged. It holds neither the name nor the digest.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Tombstone {
    /// The object that is gone.
    pub id: ObjectId,
    /// The container that it was taken from.
    pub container: ContainerId,
    /// The committed transaction that it belonged to, whose count of objects still includes it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tx: Option<TxId>,
    /// When it was purged.
    pub time: Timestamp,
    /// Who purged it.
    pub who: String,
    /// Why.
    pub reason: String,
}

/// Hex text, because many JSON readers round large numbers.
mod hex_u64 {
    use serde::{Deserialize, Deserializer, Serializer, de};

    pub(super) fn serialize<S: Serializer>(value: &u64, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(&format_args!("{value:016x}"))
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<u64, D::Error> {
        u64::from_str_radix(&String::deserialize(from)?, 16).map_err(de::Error::custom)
    }
}
