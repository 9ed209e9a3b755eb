//! A container's immutability, and the policies on its blobs' versions.

use dal_core::backend::Protection;
use dal_core::{Error, Result};
use jiff::fmt::rfc2822::DateTimePrinter;

use super::AzureTier;
use crate::cloud::bucket::Place;
use crate::cloud::connection::Answer;
use crate::cloud::lock::{self, Lock, LockMode, Retention};

const UNTIL: &str = "x-ms-immutability-policy-until-date";
const MODE: &str = "x-ms-immutability-policy-mode";

fn is_true(answer: &Answer, header: &str) -> Option<bool> {
    answer.header(header).map(|value| value.eq_ignore_ascii_case("true"))
}

fn retention(blob: &Answer) -> Option<Retention> {
    let is_strict = blob.header(MODE).is_some_and(|mode| mode.eq_ignore_ascii_case("locked"));
    let mode = if is_strict { LockMode::Compliance } else { LockMode::Governance };
    Some(Retention { mode, until: blob.date(UNTIL)? })
}

/// Why the blob cannot be deleted, if its own properties say. A container's policy does not show there.
pub(super) fn lock_of(blob: &Answer) -> Option<Error> {
    lock::as_cause(retention(blob), is_true(blob, "x-ms-legal-hold") == Some(true))
}

impl AzureTier {
    pub(super) async fn guards(&self) -> Result<Protection> {
        let mut protection = Protection::default();
        protection.write_once = self.settings.write_once;
        protection.lock = self.settings.lock.map(Lock::in_words);
        // A container's SAS token may not ask this.
        if let Ok(container) = self.send("HEAD", "?restype=container", &[]).await {
            let has = |header| is_true(&container, header) == Some(true);
            let has_policy = has("x-ms-has-immutability-policy");
            protection.locking =
                is_true(&container, "x-ms-immutable-storage-with-versioning-enabled");
            match protection.locking {
                Some(true) => {
                    protection.default_lock = has_policy.then(|| "by the container's policy".into())
                }
                _ => protection.write_once |= has_policy || has("x-ms-has-legal-hold"),
            }
        }
        let keeps_versions = protection.locking == Some(true) || self.shows_versions().await?;
        protection.versioning = keeps_versions.then_some(true);
        Ok(protection)
    }

    pub(super) async fn retain(&self, place: &Place, lock: Lock) -> Result<()> {
        let present = retention(&self.head(place).await?);
        let Some(Retention { mode, until }) = lock.over(present) else { return Ok(()) };
        let until =
            DateTimePrinter::new().timestamp_to_rfc9110_string(&until).map_err(Error::invalid)?;
        // Azure describes a policy as set first, and locked afterwards.
        let steps: &[_] = match (present, mode) {
            (None, LockMode::Compliance) => &["Unlocked", "Locked"],
            (_, LockMode::Compliance) => &["Locked"],
            (_, LockMode::Governance) => &["Unlocked"],
        };
        for mode in steps {
            let headers = [(UNTIL, until.as_str()), (MODE, mode)];
            self.call("PUT", place, &[("comp", "immutabilityPolicies")], &headers).await?;
        }
        Ok(())
    }

    pub(super) async fn lock_on(&self, place: &Place) -> Option<Error> {
        lock_of(&self.head(place).await.ok()?)
    }
}
