//! Whether files that are somewhere else are stored, and how safely.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Assessment, Assessor};
use crate::model::words;
use crate::store::read::Catalog;
use crate::{Digest, Health, ListOptions, Name, Object, ObjectId, Result};

words! {
    /// What the store has of a file: an object of some health, or none.
    #[derive(Default)]
    Standing {
        /// See [`Health::Safe`].
        Safe = "safe",
        /// See [`Health::Staged`].
        Staged = "staged",
        /// See [`Health::AtRisk`].
        AtRisk = "at_risk",
        /// See [`Health::Lost`].
        Lost = "lost",
        /// Its name is stored, but only with other bytes.
        Differs = "differs",
        /// Nothing of it is stored.
        #[default]
        Absent = "absent",
    }
}

impl From<Health> for Standing {
    fn from(health: Health) -> Self {
        match health {
            Health::Safe => Self::Safe,
            Health::Staged => Self::Staged,
            Health::AtRisk => Self::AtRisk,
            Health::Lost => Self::Lost,
        }
    }
}

/// A file to look for.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Sought {
    /// The name that it must have. With none, any object with its SHA-256 counts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<Name>,
    /// Its SHA-256.
    pub sha256: Digest,
}

impl Sought {
    /// A file with these bytes, under this name or any.
    pub fn new(name: Option<Name>, sha256: Digest) -> Self {
        Self { name, sha256 }
    }
}

/// What was found of one file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Comparison {
    /// The health of the safest object that matches, or why there is none.
    pub result: Standing,
    /// That object.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id: Option<ObjectId>,
}

impl Comparison {
    /// Of two that are as safe, the later one counts.
    fn offer(&mut self, object: &Object, health: Health) {
        if Standing::from(health) <= self.result {
            *self = Self { result: health.into(), id: Some(object.id) };
        }
    }
}

impl Assessor {
    /// Only objects whose names start with `within` count.
    pub(crate) async fn compare(&self, files: &[Sought], within: &str) -> Result<Vec<Comparison>> {
        let mut found = vec![Comparison::default(); files.len()];
        let (mut matches, mut owners) = (Vec::new(), Vec::new());
        for (at, file) in files.iter().enumerate() {
            let Some(name) = file.name.as_ref().filter(|name| name.as_str().starts_with(within))
            else {
                continue;
            };
            let versions = Catalog { index: self.index.clone() }.versions(name).await?;
            // An export would not bring a removed name back.
            for version in versions.into_iter().filter(|version| version.removal(None).is_none()) {
                let object = version.stored;
                found[at].result = Standing::Differs;
                if object.sha256 == file.sha256 {
                    owners.push(at);
                    matches.push(object);
                }
            }
        }
        let healths = self.of_each(&matches).await?;
        for ((at, object), Assessment { health, .. }) in
            owners.into_iter().zip(&matches).zip(healths)
        {
            found[at].offer(object, health);
        }

        let nameless = files.iter().filter(|file| file.name.is_none());
        let by_digest = self.by_digest(nameless.map(|file| file.sha256).collect(), within).await?;
        for (file, found) in files.iter().zip(&mut found).filter(|(file, _)| file.name.is_none()) {
            *found = by_digest.get(&file.sha256).copied().unwrap_or_default();
        }
        Ok(found)
    }

    /// No index has the digests, so this reads every row.
    async fn by_digest(
        &self,
        digests: Vec<Digest>,
        within: &str,
    ) -> Result<BTreeMap<Digest, Comparison>> {
        let mut found: BTreeMap<_, _> =
            digests.into_iter().map(|sha256| (sha256, Comparison::default())).collect();
        let (catalog, mut options) =
            (Catalog { index: self.index.clone() }, ListOptions::prefix(within));
        let mut unsettled = found.len();
        while unsettled > 0 {
            let mut page = catalog.page(options.clone()).await?;
            page.objects.retain(|object| found.contains_key(&object.sha256));
            for (object, Assessment { health, .. }) in
                page.objects.iter().zip(self.of_each(&page.objects).await?)
            {
                let best = found.entry(object.sha256).or_default();
                unsettled -= usize::from(health == Health::Safe && best.result != Standing::Safe);
                best.offer(object, health);
            }
            let Some(next) = page.next else { break };
            options.after = Some(next);
        }
        Ok(found)
    }
}
