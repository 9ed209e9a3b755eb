//! A bucket's versioning and Object Lock.

use base64::prelude::{BASE64_STANDARD, Engine};
use dal_core::backend::Protection;
use dal_core::{Error, ErrorKind, Result};
use md5::{Digest, Md5};

use super::{S3Tier, target};
use crate::cloud::bucket::Place;
use crate::cloud::connection::Answer;
use crate::cloud::failure::element;
use crate::cloud::lock::{self, Lock, LockMode, Retention};

fn retention(file: &Answer) -> Option<Retention> {
    let is_strict = file.header("x-amz-object-lock-mode")? == "COMPLIANCE";
    Some(Retention {
        mode: if is_strict { LockMode::Compliance } else { LockMode::Governance },
        until: file.header("x-amz-object-lock-retain-until-date")?.parse().ok()?,
    })
}

fn default_lock(configuration: &str) -> Option<String> {
    let mode = element(configuration, "Mode")?.to_ascii_lowercase();
    let of_unit =
        |unit: &str| Some((element(configuration, unit)?.parse::<u32>().ok()?, unit.to_owned()));
    let (count, unit) =
        ["Days", "Years"].into_iter().filter_map(of_unit).find(|(count, _)| *count > 0)?;
    let unit = if count == 1 { unit.trim_end_matches('s') } else { &unit };
    Some(format!("{mode}, for {count} {}", unit.to_ascii_lowercase()))
}

impl S3Tier {
    /// The bucket's `Status`, which is empty if it never kept versions. `None` if it does not tell.
    pub(super) async fn versioning(&self) -> Result<Option<String>> {
        match self.send("GET", "?versioning=", &[], "").await {
            Ok(answer) if answer.body.contains("VersioningConfiguration") => {
                Ok(Some(element(&answer.body, "Status").unwrap_or_default().into()))
            }
            Err(error) if error.is(ErrorKind::Unreachable) => Err(error),
            _ => Ok(None),
        }
    }

    pub(super) async fn guards(&self) -> Result<Protection> {
        let mut protection = Protection::default();
        protection.versioning = self.versioning().await?.map(|status| status == "Enabled");
        protection.write_once = self.settings.write_once;
        protection.lock = self.settings.lock.map(Lock::in_words);
        match self.send("GET", "?object-lock=", &[], "").await {
            Ok(Answer { body, .. }) if body.contains("ObjectLockConfiguration") => {
                protection.locking = Some(element(&body, "ObjectLockEnabled") == Some("Enabled"));
                protection.default_lock = default_lock(&body);
            }
            Err(error) if error.to_string().contains("ObjectLockConfigurationNotFound") => {
                protection.locking = Some(false);
            }
            _ => {}
        }
        Ok(protection)
    }

    pub(super) async fn retain(&self, place: &Place, lock: Lock) -> Result<()> {
        let file = self.head(place).await?;
        let Some(Retention { mode, until }) = lock.over(retention(&file)) else { return Ok(()) };
        let mode = if mode == LockMode::Compliance { "COMPLIANCE" } else { "GOVERNANCE" };
        let body = format!(
            "<Retention xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\"><Mode>{mode}</Mode>\
             <RetainUntilDate>{until:.3}</RetainUntilDate></Retention>"
        );
        let md5 = BASE64_STANDARD.encode(Md5::digest(&body));
        let place =
            Place { version: file.header("x-amz-version-id").map(Into::into), ..place.clone() };
        let target = target(&place, &[("retention", "")]);
        self.send("PUT", &target, &[("content-md5", &md5)], &body).await.map(drop)
    }

    /// S3 refuses to delete a locked version as it refuses a key without the permission.
    pub(super) async fn lock_on(&self, version: &Place) -> Option<Error> {
        let file = self.head(version).await.ok()?;
        lock::as_cause(retention(&file), file.header("x-amz-object-lock-legal-hold") == Some("ON"))
    }
}
