//! Counting and finding the objects of one health, by their containers.

use futures::{TryStreamExt, stream::BoxStream};
use serde::{Deserialize, Serialize};

use super::{Assessor, Condition};
use crate::store::index::summaries::{self, Summary};
use crate::store::read::Catalog;
use crate::{Acceptance, Container, ContainerId, ContainerState, Health, Object, Result};

/// What to do about a lost object once a repair has not brought it back.
pub(crate) const WAY_ON: &str = "`dal repair --from PATH` heals it from an original, and \
                                 `dal repair --accept-loss ID --reason TEXT --yes` gives it up";

/// What to say of a container that has no copy left.
pub(crate) fn is_on_no_tier(id: ContainerId) -> String {
    format!(
        "container {id} is on no tier. Put a copy of it back and run `dal repair`, or give it up \
         with `dal repair --accept-loss {id} --reason TEXT --yes`"
    )
}

/// What to say of a container whose files tell nothing of what it held.
pub(crate) fn is_unreadable(id: ContainerId) -> String {
    format!(
        "nothing in container {id} can be read, and it is kept. Put a good copy of it back and run \
         `dal rebuild`, or give it up with `dal repair --accept-loss {id} --reason TEXT --yes`"
    )
}

/// What to say of a container that the index has learnt of only from damaged files.
pub(crate) fn lacks_its_end(id: ContainerId) -> String {
    format!(
        "container {id} has lost its list of contents, and may have had more objects than are known. \
         Put a good copy of it back and run `dal rebuild`, or go on with the known ones by \
         `dal repair --accept-loss {id} --reason TEXT --yes`"
    )
}

/// Up to this many of a container's objects are looked up one by one.
const FEW: usize = 100;

/// The most lost objects and containers that a census keeps, to name them.
const NAMED: usize = 10;

/// An object of which no intact bytes are known.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Loss {
    /// The object.
    #[serde(flatten)]
    pub object: Object,
    /// Who has given it up, if anyone has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub accepted: Option<Acceptance>,
}

#[derive(Default)]
pub(crate) struct Census {
    pub(crate) at_risk: u64,
    pub(crate) lost: u64,
    /// Those among the lost that a person has given up.
    pub(crate) accepted: u64,
    /// The first few of the other lost ones.
    pub(crate) named: Vec<Object>,
    /// The objects in staging whose health is not `staged`.
    pub(crate) otherwise_in_staging: u64,
    /// The first few preserved containers of which no file is left.
    pub(crate) nowhere: Vec<ContainerId>,
}

impl Census {
    pub(crate) async fn add(&mut self, assessor: &Assessor, row: &Container) -> Result<()> {
        if row.state == ContainerState::Superseded {
            return Ok(());
        }
        let condition = assessor.condition(row).await?;
        if condition.is_nowhere() && !row.is_staged() && self.nowhere.len() < NAMED {
            self.nowhere.push(row.id);
        }
        let usual = condition.usual();
        let mut others = row.objects;
        let needs_names = usual == Health::Lost && self.named.len() < NAMED;
        let singled_out = match needs_names || usual == Health::Lost && row.is_staged() {
            true => {
                others = 0;
                assessor.all_in(row).await?
            }
            false => assessor.exceptions_in(row, &condition).await?,
        };
        for object in singled_out {
            others = others.saturating_sub(1);
            let health = condition.of(object.id);
            self.count(row, health, 1);
            if condition.acceptance(object.id).is_some() {
                self.accepted += 1;
            } else if health == Health::Lost && self.named.len() < NAMED {
                self.named.push(object);
            }
        }
        self.count(row, usual, others);
        Ok(())
    }

    /// What needs a person, the worst first.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let lost = |Object { name, id, .. }: &Object| {
            format!("{name} ({id}) is lost. If `dal repair` finds no good bytes, {WAY_ON}")
        };
        let mut warnings: Vec<_> = self.named.iter().map(lost).collect();
        let more = (self.lost - self.accepted).saturating_sub(self.named.len() as u64);
        if more > 0 {
            warnings.push(format!("more objects are lost: {more}. See `dal ls --health lost`"));
        }
        warnings.extend(self.nowhere.iter().map(|&id| is_on_no_tier(id)));
        if self.at_risk > 0 {
            let count = self.at_risk;
            warnings.push(format!(
                "objects at risk: {count}. Run `dal repair`, or see `dal ls --health at_risk`"
            ));
        }
        warnings
    }

    fn count(&mut self, row: &Container, health: Health, objects: u64) {
        if row.is_staged() && health != Health::Staged {
            self.otherwise_in_staging += objects;
        }
        match health {
            Health::AtRisk => self.at_risk += objects,
            Health::Lost => self.lost += objects,
            Health::Safe | Health::Staged => {}
        }
    }
}

impl Assessor {
    /// A container's committed objects that have `health`.
    pub(crate) async fn objects_with(
        &self,
        health: Health,
        row: &Container,
        condition: &Condition,
    ) -> Result<Vec<Object>> {
        let mut objects = match condition.usual() == health {
            true => self.all_in(row).await?,
            false => self.exceptions_in(row, condition).await?,
        };
        objects.retain(|object| condition.of(object.id) == health);
        Ok(objects)
    }

    /// The committed objects that have `health`, container by container, each with any acceptance.
    pub(crate) fn find(&self, health: Health) -> BoxStream<'static, Result<Loss>> {
        let assessor = self.clone();
        Box::pin(async_stream::try_stream! {
            let assessor = assessor.for_many().await?;
            let has_none = |summary: &Summary| health != Health::Safe && assessor.is_all_safe(summary);
            let mut rows = summaries::rows_unless(&assessor.index, has_none);
            while let Some(row) = rows.try_next().await? {
                if row.state == ContainerState::Superseded {
                    continue;
                }
                let condition = assessor.condition(&row).await?;
                for object in assessor.objects_with(health, &row, &condition).await? {
                    yield Loss { accepted: condition.acceptance(object.id).cloned(), object };
                }
            }
        })
    }

    async fn all_in(&self, row: &Container) -> Result<Vec<Object>> {
        self.committed(self.index.objects_in(row.id).await?).await
    }

    pub(super) async fn exceptions_in(
        &self,
        row: &Container,
        condition: &Condition,
    ) -> Result<Vec<Object>> {
        let (ids, mut objects) = (condition.exceptions(), Vec::new());
        if ids.len() > FEW {
            objects = self.index.objects_in(row.id).await?;
        } else {
            for &id in &ids {
                objects.extend(self.index.object(id).await?);
            }
        }
        objects.retain(|object| object.container == row.id && ids.contains(&object.id));
        self.committed(objects).await
    }

    async fn committed(&self, objects: Vec<Object>) -> Result<Vec<Object>> {
        Catalog { index: self.index.clone() }.committed(objects).await
    }
}
