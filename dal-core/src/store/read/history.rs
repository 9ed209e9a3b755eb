//! The history of an object or a container, put together from the rows that concern it.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::store::index::spaces::{TOMBSTONES, TRANSACTIONS};
use crate::store::index::{Index, corrections, damage};
use crate::{
    Acceptance, Check, CheckMethod, CheckResult, Container, ContainerId, ContainerState, CopyState,
    Error, ObjectId, Result, Subject, TierName, TxState,
};

/// Who does what nobody asked for by name.
const THE_STORE: &str = "dal";

const ACCEPT_LOSS: &str = "accept-loss";

/// One line of a history.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Event {
    /// When.
    pub time: Timestamp,
    /// What: `put`, `prepare`, `commit`, `rollback`, `create`, `seal`, `copy`, `audit`, `verify`,
    /// `read`, `repair`, `amend`, `remove`, `restore`, `accept-loss` or `purge`.
    pub kind: String,
    /// How it ended.
    pub result: CheckResult,
    /// Who asked.
    pub who: String,
    /// The container that it happened in.
    pub container: ContainerId,
    /// The tier, or `staging`, if it concerns one copy.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tier: Option<TierName>,
    /// How that copy was checked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub method: Option<CheckMethod>,
    /// A cause, a reason or a note.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
}

impl Event {
    fn new(time: Timestamp, kind: &str, who: &str, container: ContainerId) -> Self {
        let (kind, who) = (kind.into(), who.into());
        Self {
            time,
            kind,
            result: CheckResult::Ok,
            who,
            container,
            tier: None,
            method: None,
            detail: None,
        }
    }

    fn of_acceptance(Acceptance { time, who, reason }: Acceptance, container: ContainerId) -> Self {
        let event = Self::new(time, ACCEPT_LOSS, &who, container);
        Self { result: CheckResult::Missing, detail: Some(reason), ..event }
    }

    fn of_check(check: Check) -> Self {
        let kind = match check.method {
            CheckMethod::Container | CheckMethod::Object | CheckMethod::Inventory => "audit",
            CheckMethod::ReadBack | CheckMethod::ServiceConfirmed => "repair",
            method => method.as_str(),
        };
        let event = Self::new(check.time, kind, &check.who, check.container);
        Self {
            result: check.result,
            tier: Some(check.tier),
            method: Some(check.method),
            detail: check.detail,
            ..event
        }
    }
}

pub(crate) async fn history(index: &Index, id: uuid::Uuid) -> Result<Vec<Event>> {
    let mut events = match index.container(id.into()).await? {
        Some(row) => of_container(index, &row).await?,
        None => of_object(index, id.into()).await?,
    };
    events.sort_by_key(|event| event.time);
    Ok(events)
}

async fn of_container(index: &Index, row: &Container) -> Result<Vec<Event>> {
    let detail = row.supersedes.last().map(|id| format!("supersedes {id}"));
    let mut events =
        vec![Event { detail, ..Event::new(row.id.created(), "create", THE_STORE, row.id) }];
    events.extend(sealing_and_copies(row));
    // A purge must not hide what befell the container that it replaced.
    for &id in row.supersedes.iter().chain([&row.id]) {
        events.extend(index.checks(Subject::Container(id)).await?.into_iter().map(Event::of_check));
    }
    let is_own = |id: &ContainerId| *id == row.id || row.supersedes.contains(id);
    let lost = damage::lost_containers(index).await?.into_iter().filter(|(id, _)| is_own(id));
    events.extend(lost.map(|(id, acceptance)| Event::of_acceptance(acceptance, id)));
    Ok(events)
}

fn sealing_and_copies(row: &Container) -> impl Iterator<Item = Event> {
    let sealed = row.sealed.map(|time| Event::new(time, "seal", THE_STORE, row.id));
    // A copy that first appeared in a check is told by that check's own row.
    let copied = row.copies.iter().filter(|copy| {
        let by_check = copy.generation > 0
            && copy.counted_by != CheckMethod::ReadBack
            && copy.copied == copy.checked;
        row.state != ContainerState::Superseded
            && copy.state != CopyState::Unverified
            && !by_check
            && copy.counted_by != CheckMethod::Repair
    });
    sealed.into_iter().chain(copied.map(|copy| Event {
        tier: Some(copy.tier.clone()),
        method: Some(copy.counted_by),
        ..Event::new(copy.copied, "copy", THE_STORE, row.id)
    }))
}

async fn of_object(index: &Index, id: ObjectId) -> Result<Vec<Event>> {
    let mut events = Vec::new();
    let (container, tx) = if let Some(object) = index.object(id).await? {
        events.push(Event::new(object.stored, "put", &object.who, object.container));
        let place = (object.container, object.tx);
        for correction in corrections::of(index, object).await?.corrections {
            let (kind, detail) = correction.in_words();
            events.push(Event {
                detail,
                ..Event::new(correction.time, kind, &correction.who, place.0)
            });
        }
        place
    } else if let Some(tombstone) = index.get(TOMBSTONES, id).await? {
        let purge = Event::new(tombstone.time, "purge", &tombstone.who, tombstone.container);
        events.push(Event { detail: Some(tombstone.reason), ..purge });
        (tombstone.container, tombstone.tx)
    } else {
        return Err(Error::not_found(format!("there is no object or container {id}")));
    };
    if let Some(tx) = tx
        && let Some(row) =
            index.get(TRANSACTIONS, tx).await?.filter(|row| row.state != TxState::Open)
    {
        let kind = match row.state {
            TxState::Committed => "commit",
            TxState::RolledBack => "rollback",
            _ => "prepare",
        };
        events.push(Event {
            detail: Some(format!("transaction {tx}")),
            ..Event::new(row.time, kind, &row.who, container)
        });
    }

    let own = index.checks(Subject::Object(id)).await?;
    let row = index.container(container).await?.unwrap_or_default();
    if !damage::remains_in(index, container).await?.contains_key(&id) {
        events.extend(sealing_and_copies(&row));
    }
    for &container in row.supersedes.iter().chain([&container]) {
        let mark = damage::remains_in(index, container).await?.remove(&id);
        // A check of remains passes, and says nothing of the object.
        if let Some(acceptance) = mark {
            let is_new = |new: &Acceptance| {
                events.iter().all(|event| (event.time, &*event.kind) != (new.time, ACCEPT_LOSS))
            };
            let acceptance = acceptance.filter(is_new);
            events.extend(acceptance.map(|acceptance| Event::of_acceptance(acceptance, container)));
            continue;
        }
        let checks = index.checks(Subject::Container(container)).await?.into_iter();
        let shared = checks.filter(|check| own.iter().all(|own| own.id != check.id));
        events.extend(shared.filter_map(for_an_object_not_named).map(Event::of_check));
    }
    events.extend(own.into_iter().map(Event::of_check));
    Ok(events)
}

/// What a check of a whole container says of an object in it that has no row of its own.
fn for_an_object_not_named(check: Check) -> Option<Check> {
    match (check.method, check.result) {
        (CheckMethod::Read | CheckMethod::Verify, _) => None,
        (_, CheckResult::Corrupt) => {
            let detail = Some("the object was intact, in a copy damaged elsewhere".into());
            Some(Check { result: CheckResult::Ok, detail, ..check })
        }
        _ => Some(check),
    }
}
