//! Entities, in and out as DCP XML.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use dal_core::Observer;
use dal_core::archive::{EntitySummary, EntityType};
use parking_lot::Mutex;
use serde::Deserialize;
use utoipa::ToSchema;

use super::Route;
use crate::Role;
use crate::access::Access::{Own, Whole};
use crate::http::download::attachment;
use crate::http::{Acting, Id, Query, Upload, blank_as_none, to_its_end};
use crate::wire::Answer;
use crate::wire::headers::{WARNING, encoded, value};
use crate::wire::pages::{EntityPage, page_size};

const XML: &str = "application/xml";

pub(super) fn routes() -> Vec<Route> {
    let read = Own(Role::Read);
    vec![
        Route::new(
            "POST /v1/entities",
            Whole(Role::Write),
            put,
            "Put the entities of a DCP document",
        )
        .takes_upload(XML)
        .gives_list::<EntitySummary>(201),
        Route::new("GET /v1/entities", read, list, "List the entities, by type")
            .query::<ListQuery>()
            .gives::<EntityPage>(200),
        Route::new(
            "GET /v1/entities/{entity}",
            read,
            get,
            "An entity, alone or with related ones, as a DCP document. Percent-encode the id",
        )
        .query::<DipQuery>()
        .gives_bytes(200, XML),
        Route::new("GET /v1/entities/{entity}/content", read, content, "A File's verified bytes")
            .gives_bytes(200, "application/octet-stream"),
    ]
}

async fn put(acting: Acting, mut upload: Upload) -> Answer<(StatusCode, Json<Vec<EntitySummary>>)> {
    let (archive, document) = (
        acting.repository.archive()?,
        crate::http::whole(upload.checked_body(), dal_core::archive::MAX_DCP_BYTES).await?,
    );
    let entities = to_its_end(async move { archive.put_dcp(document.into()).await }).await?;
    Ok((StatusCode::CREATED, Json(entities)))
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct ListQuery {
    /// `Collection`, `DeliverableUnit`, `Manifestation`, `File` or `Event`.
    #[serde(rename = "type", deserialize_with = "blank_as_none")]
    kind: Option<String>,
    /// The `next` of the page before.
    #[serde(deserialize_with = "blank_as_none")]
    after: Option<String>,
    /// The most entities, up to 1,000.
    #[serde(deserialize_with = "blank_as_none")]
    limit: Option<usize>,
}

async fn list(acting: Acting, Query(query): Query<ListQuery>) -> Answer<Json<EntityPage>> {
    let (kind, limit) =
        (query.kind.as_deref().map(EntityType::parse_loosely).transpose()?, page_size(query.limit));
    let entities =
        acting.repository.archive()?.list_entities(kind, query.after.as_deref(), limit).await?;
    Ok(Json(EntityPage { next: entities.get(limit - 1).map(|last| last.id.clone()), entities }))
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct DipQuery {
    /// `single`, `related` or `tree`; `single` by default.
    #[serde(deserialize_with = "blank_as_none")]
    dip: Option<String>,
}

async fn get(acting: Acting, Id(id): Id<String>, Query(query): Query<DipQuery>) -> Answer {
    let headers = Arc::new(Mutex::new(attachment("dcp.xml", XML)));
    let noted = headers.clone();
    let observer = Observer::default().on_warning(move |warning| {
        let mut headers = noted.lock();
        if headers.len() < 12 {
            headers.append(
                WARNING,
                value(encoded(&warning[..warning.floor_char_boundary(300)]).to_string()),
            );
        }
    });
    let document = acting
        .repository
        .archive()?
        .entity_dip(&id, query.dip.as_deref().unwrap_or("single"), &observer)
        .await?;
    Ok((std::mem::take(&mut *headers.lock()), Body::from_stream(document)).into_response())
}

async fn content(acting: Acting, Id(id): Id<String>) -> Answer {
    let content = acting.repository.archive()?.content(&id).await?;
    // A deposited File that is not extant may name any object.
    acting.repository.stat(content.object.id).await?;
    Ok(super::content::bytes(content))
}
