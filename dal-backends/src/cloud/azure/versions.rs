//! All that a container keeps of a blob: its versions, and what soft delete retains.

use dal_core::backend::{Key, Version};
use dal_core::{Clock, Error, ErrorKind, Result, SystemClock};
use jiff::{SignedDuration, Timestamp};
use object_store::path::Path;

use super::AzureTier;
use crate::cloud::bucket::Place;
use crate::cloud::connection::{http_date, query_of};
use crate::cloud::failure::{element, elements, unescaped};

/// One version of a blob.
pub(super) struct Listed {
    pub(super) name: String,
    version: Option<String>,
    pub(super) is_current: bool,
    /// For one that is deleted, the days that soft delete still keeps it.
    pub(super) days_left: Option<i64>,
    size: u64,
    pub(super) modified: Option<Timestamp>,
}

impl Listed {
    fn read(xml: &str) -> Option<Self> {
        let is = |name| element(xml, name) == Some("true");
        let version = element(xml, "VersionId").filter(|id| !id.is_empty()).map(unescaped);
        let days = element(xml, "RemainingRetentionDays").and_then(|days| days.parse::<u16>().ok());
        Some(Self {
            name: element(xml, "Name")?.into(),
            is_current: !is("Deleted") && (version.is_none() || is("IsCurrentVersion")),
            version,
            days_left: is("Deleted").then(|| days.unwrap_or(0).into()),
            size: element(xml, "Content-Length")?.parse().ok()?,
            modified: element(xml, "Last-Modified").and_then(http_date),
        })
    }

    pub(super) fn path(&self) -> Path {
        self.name.as_str().into()
    }

    /// Why it is not gone, if that is soft delete. The service counts only whole days.
    pub(super) fn retained(&self) -> Option<Error> {
        let left = SignedDuration::from_hours(24 * (self.days_left? + 1));
        let until = SystemClock.now().checked_add(left).ok()?;
        Some(Error::locked(
            format!("soft delete keeps it until {}", until.strftime("%F")),
            Some(until),
        ))
    }
}

impl AzureTier {
    async fn page(&self, prefix: &str, more: &[(&str, &str)]) -> Result<String> {
        let plain =
            [&[("restype", "container"), ("comp", "list"), ("prefix", prefix)], more].concat();
        let with_versions = [&plain[..], &[("include", "deleted,versions")]].concat();
        match self.send("GET", &query_of(&with_versions), &[]).await {
            // An account with a hierarchical namespace has no versions, and may refuse the question.
            Err(error) if error.is(ErrorKind::Other) => {
                Ok(self.send("GET", &query_of(&plain), &[]).await?.body)
            }
            Err(error) if error.is(ErrorKind::NotFound) => Ok(String::new()),
            page => Ok(page?.body),
        }
    }

    /// Those that are `wanted` of the blobs whose names start with `prefix`, oldest first.
    pub(super) async fn versions(
        &self,
        prefix: &Path,
        wanted: impl Fn(&Listed) -> bool,
    ) -> Result<Vec<Listed>> {
        let (mut found, mut marker) = (Vec::new(), None::<String>);
        loop {
            let more: Vec<_> = marker.iter().map(|marker| ("marker", marker.as_str())).collect();
            let page = self.page(prefix.as_ref(), &more).await?;
            found.extend(
                elements(&page, "Blob").into_iter().filter_map(Listed::read).filter(&wanted),
            );
            match element(&page, "NextMarker").filter(|next| !next.is_empty()).map(unescaped) {
                None => break,
                next if next == marker => {
                    return Err(Error::new(
                        ErrorKind::Unreachable,
                        "the list of versions does not go on",
                    ));
                }
                next => marker = next,
            }
        }
        found.sort_by_key(|listed| (listed.modified, listed.is_current));
        Ok(found)
    }

    /// Whether any of the tier's first blobs has a version. Nothing else tells without a manager's rights.
    pub(super) async fn shows_versions(&self) -> Result<bool> {
        let page = self.page(&self.prefix.to_string(), &[("maxresults", "100")]).await?;
        Ok(elements(&page, "VersionId").iter().any(|id| !id.is_empty()))
    }

    pub(super) async fn hidden(&self, prefix: &Key) -> Result<Vec<Version>> {
        let is_hidden = |listed: &Listed| !listed.is_current && listed.days_left.is_none();
        let listed = self.versions(&self.prefix.path(prefix), is_hidden).await?;
        let version =
            |old: Listed| self.prefix.version(&old.name, &old.version?, old.size, old.modified);
        Ok(listed.into_iter().filter_map(version).collect())
    }

    /// With versioning, a place without a version only becomes an earlier one.
    pub(super) async fn remove(&self, place: &Place) -> Result<()> {
        let snapshots = [("x-ms-delete-snapshots", "include")];
        let headers = if place.version.is_none() { &snapshots[..] } else { &[] };
        match self.call("DELETE", place, &[], headers).await {
            Err(error) if error.is_locked() => Err(self.lock_on(place).await.unwrap_or(error)),
            Err(error) if !error.is(ErrorKind::NotFound) => Err(error),
            _ => Ok(()),
        }
    }

    /// Deletes one version for good, as far as soft delete lets it.
    pub(super) async fn erase(&self, listed: &Listed) -> Result<()> {
        if listed.is_current {
            self.remove(&listed.path().into()).await?;
        }
        match &listed.version {
            Some(id) if listed.days_left.is_none() => {
                self.remove(&Place { path: listed.path(), version: Some(id.clone()) }).await
            }
            _ => Ok(()),
        }
    }

    /// Goes on past refusals, and gives them.
    pub(super) async fn erase_all(&self, all: &[Listed]) -> Result<Vec<Error>> {
        let mut refusals = Vec::new();
        for listed in all {
            match self.erase(listed).await {
                Err(error) if error.is(ErrorKind::Refused) => refusals.push(error),
                erased => erased?,
            }
        }
        Ok(refusals)
    }
}
