//! The rules of an Azure container, each with the document on Microsoft Learn that states it.

use axum::body::Bytes;
use jiff::{SignedDuration, Timestamp};

/// The status and the code of a refusal.
pub(super) type Refused = (u16, &'static str);

const IMMUTABLE: Refused = (409, "BlobImmutableDueToPolicy");

/// How the account and the container are set up.
#[derive(Clone, Copy, Default)]
pub(crate) struct Setup {
    pub(crate) versioning: bool,
    pub(crate) version_locks: bool,
    /// The days of a policy on the whole container.
    pub(crate) retention: Option<i64>,
    pub(crate) soft_delete: bool,
    pub(crate) lacks_archive: bool,
}

/// One version of a blob.
#[derive(Clone)]
pub(crate) struct Blob {
    pub(crate) name: String,
    pub(crate) number: u64,
    pub(crate) bytes: Bytes,
    pub(crate) class: String,
    pub(crate) modified: Timestamp,
    pub(crate) is_current: bool,
    pub(crate) is_soft_deleted: bool,
    /// Its mode and its end.
    pub(crate) policy: Option<(String, Timestamp)>,
    /// When its copy out of Archive is done.
    pub(super) ready: Timestamp,
}

#[derive(Default)]
pub(crate) struct Blobs {
    pub(crate) setup: Setup,
    pub(crate) all: Vec<Blob>,
    pub(crate) restores: u64,
    written: u64,
}

pub(super) fn days(count: i64) -> SignedDuration {
    SignedDuration::from_hours(24 * count)
}

pub(super) fn now() -> Timestamp {
    dal_core::Clock::now(&dal_core::SystemClock)
}

impl Blobs {
    pub(super) fn find(&mut self, name: &str, version: Option<&str>) -> Result<&mut Blob, Refused> {
        let is_it = |blob: &&mut Blob| {
            blob.name == name
                && !blob.is_soft_deleted
                && version.map_or(blob.is_current, |id| id == blob.version())
        };
        self.all.iter_mut().find(is_it).ok_or((404, "BlobNotFound"))
    }

    /// "Container-level WORM policies": no deletion within the retention.
    /// "Version-level WORM policies": none while the version's own policy is active.
    pub(crate) fn is_protected(&self, blob: &Blob) -> bool {
        self.setup.retention.is_some_and(|count| blob.modified + days(count) > now())
            || blob.policy.as_ref().is_some_and(|(_, until)| *until > now())
    }

    pub(crate) fn write(
        &mut self,
        name: &str,
        bytes: Bytes,
        class: &str,
    ) -> Result<&mut Blob, Refused> {
        let setup = self.setup;
        if let Ok(old) = self.find(name, None) {
            match old.class.as_str() {
                // "Container-level WORM policies": no overwrite, even after the retention.
                _ if setup.retention.is_some() => return Err(IMMUTABLE),
                // "Access tiers for blob data": an archived blob cannot be changed.
                "Archive" if !setup.versioning => return Err((409, "BlobArchived")),
                _ => old.is_current = false,
            }
        }
        // "Blob versioning": an overwrite keeps the earlier state as a version.
        self.all.retain(|blob| blob.is_current || blob.is_soft_deleted || setup.versioning);
        self.written += 1;
        self.all.push(Blob {
            name: name.into(),
            number: self.written,
            bytes,
            class: class.into(),
            modified: now(),
            is_current: true,
            is_soft_deleted: false,
            policy: None,
            ready: Timestamp::MIN,
        });
        Ok(self.all.last_mut().unwrap())
    }

    pub(super) fn delete(&mut self, name: &str, version: Option<&str>) -> Result<(), Refused> {
        let (setup, found) = (self.setup, self.find(name, version)?.clone());
        if self.is_protected(&found) {
            return Err(IMMUTABLE);
        }
        let blob = self.find(name, version)?;
        match version {
            // "Blob versioning": the current version is deleted without its id, and then stays as an earlier one.
            Some(_) if blob.is_current => return Err((403, "OperationNotAllowedOnRootBlob")),
            None if setup.versioning => blob.is_current = false,
            // "Soft delete for blobs".
            _ if setup.soft_delete => (blob.is_current, blob.is_soft_deleted) = (false, true),
            _ => self.all.retain(|blob| blob.number != found.number),
        }
        Ok(())
    }

    /// "Set Blob Immutability Policy": it needs version-level support, and a locked one can only be extended.
    pub(super) fn set_policy(
        &mut self,
        name: &str,
        version: Option<&str>,
        mode: &str,
        until: Timestamp,
    ) -> Result<(), Refused> {
        if !self.setup.version_locks {
            return Err((409, "VersionLevelWormNotEnabled"));
        }
        let blob = self.find(name, version)?;
        match &blob.policy {
            Some((old, end)) if old == "Locked" && (mode != "Locked" || until < *end) => {
                Err(IMMUTABLE)
            }
            _ => {
                blob.policy = Some((mode.into(), until));
                Ok(())
            }
        }
    }

    /// Lets time pass, by making everything older.
    pub(crate) fn age(&mut self, count: i64) {
        self.all.retain(|blob| !blob.is_soft_deleted || count < 7);
        for blob in &mut self.all {
            (blob.modified, blob.ready) = (blob.modified - days(count), Timestamp::MIN);
            blob.policy.iter_mut().for_each(|(_, until)| *until -= days(count));
        }
    }
}

impl Blob {
    pub(super) fn version(&self) -> String {
        format!("2026-01-01T00:00:00.{:07}Z", self.number)
    }
}
