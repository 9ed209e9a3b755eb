//! Changes to what is said of an object or an item. The bytes never change.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Metadata, Mode, Object};
use crate::{Error, Result};

/// A change to what is said of an object.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Amendment {
    /// The metadata to add or to replace.
    #[serde(skip_serializing_if = "Metadata::is_empty")]
    pub set: Metadata,
    /// The keys to take away.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unset: Vec<String>,
    /// Another modification time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub modified: Option<Timestamp>,
    /// Other permission bits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mode: Option<Mode>,
}

impl Amendment {
    /// Whether it changes nothing.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Only what it would change of `object`.
    #[must_use]
    pub fn news_for(mut self, object: &Object) -> Self {
        self.set.retain(|key, value| object.meta.get(key) != Some(value));
        self.unset.retain(|key| object.meta.contains_key(key));
        self.modified = self.modified.filter(|&modified| object.modified != Some(modified));
        self.mode = self.mode.filter(|&mode| object.mode != Some(mode));
        self
    }

    pub(crate) fn apply_to(&self, object: &mut Object) {
        object.meta.retain(|key, _| !self.unset.contains(key));
        object.meta.extend(self.set.clone());
        object.modified = self.modified.or(object.modified);
        object.mode = self.mode.or(object.mode);
    }

    /// Such as `set year=1871; unset note`.
    pub(crate) fn describe(&self) -> String {
        let set = self.set.iter().map(|(key, value)| format!("set {key}={value}"));
        let unset = self.unset.iter().map(|key| format!("unset {key}"));
        let modified = self.modified.map(|time| format!("modified {time}"));
        let mode = self.mode.map(|mode| format!("mode {mode}"));
        set.chain(unset).chain(modified).chain(mode).collect::<Vec<_>>().join("; ")
    }

    /// Fails if it both sets and unsets a key.
    pub(crate) fn require_consistent(&self) -> Result<()> {
        match self.unset.iter().find(|key| self.set.contains_key(*key)) {
            Some(key) => Err(Error::invalid(format!("the key {key:?} is both set and unset"))),
            None => Ok(()),
        }
    }
}

/// Fails if the metadata is past its limit, or has what no index takes.
pub(crate) fn require_valid(meta: &Metadata) -> Result<()> {
    let bytes: usize = meta.iter().map(|(key, value)| key.len() + value.len()).sum();
    if bytes > Object::MAX_META_BYTES {
        let most = Object::MAX_META_BYTES;
        return Err(Error::invalid(format!(
            "metadata of {bytes} bytes is past the limit of {most}"
        )));
    }
    if meta.iter().any(|(key, value)| key.is_empty() || key.contains('\0') || value.contains('\0'))
    {
        return Err(Error::invalid("metadata cannot have an empty key or a zero byte"));
    }
    Ok(())
}
