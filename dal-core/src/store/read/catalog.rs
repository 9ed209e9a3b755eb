//! Which objects there are, and who may see them.

use std::collections::{HashMap, hash_map::Entry};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::backend::NameQuery;
use crate::model::words;
use crate::store::health::{Assessment, Assessor};
use crate::store::index::spaces::{TOMBSTONES, TRANSACTIONS};
use crate::store::index::{Index, PAGE, corrections};
use crate::{
    Acceptance, Container, ContainerCopy, ContainerState, Error, ErrorKind, Health, Name, Object,
    ObjectId, Result, TierName, TxState,
};

/// Which objects to list.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ListOptions {
    /// Only those whose name, as [text](Name::as_str), starts with this.
    pub prefix: String,
    /// Only those that sort after this name and id: the [`next`](Page::next) of the page before.
    pub after: Option<(Name, ObjectId)>,
    /// The most objects in the page, up to 1,000.
    pub limit: usize,
    /// Only those of this health.
    /// The removed ones are among them, since they are kept as safe as any.
    pub health: Option<Health>,
    /// The listing as it was at this moment. What has been purged since is not in it.
    pub at: Option<Timestamp>,
    /// Whether those are listed whose names were [removed](crate::Store::remove_names).
    pub removed: Removed,
    /// Only the names with no slash after the prefix. The others are given as [folders](Page::folders).
    pub one_level: bool,
}

words! {
    /// What a listing does with the objects whose names were removed.
    #[derive(Default)]
    Removed {
        /// It leaves them out.
        #[default]
        Hidden = "hidden",
        /// It has them among the others.
        Included = "included",
        /// It has only them.
        Only = "only",
    }
}

impl ListOptions {
    /// The first full page of the names that start with `prefix`.
    pub fn prefix(prefix: impl Into<String>) -> Self {
        Self {
            prefix: prefix.into(),
            after: None,
            limit: PAGE,
            health: None,
            at: None,
            removed: Removed::Hidden,
            one_level: false,
        }
    }
}

/// One page of a listing.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Page {
    /// Its objects.
    pub objects: Vec<Object>,
    /// In a listing of [one level](ListOptions::one_level), its folders, each with its slash.
    pub folders: Vec<Name>,
    /// Where the next page starts. `None` at the end.
    pub next: Option<(Name, ObjectId)>,
}

/// An object, and how safe it is.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ObjectInfo {
    /// The object.
    #[serde(flatten)]
    pub object: Object,
    /// `false` while its transaction is undecided.
    pub committed: bool,
    /// The state of its container.
    pub state: ContainerState,
    /// Its container's copies on the tiers in use.
    pub copies: Vec<ContainerCopy>,
    /// How safe it is.
    #[serde(default)]
    pub health: Health,
    /// The tiers that have it intact, also in a copy that is damaged elsewhere.
    #[serde(default)]
    pub intact_on: Vec<TierName>,
    /// Who has given it up, if it is lost and anyone has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub accepted: Option<Acceptance>,
    /// Whether its name was removed, so that listings and exports leave it out.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub removed: bool,
}

/// An object and its container, as the index has them at one moment.
#[derive(Clone)]
pub(crate) struct Located {
    pub(crate) object: Object,
    pub(crate) container: Container,
    pub(crate) committed: bool,
}

impl Located {
    /// What a node says of an object in another's staging.
    pub(crate) fn elsewhere(&self) -> Error {
        let (Object { name, id, .. }, node) = (&self.object, self.container.node);
        Error::unreachable(format!("{name} ({id}) is in the staging of node {node}")).for_node(node)
    }

    /// Whether a read based on `self` looked in the right place, judging by a later look-up.
    pub(crate) fn is_as(&self, later: &Self) -> bool {
        self.object == later.object && self.container.state == later.container.state
    }
}

#[derive(Clone)]
pub(crate) struct Catalog {
    pub(crate) index: Index,
}

impl Catalog {
    /// The object's row and its container's are read apart, and a rewrite may come between.
    pub(crate) async fn locate(&self, id: ObjectId) -> Result<Located> {
        let mut at = self.look_up(id).await?;
        while at.container.state == ContainerState::Superseded {
            let earlier = std::mem::replace(&mut at, self.look_up(id).await?);
            if earlier.is_as(&at) {
                break;
            }
        }
        Ok(at)
    }

    async fn look_up(&self, id: ObjectId) -> Result<Located> {
        let Some(object) = self.index.object(id).await? else {
            return Err(match self.index.get(TOMBSTONES, id).await? {
                Some(tombstone) => Error::new(
                    ErrorKind::Purged,
                    format!(
                        "object {id} was purged at {} by {}: {:?}",
                        tombstone.time, tombstone.who, tombstone.reason
                    ),
                ),
                None => Error::not_found(format!("there is no object {id}")),
            });
        };
        let container = self.index.known_container(object.container).await?;
        let state = match object.tx.filter(|_| !container.is_sealed()) {
            Some(tx) => self.index.get(TRANSACTIONS, tx).await?.map(|row| row.state),
            None => Some(TxState::Committed),
        };
        if state == Some(TxState::RolledBack) {
            return Err(Error::not_found(format!(
                "there is no object {id}: its transaction was rolled back"
            )));
        }
        Ok(Located { object, container, committed: state == Some(TxState::Committed) })
    }

    pub(crate) async fn describe(&self, id: ObjectId, assessor: &Assessor) -> Result<ObjectInfo> {
        let Located { object, container, committed } = self.locate(id).await?;
        let condition = assessor.condition(&container).await?;
        let Assessment { health, intact_on } = condition.assess(id);
        let accepted = condition.acceptance(id).cloned();
        let Container { state, copies, .. } = assessor.tiers.current_view(container);
        let corrected = corrections::of(&self.index, object).await?;
        let removed = corrected.removal(None).is_some();
        let object = corrected.into_object(None);
        Ok(ObjectInfo { object, committed, state, copies, health, intact_on, accepted, removed })
    }

    /// The objects as they were put. Of the options it heeds only the prefix, the start and the limit.
    pub(crate) async fn page(&self, options: ListOptions) -> Result<Page> {
        let (limit, mut page) = (options.limit.clamp(1, PAGE), Page::default());
        if options.prefix.contains('\0') {
            return Ok(page);
        }
        let mut query = NameQuery { prefix: options.prefix, after: options.after, limit };
        loop {
            let rows = self.index.objects_by_name(query.clone()).await?;
            query.after = rows
                .last()
                .filter(|_| rows.len() >= query.limit)
                .map(|row| (row.name.clone(), row.id));
            page.objects.extend(self.committed(rows).await?);
            if page.objects.len() >= limit {
                page.objects.truncate(limit);
                page.next = page.objects.last().map(|row| (row.name.clone(), row.id));
                return Ok(page);
            }
            if query.after.is_none() {
                return Ok(page);
            }
            query.limit = PAGE;
        }
    }

    /// A sealed container holds only committed objects, so few transactions need to be looked up.
    pub(crate) async fn committed(&self, rows: Vec<Object>) -> Result<Vec<Object>> {
        let (mut sealed, mut decided, mut visible) = (HashMap::new(), HashMap::new(), Vec::new());
        for object in rows {
            if let Some(tx) = object.tx {
                if let Entry::Vacant(slot) = sealed.entry(object.container) {
                    slot.insert(
                        self.index
                            .container(object.container)
                            .await?
                            .is_some_and(|row| row.is_sealed()),
                    );
                }
                if sealed.get(&object.container) == Some(&false) {
                    if let Entry::Vacant(slot) = decided.entry(tx) {
                        slot.insert(self.index.get(TRANSACTIONS, tx).await?.map(|row| row.state));
                    }
                    if decided.get(&tx) != Some(&Some(TxState::Committed)) {
                        continue;
                    }
                }
            }
            visible.push(object);
        }
        Ok(visible)
    }
}
