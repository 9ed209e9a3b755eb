//! Putting, listing, describing, verifying and purging objects.

use std::sync::Arc;

use axum::Json;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use dal_core::Concern;
use dal_core::operations::Purge;
use dal_core::{
    Finding, Health, ListOptions, Name, Object, ObjectId, Observer, PurgeOutcome, PutOptions,
    Removed, TxId,
};
use jiff::Timestamp;
use parking_lot::Mutex;
use serde::Deserialize;
use utoipa::ToSchema;
use uuid::Uuid;

use super::{Route, made};
use crate::Role;
use crate::access::Access::{Own, Whole};
use crate::background::jobs::Jobs;
use crate::http::Relay;
use crate::http::{Acting, Base, Id, Part, Query, Upload, blank_as_none, stated_metadata};
use crate::wire::headers::{IDEMPOTENCY_KEY, MODE};
use crate::wire::pages::{ObjectPage, cursor, page_size, parse_cursor};
use crate::wire::{Answer, Problem};

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new("POST /v1/objects", Own(Role::Write), put, "Store an object")
            .query::<PutQuery>()
            .takes_upload("application/octet-stream")
            .header("Idempotency-Key", "For a day, a retry with this key returns the first object.")
            .header("Dal-Meta", "Metadata, encoded like a URL's query: `creator=Smith&year=1871`.")
            .header("Dal-Mode", "The file's permission bits, such as `755`.")
            .gives::<Object>(201),
        Route::new(
            "GET /v1/objects",
            Own(Role::Read),
            list,
            "List the committed objects, by name and then by age",
        )
        .query::<ListQuery>()
        .gives::<ObjectPage>(200),
        Route::new(
            "POST /v1/objects/{id}/verify",
            Own(Role::Write),
            verify,
            "Recompute an object's SHA-256 on every online copy",
        )
        .gives_list::<Finding>(200),
        Route::new(
            "DELETE /v1/objects/{id}",
            Whole(Role::Admin),
            purge,
            "Purge an object. 202 means that a copy is pending deletion",
        )
        .query::<PurgeQuery>()
        .gives::<PurgeOutcome>(200)
        .gives::<PurgeOutcome>(202),
    ]
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct PutQuery {
    /// Its name; `unnamed` by default.
    #[serde(deserialize_with = "blank_as_none")]
    name: Option<Name>,
    /// The open transaction that it joins. With none, it is committed at once.
    #[serde(deserialize_with = "blank_as_none")]
    tx: Option<TxId>,
    /// The modification time of the file that it comes from.
    #[serde(deserialize_with = "blank_as_none")]
    modified: Option<Timestamp>,
    /// The id of a finished resumable upload, in place of a body. It is used up.
    #[serde(deserialize_with = "blank_as_none")]
    upload: Option<Uuid>,
}

async fn put(
    acting: Acting,
    base: Base,
    relay: Relay,
    Query(query): Query<PutQuery>,
    mut upload: Upload,
) -> Answer {
    if let Some(id) = query.upload
        && let Err(error) = acting.fill(&mut upload, id).await
    {
        return relay.pass_on(&acting, error.into(), None).await;
    }
    let Upload { body, size, sha256, headers, slot: _slot } = upload;
    let name =
        query.name.map_or_else(|| (acting.repository.name_prefix() + "unnamed").parse(), Ok)?;
    if !acting.repository.reaches_name(&name) {
        return Err(Problem::forbidden(format!(
            "this token's names must start with {}",
            acting.repository.name_prefix()
        )));
    }
    if !acting.repository.holds(name.as_str()).await? {
        return Err(Problem::forbidden("this name is in the folder of another contractor's item"));
    }
    if let Some(tx) = query.tx {
        acting.repository.require(Concern::Transaction(tx)).await?;
    }
    let mut options = PutOptions::new(name);
    (options.tx, options.modified, options.size, options.sha256) =
        (query.tx, query.modified, size, sha256);
    options.mode = mode(&headers)?;
    (options.meta, options.idempotency_key) =
        (stated_metadata(&headers)?, idempotency_key(&headers)?);
    if let Err(error) = acting.store().require_put_here(&options).await {
        let relay = if query.upload.is_some() { relay.without_upload() } else { relay };
        return relay.pass_on(&acting, error.into(), Some(body)).await;
    }
    let object = acting.store().put(body, options).await?;
    acting.used_up(query.upload).await;
    Ok(made(StatusCode::CREATED, base, format!("/v1/objects/{}", object.id), object))
}

pub(super) fn mode(headers: &HeaderMap) -> Answer<Option<dal_core::Mode>> {
    let stated = headers.get(MODE).map(|value| String::from_utf8_lossy(value.as_bytes()).parse());
    Ok(stated.transpose()?)
}

pub(super) fn idempotency_key(headers: &HeaderMap) -> Answer<Option<String>> {
    let key = |value: &axum::http::HeaderValue| {
        let text = value
            .to_str()
            .ok()
            .map(|text| text.trim_matches('"'))
            .filter(|text| (1..=255).contains(&text.len()));
        text.map(String::from).ok_or_else(|| {
            Problem::bad_request("an Idempotency-Key is 1 to 255 characters of ASCII")
        })
    };
    headers.get(IDEMPOTENCY_KEY).map(key).transpose()
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct ListQuery {
    /// Only names that start with this.
    prefix: String,
    /// The `next` of the page before, or the id of its last object.
    after: String,
    /// Only objects of this health.
    #[serde(deserialize_with = "blank_as_none")]
    health: Option<Health>,
    /// The listing as it was at this moment.
    #[serde(deserialize_with = "blank_as_none")]
    at: Option<Timestamp>,
    /// Whether the objects are listed whose names were removed. By default they are hidden.
    #[serde(deserialize_with = "blank_as_none")]
    removed: Option<Removed>,
    /// Only names with no slash after the prefix. The others are given as `folders`.
    #[serde(deserialize_with = "blank_as_none")]
    one_level: Option<bool>,
    /// The most objects, up to 1,000.
    #[serde(deserialize_with = "blank_as_none")]
    limit: Option<usize>,
}

async fn list(acting: Acting, Query(query): Query<ListQuery>) -> Answer<Json<ObjectPage>> {
    let mut options = ListOptions::prefix(query.prefix);
    (options.limit, options.health) = (page_size(query.limit), query.health);
    (options.at, options.removed) = (query.at, query.removed.unwrap_or_default());
    options.one_level = query.one_level.unwrap_or(false);
    options.after = match query.after.parse() {
        Ok(id) => Some((acting.repository.stat(id).await?.object.name, id)),
        Err(_) if query.after.is_empty() => None,
        Err(_) => Some(
            parse_cursor(&query.after)
                .ok_or_else(|| Problem::bad_request("`after` is not the `next` of a page"))?,
        ),
    };
    let page = acting.repository.list_page(options).await?;
    let next = page.next.as_ref().map(cursor);
    Ok(Json(ObjectPage { objects: page.objects, folders: page.folders, next }))
}

async fn verify(acting: Acting, relay: Relay, Id(id): Id<ObjectId>) -> Answer {
    acting.repository.require(Concern::Object(id)).await?;
    let findings = Arc::new(Mutex::new(Vec::new()));
    let sink = findings.clone();
    let verified =
        acting.store().verify(id, &Observer::new(move |finding| sink.lock().push(finding))).await;
    let answer = verified.map(|_| Json(std::mem::take(&mut *findings.lock())));
    relay.unless_elsewhere(&acting, answer).await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct PurgeQuery {
    /// Why. It is kept for ever.
    reason: String,
}

/// A job, so that it goes on if the caller hangs up.
async fn purge(
    acting: Acting,
    Part(jobs): Part<Arc<Jobs>>,
    Id(id): Id<ObjectId>,
    Query(PurgeQuery { reason }): Query<PurgeQuery>,
) -> Answer {
    let run = jobs.submit(&acting.caller, Purge::new(vec![id], reason).into()).await?;
    let outcome: PurgeOutcome = run.only_result().await?;
    let status = if outcome.pending.is_empty() { StatusCode::OK } else { StatusCode::ACCEPTED };
    Ok((status, Json(outcome)).into_response())
}
