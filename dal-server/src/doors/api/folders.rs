//! The folders among the files that were stored.

use axum::Json;
use axum::body::Body;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use dal_core::Concern;
use dal_core::Name;
use futures::{StreamExt, TryStreamExt};
use serde::Deserialize;
use utoipa::ToSchema;

use super::Route;
use crate::Role;
use crate::access::Access::Own;
use crate::http::download::attachment;
use crate::http::{Acting, JsonBody, Query, blank_as_none};
use crate::wire::pages::{FolderPage, NewFolders, page_size};
use crate::wire::{Answer, Problem};

const TAR: &str = "application/x-tar";

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new(
            "POST /v1/folders",
            Own(Role::Write),
            put,
            "Record folders, such as empty ones, so that an export can make them again",
        )
        .takes::<NewFolders>()
        .gives_nothing(204),
        Route::new("GET /v1/folders", Own(Role::Read), list, "List the recorded folders")
            .query::<ListQuery>()
            .gives::<FolderPage>(200),
        Route::new(
            "GET /v1/folders/tar",
            Own(Role::Read),
            as_tar,
            "The newest object of each name in a folder, as a tar",
        )
        .query::<TarQuery>()
        .gives_bytes(200, TAR),
    ]
}

async fn put(acting: Acting, JsonBody(new): JsonBody<NewFolders>) -> Answer<StatusCode> {
    let own = acting.repository.name_prefix();
    if !new.folders.iter().all(|folder| format!("{}/", folder.name.as_str()).starts_with(&own)) {
        return Err(Problem::forbidden(format!("this token's names must start with {own}")));
    }
    for folder in &new.folders {
        if !acting.repository.holds(&format!("{}/", folder.name.as_str())).await? {
            return Err(Problem::forbidden(
                "this name is in the folder of another contractor's item",
            ));
        }
    }
    if let Some(tx) = new.tx {
        acting.repository.require(Concern::Transaction(tx)).await?;
    }
    acting.store().put_folders(&new.folders, new.tx).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct ListQuery {
    /// Only names that start with this, once they have a slash at their end.
    prefix: String,
    /// The `next` of the page before.
    #[serde(deserialize_with = "as_it_is")]
    after: Option<Name>,
    /// The most folders, up to 1,000.
    #[serde(deserialize_with = "blank_as_none")]
    limit: Option<usize>,
}

/// A name may start or end with a space.
fn as_it_is<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<Name>, D::Error> {
    Name::deserialize(from).map(|name| Some(name).filter(|name| !name.as_str().is_empty()))
}

async fn list(acting: Acting, Query(query): Query<ListQuery>) -> Answer<Json<FolderPage>> {
    let all = acting.repository.folders(&query.prefix, query.after.as_ref());
    let limit = page_size(query.limit);
    let folders: Vec<_> = all.take(limit).try_collect().await?;
    Ok(Json(FolderPage { next: folders.get(limit - 1).map(|last| last.name.clone()), folders }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct TarQuery {
    /// Its name. An empty one stands for all that is within reach.
    folder: String,
}

/// Its length is not known ahead. If a file has no good copy, the connection is cut.
async fn as_tar(acting: Acting, Query(TarQuery { folder }): Query<TarQuery>) -> Answer {
    let tar = acting.repository.folder_tar(&folder).await?;
    let tar = tar.inspect_err(|error| tracing::warn!("a download was cut short: {error}"));
    let name =
        Some(folder.trim_end_matches('/')).filter(|name| !name.is_empty()).unwrap_or("objects");
    Ok((attachment(&format!("{name}.tar"), TAR), Body::from_stream(tar)).into_response())
}
