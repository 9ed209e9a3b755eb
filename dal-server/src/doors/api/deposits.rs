//! Deposits, the uploads that they can refer to, and transfers in the user area.

use axum::Json;
use axum::http::{
    StatusCode,
    header::{CONTENT_LENGTH, CONTENT_TYPE},
};
use dal_core::ingest::{
    DepositId, DepositInfo, DepositOptions, Right, StagedFile, Transfer, packaging,
};
use dal_core::{Contractor, Name};
use futures::{StreamExt, TryStreamExt};
use jiff::Timestamp;
use serde::Deserialize;
use utoipa::ToSchema;
use uuid::Uuid;

use super::{Route, made};
use crate::Role;
use crate::access::Access::Own;
use crate::http::{Acting, Base, Query, Relay, Upload, blank_as_none, download, stated_metadata};
use crate::wire::pages::{DepositPage, page_size};
use crate::wire::{Answer, Problem};

pub(super) fn routes() -> Vec<Route> {
    let (read, deposit) = (Own(Role::Read), Own(Role::Deposit));
    vec![
        Route::new(
            "POST /v1/deposits",
            deposit,
            create,
            "Deposit a submission. It is on the server's disk once this answers, and is ingested afterwards",
        )
        .query::<DepositQuery>()
        .header(
            "Dal-Meta",
            "The item's description, encoded like a URL's query: `title=Letters&year=1871`.",
        )
        .header("Dal-Mode", "The file's permission bits, such as `755`.")
        .takes_upload("application/octet-stream")
        .gives::<DepositInfo>(202),
        Route::new("GET /v1/deposits", read, list, "List the deposits, newest first")
            .query::<ListQuery>()
            .gives::<DepositPage>(200),
        Route::new(
            "POST /v1/uploads",
            deposit,
            upload,
            "Upload a file for a later deposit to refer to",
        )
        .query::<Whose>()
        .takes_upload("application/octet-stream")
        .gives::<StagedFile>(201),
        Route::new("GET /v1/transfers", deposit, transfers, "List the transfers in the user area")
            .query::<Whose>()
            .gives_list::<Transfer>(200),
        Route::new(
            "POST /v1/transfers",
            deposit,
            submit,
            "Mark a transfer in the user area as finished",
        )
        .query::<SubmitQuery>()
        .gives::<DepositInfo>(202),
    ]
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct DepositQuery {
    /// Whose it is. By default the token's contractor, or else `default`.
    #[serde(deserialize_with = "blank_as_none")]
    contractor: Option<Contractor>,
    /// The item's name or id. By default the file's name without its extension.
    #[serde(deserialize_with = "blank_as_none")]
    name: Option<String>,
    /// Refuse to join an item that exists.
    #[serde(deserialize_with = "blank_as_none")]
    new: Option<bool>,
    /// The submission is the item's whole content, so files that it lacks leave the item.
    #[serde(deserialize_with = "blank_as_none")]
    replace: Option<bool>,
    /// The code page of the names that are not UTF-8, such as `cp850`.
    #[serde(deserialize_with = "blank_as_none")]
    encoding: Option<String>,
    /// The file's name. By default that of `Content-Disposition`, or else `name`.
    #[serde(deserialize_with = "blank_as_none")]
    filename: Option<Name>,
    /// `auto`, `binary`, `archive`, `bagit`, `folder`, `upload` or `dcp`. By default `auto`, which tells them apart by content.
    #[serde(deserialize_with = "blank_as_none")]
    packaging: Option<String>,
    /// Such as `public`, `public=2031-05-01,institution` or `none`.
    #[serde(deserialize_with = "blank_as_none")]
    publish: Option<String>,
    /// Publish nothing by this deposit, as if its token were barred from that.
    #[serde(deserialize_with = "blank_as_none")]
    no_publish: Option<bool>,
    /// The file's modification time.
    #[serde(deserialize_with = "blank_as_none")]
    modified: Option<Timestamp>,
    /// The id of a finished resumable upload, in place of a body. It is used up.
    #[serde(deserialize_with = "blank_as_none")]
    upload: Option<Uuid>,
}

async fn create(
    acting: Acting,
    base: Base,
    relay: Relay,
    Query(query): Query<DepositQuery>,
    mut upload: Upload,
) -> Answer {
    let resumable = query.upload;
    if let Some(id) = resumable
        && let Err(error) = acting.fill(&mut upload, id).await
    {
        return relay.pass_on(&acting, error.into(), None).await;
    }
    let deposit = take(&acting, query, upload).await?;
    acting.used_up(resumable).await;
    Ok(made(StatusCode::ACCEPTED, base, format!("/v1/deposits/{}", deposit.id), deposit))
}

async fn take(acting: &Acting, query: DepositQuery, upload: Upload) -> Answer<DepositInfo> {
    let DepositQuery {
        contractor,
        name,
        new,
        replace,
        encoding,
        filename,
        packaging,
        publish,
        no_publish,
        modified,
        upload: resumable,
    } = query;
    let mode = super::objects::mode(&upload.headers)?;
    if resumable.is_none() && upload.size == Some(0) && !upload.headers.contains_key(CONTENT_LENGTH)
    {
        let detail = "the request has no body: send the submission, or Content-Length: 0";
        return Err(Problem::new(
            StatusCode::LENGTH_REQUIRED,
            dal_core::ErrorKind::Invalid,
            detail,
        ));
    }
    let named = || name.as_ref().map(|name| name.replace(['/', '\\'], "_").parse()).transpose();
    let file_name = filename
        .or_else(|| download::stated_name(&upload.headers))
        .map_or_else(named, |name| Ok(Some(name)))?;
    let file_name = file_name
        .ok_or_else(|| Problem::bad_request("a deposit needs a `name` or a `filename`"))?;
    let mut options = match packaging.as_deref() {
        Some(packaging::FOLDER) => DepositOptions::of_folder(file_name),
        _ => DepositOptions::of_file(file_name),
    };
    name.into_iter().for_each(|name| options.choose_name(name));
    options.contractor = acting.contractor(contractor)?.unwrap_or_default();
    (options.modified, options.mode, options.sha256) = (modified, mode, upload.sha256);
    (options.new, options.encoding) = (new.unwrap_or(false), encoding);
    (options.meta, options.replace) = (stated_metadata(&upload.headers)?, replace.unwrap_or(false));
    options.publish = publish.as_deref().map(Right::parse_list).transpose()?;
    options.no_publish = no_publish.unwrap_or(false);
    options.packaging = packaging.unwrap_or(options.packaging);
    options.content_type =
        upload.headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).map(String::from);
    acting.deposit(upload, options).await
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct ListQuery {
    /// Only this contractor's.
    #[serde(deserialize_with = "blank_as_none")]
    contractor: Option<Contractor>,
    /// The `next` of the page before.
    #[serde(deserialize_with = "blank_as_none")]
    after: Option<DepositId>,
    /// The most deposits, up to 1,000.
    #[serde(deserialize_with = "blank_as_none")]
    limit: Option<usize>,
}

async fn list(acting: Acting, Query(query): Query<ListQuery>) -> Answer<Json<DepositPage>> {
    let (all, limit) = (
        acting.ingest()?.deposits(acting.contractor(query.contractor)?, query.after),
        page_size(query.limit),
    );
    let deposits: Vec<_> = all.take(limit).try_collect().await?;
    Ok(Json(DepositPage { next: deposits.get(limit - 1).map(|last| last.id), deposits }))
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Whose {
    /// By default the token's contractor.
    #[serde(deserialize_with = "blank_as_none")]
    pub(super) contractor: Option<Contractor>,
}

async fn upload(
    acting: Acting,
    Query(whose): Query<Whose>,
    mut upload: Upload,
) -> Answer<(StatusCode, Json<StagedFile>)> {
    let contractor = acting.contractor(whose.contractor)?.unwrap_or_default();
    Ok((
        StatusCode::CREATED,
        Json(acting.ingest()?.upload(&contractor, upload.checked_body()).await?),
    ))
}

async fn transfers(acting: Acting, Query(whose): Query<Whose>) -> Answer<Json<Vec<Transfer>>> {
    Ok(Json(acting.ingest()?.transfers(acting.contractor(whose.contractor)?.as_ref()).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SubmitQuery {
    /// Whose it is.
    contractor: Contractor,
    /// Its name in that contractor's folder.
    file: Name,
}

async fn submit(acting: Acting, base: Base, Query(query): Query<SubmitQuery>) -> Answer {
    let deposit = acting.submit_transfer(query.contractor, query.file).await?;
    Ok(made(StatusCode::ACCEPTED, base, format!("/v1/deposits/{}", deposit.id), deposit))
}
