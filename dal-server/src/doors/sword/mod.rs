//! SWORD 2.0: a collection for each contractor, binary deposits, and their receipts and statements.

mod documents;
mod packaging;

use std::collections::BTreeSet;

use axum::body::Body;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use dal_core::ingest::{DepositId, DepositOptions};
use dal_core::{Contractor, ErrorKind, Repository};
use futures::TryStreamExt;

use crate::access::Access::Own;
use crate::http::download::{attachment, stated_name, text_of};
use crate::http::{
    Acting, Bodies, Credentials, Door, Id, Manners, Part, Refusal, Root, Scheme, Upload, parts,
};
use crate::wire::{Answer, Problem};
use crate::{Role, Tokens};

const MANNERS: Manners = Manners {
    roots: &["sword"],
    credentials: Credentials::Password,
    error_type: "application/xml",
    refusal: |_| Refusal::new(documents::refusal),
};

parts! {
    Sword {
        repository: Repository,
        bodies: Bodies,
        tokens: Tokens,
        scheme: Scheme,
    }
}

type Route = crate::http::Route<Sword>;

impl Sword {
    pub(crate) fn door(self) -> Door {
        Door::new(&MANNERS, self, routes())
    }
}

fn routes() -> Vec<Route> {
    let (read, deposit) = (Own(Role::Read), Own(Role::Deposit));
    vec![
        Route::new("GET /sword/servicedocument", deposit, service, "SWORD's service document")
            .gives_bytes(200, documents::SERVICE),
        Route::new("POST /sword/collections/{contractor}", deposit, create, "A SWORD deposit")
            .takes_upload("application/octet-stream")
            .header("Content-Disposition", "With the file's name.")
            .header("Packaging", "One that the service document lists. Binary by default.")
            .header("Slug", "The item's name. By default the file's, without its extension.")
            .header(
                "Dal-Encoding",
                "The code page of the names that are not UTF-8, such as `cp850`.",
            )
            .header("Dal-New", "With `true`, it refuses to join an item that exists.")
            .header("Dal-Replace", "With `true`, it is the item's whole content.")
            .header("Dal-Meta", "The item's description, encoded as a query is.")
            .gives_bytes(201, documents::ENTRY),
        Route::new("GET /sword/deposits/{id}", read, receipt, "A deposit's receipt")
            .gives_bytes(200, documents::ENTRY),
        Route::new("GET /sword/deposits/{id}/statement", read, statement, "A deposit's state")
            .gives_bytes(200, documents::FEED),
        Route::new("GET /sword/deposits/{id}/media", read, media, "The item as a deposit left it")
            .header("Accept-Packaging", "SimpleZip, which is the default, or BagIt.")
            .gives_bytes(200, ZIP),
    ]
}

const ZIP: &str = "application/zip";

fn stated(headers: &HeaderMap, name: &str) -> Option<String> {
    let value = headers.get(name)?.as_bytes().trim_ascii();
    (!value.is_empty()).then(|| text_of(value))
}

fn refuse_mediation(headers: &HeaderMap) -> Answer<()> {
    let detail = "nobody deposits on behalf of another here: use that depositor's own token";
    match stated(headers, "on-behalf-of") {
        Some(_) => Err(Problem::new(StatusCode::PRECONDITION_FAILED, ErrorKind::Refused, detail)),
        None => Ok(()),
    }
}

async fn service(acting: Acting, Part(tokens): Part<Tokens>, root: Root) -> Answer {
    let mut contractors = BTreeSet::from([acting.caller.contractor.clone().unwrap_or_default()]);
    if acting.caller.contractor.is_none() {
        contractors.extend(acting.ingest()?.contractors().await?);
        let tokens = tokens.tokens().await?.into_iter();
        contractors.extend(
            tokens.filter(|token| token.revoked.is_none()).filter_map(|token| token.contractor),
        );
    }
    Ok(documents::service(&root, &contractors))
}

async fn create(
    acting: Acting,
    root: Root,
    Id(contractor): Id<Contractor>,
    upload: Upload,
) -> Answer {
    let contractor = acting.contractor(Some(contractor))?.unwrap_or_default();
    let mut options = options(&upload.headers)?;
    (options.contractor, options.sha256) = (contractor, upload.sha256);
    let deposit =
        acting.deposit(upload, options).await.map_err(|problem| match problem.wrong_digest {
            true => {
                Problem::new(StatusCode::PRECONDITION_FAILED, ErrorKind::Invalid, problem.detail)
            }
            false => problem,
        })?;
    let location = [(header::LOCATION, documents::edit_iri(&root, &deposit))];
    Ok((StatusCode::CREATED, location, documents::receipt(&root, &deposit)).into_response())
}

fn options(headers: &HeaderMap) -> Answer<DepositOptions> {
    refuse_mediation(headers)?;
    let content_type = stated(headers, "content-type");
    let is = |start: &str| {
        content_type.as_ref().is_some_and(|stated| stated.to_ascii_lowercase().starts_with(start))
    };
    let file_name = stated_name(headers);
    if is("multipart/") || is("application/atom+xml") && file_name.is_none() {
        let detail =
            "only a binary deposit is offered: send the file alone, with its metadata inside it";
        return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, ErrorKind::Invalid, detail));
    }
    if stated(headers, "in-progress").is_some_and(|stated| !stated.eq_ignore_ascii_case("false")) {
        return Err(Problem::bad_request(
            "a deposit is archived at once, so In-Progress must be false. To add to it, deposit again with the same Slug",
        ));
    }
    let nameless =
        || Problem::bad_request("a deposit needs `Content-Disposition: attachment; filename=NAME`");
    let mut options = DepositOptions::of_file(file_name.ok_or_else(nameless)?);
    if let Some(slug) = stated(headers, "slug") {
        options
            .choose_name(text_of(&percent_encoding::percent_decode_str(&slug).collect::<Vec<_>>()));
    }
    options.encoding = stated(headers, "dal-encoding");
    options.new =
        stated(headers, "dal-new").is_some_and(|stated| !stated.eq_ignore_ascii_case("false"));
    // It takes files out of an item, so only a plain yes counts.
    options.replace =
        stated(headers, "dal-replace").is_some_and(|stated| stated.eq_ignore_ascii_case("true"));
    options.meta = crate::http::stated_metadata(headers)?;
    options.packaging = packaging::of_iri(stated(headers, "packaging").as_deref())?.into();
    options.content_type = content_type;
    Ok(options)
}

async fn receipt(acting: Acting, root: Root, Id(id): Id<DepositId>) -> Answer {
    Ok(documents::receipt(&root, &acting.repository.deposit_info(id).await?))
}

async fn statement(acting: Acting, root: Root, Id(id): Id<DepositId>) -> Answer {
    Ok(documents::statement(&root, &acting.repository.deposit_info(id).await?))
}

async fn media(acting: Acting, Id(id): Id<DepositId>, headers: HeaderMap) -> Answer {
    refuse_mediation(&headers)?;
    let deposit = acting.repository.deposit_info(id).await?;
    let iri = packaging::for_download(stated(&headers, "accept-packaging").as_deref())?;
    let Some(item) = deposit.item else {
        return Err(Problem::not_found(format!(
            "deposit {id} is {}, and has no content until it is archived",
            deposit.status
        )));
    };
    let bag = acting.ingest()?.dip(item, deposit.package).await?;
    let headers = attachment(&format!("{}.zip", deposit.name), ZIP);
    let zip = if iri == packaging::BAGIT { bag.into_zip() } else { bag.into_payload_zip() };
    let zip = zip.inspect_err(|error| tracing::warn!("a download was cut short: {error}"));
    Ok((headers, [("packaging", iri)], Body::from_stream(zip)).into_response())
}
