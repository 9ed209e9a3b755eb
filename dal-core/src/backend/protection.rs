//! How a tier guards its files: versions, locks, and writing once.

use serde::{Deserialize, Serialize};

use super::{Entry, Key};

/// What a medium says of its own guards. `None` means that it has no such thing, or does not tell.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default)]
#[non_exhaustive]
pub struct Protection {
    /// Whether it keeps what is deleted or overwritten.
    pub versioning: Option<bool>,
    /// Whether single files can be locked.
    pub locking: Option<bool>,
    /// Whether it refuses to overwrite any file.
    pub write_once: bool,
    /// The lock that the service itself gives each new file, in words.
    pub default_lock: Option<String>,
    /// The lock that DAL sets and renews, in words.
    pub lock: Option<String>,
}

impl Protection {
    /// For people. `None` if nothing is known.
    pub fn in_words(&self) -> Option<String> {
        let switch = |what, on| format!("{what} is {}", if on { "on" } else { "off" });
        let facts = [
            self.versioning.map(|on| switch("versioning", on)),
            self.locking.map(|on| switch("object lock", on)),
            self.write_once.then(|| "it is write-once".into()),
            self.default_lock.as_ref().map(|lock| format!("the service locks new files ({lock})")),
            self.lock.as_ref().map(|lock| match self.locking {
                Some(false) => "so DAL cannot set the `lock` that is configured".into(),
                _ => format!("DAL locks each file ({lock})"),
            }),
        ];
        let facts: Vec<_> = facts.into_iter().flatten().collect();
        (!facts.is_empty()).then(|| facts.join(", "))
    }
}

/// A file as it was before it was deleted or overwritten.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Version {
    /// The file's key.
    pub of: Key,
    /// The version, under a key of the tier's choosing. That serves to read, stage and release it.
    pub entry: Entry,
}

impl Version {
    /// A version of the file `of`.
    pub fn new(of: Key, entry: Entry) -> Self {
        Self { of, entry }
    }
}
