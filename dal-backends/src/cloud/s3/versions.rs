//! The versions of files. On a bucket that keeps them, a plain deletion only adds a marker.

use dal_core::backend::{Key, Version};
use dal_core::{Error, ErrorKind, Result};
use jiff::Timestamp;
use object_store::path::Path;

use super::{S3Tier, target};
use crate::cloud::bucket::Place;
use crate::cloud::connection::query_of;
use crate::cloud::failure::{element, elements, unescaped};
use crate::cloud::lock;

/// A version, or a delete marker.
struct Listed {
    path: String,
    id: String,
    is_latest: bool,
    /// `None` for a marker.
    size: Option<u64>,
    modified: Option<Timestamp>,
}

impl Listed {
    fn read(xml: &str, is_marker: bool) -> Option<Self> {
        Some(Self {
            path: element(xml, "Key")?.into(),
            id: unescaped(element(xml, "VersionId")?),
            is_latest: element(xml, "IsLatest") == Some("true"),
            size: if is_marker { None } else { Some(element(xml, "Size")?.parse().ok()?) },
            modified: element(xml, "LastModified").and_then(|time| time.parse().ok()),
        })
    }

    fn place(&self, path: &Path) -> Place {
        Place { path: path.clone(), version: Some(self.id.clone()) }
    }
}

impl S3Tier {
    /// Those that are `wanted`, newest first. `None` if the bucket has never kept versions, and
    /// `Refused` if it does not list them.
    async fn versions(
        &self,
        prefix: &Path,
        wanted: impl Fn(&Listed) -> bool,
    ) -> Result<Option<Vec<Listed>>> {
        if self.versioning().await?.is_some_and(|status| status.is_empty()) {
            return Ok(None);
        }
        let (mut found, mut after) = (Vec::new(), Vec::<(&str, String)>::new());
        loop {
            let mut query = vec![("prefix", prefix.as_ref()), ("versions", "")];
            query.extend(after.iter().map(|(name, value)| (*name, value.as_str())));
            let page = match self.send("GET", &query_of(&query), &[], "").await {
                Ok(page) if page.body.contains("VersionsResult") => page.body,
                Ok(_) => {
                    return Err(Error::new(ErrorKind::Refused, "the service lists no versions"));
                }
                Err(error) if error.is(ErrorKind::Unreachable) => return Err(error),
                Err(error) => return Err(error.with_kind(ErrorKind::Refused)),
            };
            for (name, is_marker) in [("Version", false), ("DeleteMarker", true)] {
                let all = elements(&page, name)
                    .into_iter()
                    .filter_map(|xml| Listed::read(xml, is_marker));
                found.extend(all.filter(&wanted));
            }
            if element(&page, "IsTruncated") != Some("true") {
                return Ok(Some(found));
            }
            let markers =
                [("key-marker", "NextKeyMarker"), ("version-id-marker", "NextVersionIdMarker")];
            let stated = |(name, next)| Some((name, unescaped(element(&page, next)?)));
            let next: Vec<_> = markers.into_iter().filter_map(stated).collect();
            if next.is_empty() || next == after {
                return Err(Error::new(
                    ErrorKind::Unreachable,
                    "the list of versions does not go on",
                ));
            }
            after = next;
        }
    }

    async fn versions_of(&self, path: &Path) -> Result<Option<Vec<Listed>>> {
        self.versions(path, |listed| listed.path == path.as_ref()).await
    }

    pub(super) async fn hidden(&self, prefix: &Key) -> Result<Vec<Version>> {
        let listed = self.versions(&self.prefix.path(prefix), |listed| !listed.is_latest).await?;
        let version =
            |old: Listed| self.prefix.version(&old.path, &old.id, old.size?, old.modified);
        Ok(listed.into_iter().flatten().rev().filter_map(version).collect())
    }

    /// Gives whether the service only added a marker.
    async fn remove(&self, place: &Place) -> Result<bool> {
        match self.send("DELETE", &target(place, &[]), &[], "").await {
            Err(error) if error.is(ErrorKind::NotFound) => Ok(false),
            answer => Ok(answer?.header("x-amz-delete-marker") == Some("true")),
        }
    }

    pub(super) async fn remove_markers(&self, path: Path) -> Result<()> {
        let all = self.versions_of(&path).await?.unwrap_or_default();
        let has_bytes = all.iter().any(|listed| listed.size.is_some());
        for marker in all.iter().filter(|listed| has_bytes && listed.size.is_none()) {
            self.remove(&marker.place(&path)).await?;
        }
        Ok(())
    }

    pub(super) async fn delete_versions(&self, path: Path) -> Result<()> {
        let all = match self.versions_of(&path).await {
            Ok(Some(all)) => all,
            Ok(None) => return self.remove(&path.into()).await.map(drop),
            Err(error) if error.is(ErrorKind::Refused) => {
                let cause =
                    "the bucket keeps versions, and listing them needs s3:ListBucketVersions";
                let is_only_hidden = self.remove(&path.into()).await?;
                return if is_only_hidden { Err(error.context(cause)) } else { Ok(()) };
            }
            Err(error) => return Err(error),
        };
        let (versions, markers): (Vec<_>, Vec<_>) =
            all.iter().partition(|listed| listed.size.is_some());
        let mut refusals = Vec::new();
        // The current one last, so that no older one ever takes its place.
        for version in versions.into_iter().rev() {
            refusals.extend(self.delete_version(version, &path).await?);
        }
        lock::longest(refusals)?;
        for marker in markers {
            // A marker holds no bytes, so it may stay.
            let _ = self.remove(&marker.place(&path)).await;
        }
        Ok(())
    }

    /// Gives the service's refusal, if there is one.
    async fn delete_version(&self, version: &Listed, path: &Path) -> Result<Option<Error>> {
        let place = version.place(path);
        let refusal = match self.remove(&place).await {
            Ok(_) => return Ok(None),
            Err(error) if error.is(ErrorKind::Unreachable) => return Err(error),
            Err(error) => self.lock_on(&place).await.unwrap_or(error),
        };
        if refusal.is_locked() {
            return Ok(Some(refusal));
        }
        // Behind a marker, a lifecycle rule can expire it.
        if version.is_latest {
            self.remove(&path.clone().into()).await?;
        }
        Ok(Some(refusal.context("a version stays, and deleting it needs s3:DeleteObjectVersion")))
    }
}
