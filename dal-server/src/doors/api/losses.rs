//! Comparing files with the store, what is lost, and healing it from originals.

use axum::Json;
use axum::http::StatusCode;
use dal_core::ingest::{LostFile, PlaceInItem};
use dal_core::{Comparison, ObjectId, Sought};
use futures::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Role;
use crate::access::Access::{Own, Whole};
use crate::http::{Acting, Id, JsonBody, Query, Route, Upload, blank_as_none};
use crate::wire::pages::page_size;
use crate::wire::{Answer, Problem};

pub(super) fn routes() -> Vec<Route> {
    let read = Own(Role::Read);
    vec![
        Route::new("POST /v1/compare", read, compare, "Whether files are stored, and how safely")
            .takes::<Files>()
            .gives_list::<Comparison>(200),
        Route::new("GET /v1/losses", read, list, "Lost objects, each with its item")
            .query::<LossQuery>()
            .gives_list::<LostFile>(200),
        Route::new("GET /v1/objects/{id}/item", read, place, "The item that an object is of")
            .gives::<Membership>(200),
        Route::new(
            "POST /v1/originals",
            Whole(Role::Admin),
            supply,
            "Give the next repair a file to heal lost objects from. State its length and SHA-256",
        )
        .takes_upload("application/octet-stream")
        .gives_nothing(204),
    ]
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Files {
    /// The answers are in the same order.
    pub(crate) files: Vec<Sought>,
}

async fn compare(
    acting: Acting,
    JsonBody(asked): JsonBody<Files>,
) -> Answer<Json<Vec<Comparison>>> {
    Ok(Json(acting.store().compare_within(&asked.files, &acting.repository.name_prefix()).await?))
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct LossQuery {
    /// The most objects, up to 1,000. `GET /v1/objects?health=lost` lists them all, in pages.
    #[serde(deserialize_with = "blank_as_none")]
    limit: Option<usize>,
}

async fn list(acting: Acting, Query(query): Query<LossQuery>) -> Answer<Json<Vec<LostFile>>> {
    let files = acting.repository.losses();
    Ok(Json(files.take(page_size(query.limit)).try_collect().await?))
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Membership {
    /// Null for an object that was put by itself.
    pub(crate) item: Option<PlaceInItem>,
}

async fn place(acting: Acting, Id(id): Id<ObjectId>) -> Answer<Json<Membership>> {
    let object = acting.repository.stat(id).await?.object;
    Ok(Json(Membership { item: acting.repository.place_of(&object).await? }))
}

async fn supply(acting: Acting, upload: Upload) -> Answer<StatusCode> {
    let Upload { body, size: Some(size), sha256: Some(sha256), slot: _slot, .. } = upload else {
        return Err(Problem::bad_request("an original needs a Content-Length and a Repr-Digest"));
    };
    acting.store().supply_original(body, size, sha256).await?;
    Ok(StatusCode::NO_CONTENT)
}
