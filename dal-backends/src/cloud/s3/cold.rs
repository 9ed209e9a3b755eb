//! The classes whose files cannot be read back: proof of an upload, and restores.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use dal_core::backend::{Availability, ByteStream, Receipt};
use dal_core::{Digest, Error, ErrorKind, Hasher, Result};
use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use parking_lot::Mutex;

use super::{S3Tier, target};
use crate::cloud::bucket::Place;
use crate::cloud::connection::Answer;

/// The SHA-256 of each part of an upload.
struct PartDigests {
    part_size: u64,
    whole: Vec<Digest>,
    hasher: Hasher,
    hashed: u64,
}

impl PartDigests {
    fn update(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            if self.hashed == self.part_size {
                self.end_part();
            }
            let (own, rest) =
                bytes.split_at(bytes.len().min((self.part_size - self.hashed) as usize));
            self.hasher.update(own);
            self.hashed += own.len() as u64;
            bytes = rest;
        }
    }

    fn end_part(&mut self) {
        self.whole.push(std::mem::take(&mut self.hasher).finish());
        self.hashed = 0;
    }

    /// S3 states the SHA-256 of the parts' digests, then their count. Others leave out the count, or
    /// state a single part's own digest.
    fn are_confirmed_by(&mut self, stated: &str) -> bool {
        self.end_part();
        let encoded = |digest: Digest| BASE64_STANDARD.encode(digest.as_bytes());
        let all: Vec<u8> = self.whole.iter().flat_map(Digest::as_bytes).copied().collect();
        let composite = encoded(Digest::of(all));
        stated == format!("{composite}-{}", self.whole.len())
            || stated == composite
            || matches!(self.whole[..], [only] if stated == encoded(only))
    }
}

impl S3Tier {
    pub(super) async fn put_cold(
        &self,
        path: Path,
        body: ByteStream,
        size: u64,
    ) -> Result<Receipt> {
        let (bucket, (whole, hasher, hashed)) = (self.bucket()?, Default::default());
        let part_size = bucket.part_size(size);
        let digests = Arc::new(Mutex::new(PartDigests { part_size, whole, hasher, hashed }));
        let hashing = digests.clone();
        let body = body.inspect_ok(move |chunk| hashing.lock().update(chunk)).boxed();
        bucket.put(&path, body, size, self.settings.storage_class.as_deref()).await?;
        let place = Place::from(path);
        if bucket.is_readable(place.clone()).await? {
            return Ok(Receipt::Stored);
        }

        let with_checksum = [("x-amz-checksum-mode", "ENABLED")];
        let found = self.send("HEAD", &target(&place, &[]), &with_checksum, "").await?;
        let has_size = found.header("content-length") == Some(&size.to_string());
        let fault = match found.header("x-amz-checksum-sha256") {
            _ if !has_size => "with another size than was sent, so it does not count",
            None if size == 0 => return Ok(Receipt::ServiceConfirmed),
            None => {
                "without confirming its SHA-256, so it does not count: use a class that is not cold"
            }
            Some(stated) if digests.lock().are_confirmed_by(stated) => {
                return Ok(Receipt::ServiceConfirmed);
            }
            Some(_) => {
                "with another SHA-256 checksum than that of the parts sent, so it does not count"
            }
        };
        Err(Error::new(ErrorKind::Refused, format!("the service archived the copy {fault}")))
    }

    /// Gives the properties too, unless the file is online.
    pub(super) async fn look_at(&self, place: &Place) -> Result<(Availability, Option<Answer>)> {
        if self.bucket()?.is_readable(place.clone()).await? {
            return Ok((Availability::Online, None));
        }
        let found = self.head(place).await?;
        let is_asked_for = found.header("x-amz-restore").is_some();
        Ok((if is_asked_for { Availability::Pending } else { Availability::Offline }, Some(found)))
    }

    pub(super) async fn restore(&self, place: &Place, speed: &str) -> Result<Availability> {
        let found = match self.look_at(place).await? {
            (Availability::Offline, Some(found)) => found,
            (availability, _) => return Ok(availability),
        };
        // That class moves the file itself back online, and refuses a period.
        let days = match found.header("x-amz-storage-class") {
            Some("INTELLIGENT_TIERING") => None,
            _ => Some(self.settings.restore_days.unwrap_or(7)),
        };
        match self.ask_for_restore(place, days, speed).await {
            Err(error) if error.to_string().contains("InvalidObjectState") => {
                let cause =
                    "the service does not restore this file or version (InvalidObjectState)";
                Err(Error::new(ErrorKind::Refused, cause))
            }
            Err(error) if !error.is(ErrorKind::Offline) => Err(error),
            _ => Ok(Availability::Pending),
        }
    }

    /// Asks for a file that is online, which costs nothing. The service looks at the permission
    /// before it objects to that.
    pub(super) async fn require_leave_to_restore(&self, online: &Place) -> Result<()> {
        match self.ask_for_restore(online, Some(1), "Bulk").await {
            Err(error) if error.to_string().contains("AccessDenied") => {
                Err(error.context("a cold tier's key needs s3:RestoreObject"))
            }
            _ => Ok(()),
        }
    }

    async fn ask_for_restore(&self, place: &Place, days: Option<u16>, speed: &str) -> Result<()> {
        let days = days.map(|days| format!("<Days>{days}</Days>")).unwrap_or_default();
        let body = format!(
            "<RestoreRequest xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\">{days}\
             <GlacierJobParameters><Tier>{speed}</Tier></GlacierJobParameters></RestoreRequest>"
        );
        let asked = self.send("POST", &target(place, &[("restore", "")]), &[], &body).await;
        asked.map(drop).map_err(|error| error.context("asking for a restore"))
    }
}
