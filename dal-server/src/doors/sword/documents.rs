//! The XML that SWORD clients read.

use std::collections::BTreeSet;

use axum::http::{HeaderValue, header};
use axum::response::{IntoResponse, Response};
use dal_core::ingest::{DepositInfo, DepositStatus};
use dal_core::{Clock, Contractor, ErrorKind, SystemClock};
use jiff::Timestamp;
use maud::{Markup, html};

use super::packaging::{ACCEPTED, OFFERED};
use crate::http::Root;
use crate::markup::plain;
use crate::wire::Problem;
use crate::wire::headers::encoded;

pub(super) const SERVICE: &str = "application/atomsvc+xml";
pub(super) const ENTRY: &str = "application/atom+xml;type=entry";
pub(super) const FEED: &str = "application/atom+xml;type=feed";

const ATOM: &str = "http://www.w3.org/2005/Atom";
const TERMS: &str = "http://purl.org/net/sword/terms/";
const TREATMENT: &str = "It is unpacked, checked against its stated checksums, and archived as a \
                         new package of the item with its name. The statement tells how that ended.";

fn respond(media_type: &'static str, root: Markup) -> Response {
    let headers = [
        (header::CONTENT_TYPE, media_type),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, "sandbox; default-src 'none'"),
    ];
    (headers, format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n{}\n", root.0)).into_response()
}

/// Clients read no fraction of a second.
fn date(time: Timestamp) -> String {
    format!("{time:.0}")
}

pub(super) fn edit_iri(Root(root): &Root, deposit: &DepositInfo) -> String {
    format!("{root}/sword/deposits/{}", deposit.id)
}

pub(super) fn service(Root(root): &Root, contractors: &BTreeSet<Contractor>) -> Response {
    let document = html! {
        service xmlns="http://www.w3.org/2007/app" xmlns:atom=(ATOM) xmlns:sword=(TERMS) {
            sword:version { "2.0" }
            workspace {
                atom:title { "DAL" }
                @for contractor in contractors {
                    collection href={ (root) "/sword/collections/" (encoded(contractor.as_str())) } {
                        atom:title { (contractor) }
                        accept { "*/*" }
                        accept alternate="multipart-related" {}
                        sword:mediation { "false" }
                        sword:treatment { (TREATMENT) }
                        @for (iri, _) in ACCEPTED { sword:acceptPackaging { (iri) } }
                    }
                }
            }
        }
    };
    respond(SERVICE, document)
}

/// What Atom demands of an entry and of a feed alike.
fn heading(id: &str, deposit: &DepositInfo) -> Markup {
    html! {
        id { (id) }
        title { (plain(&deposit.name)) }
        updated { (date(deposit.completed.unwrap_or(deposit.received))) }
        author { name { (plain(&deposit.who)) } }
    }
}

pub(super) fn receipt(root: &Root, deposit: &DepositInfo) -> Response {
    let edit = edit_iri(root, deposit);
    let document = html! {
        entry xmlns=(ATOM) xmlns:sword=(TERMS) {
            (heading(&format!("urn:uuid:{}", deposit.id), deposit))
            summary { (state(deposit)) }
            content type="application/zip" src={ (edit) "/media" } {}
            link rel="edit" href=(edit) {}
            link rel="edit-media" href={ (edit) "/media" } {}
            link rel={ (TERMS) "add" } href=(edit) {}
            link rel={ (TERMS) "statement" } type=(FEED) href={ (edit) "/statement" } {}
            link rel="alternate" type="text/html" href={ (root.0) "/console/deposits/" (deposit.id) } {}
            @for iri in OFFERED { sword:packaging { (iri) } }
            sword:treatment { (TREATMENT) }
        }
    };
    respond(ENTRY, document)
}

pub(super) fn statement(root: &Root, deposit: &DepositInfo) -> Response {
    let edit = edit_iri(root, deposit);
    let document = html! {
        feed xmlns=(ATOM) xmlns:sword=(TERMS) {
            (heading(&format!("{edit}/statement"), deposit))
            link rel="self" href={ (edit) "/statement" } {}
            category scheme={ (TERMS) "state" } term={ "urn:dal:state:" (deposit.status) } label="State" {
                (state(deposit))
            }
            @if deposit.status == DepositStatus::Archived {
                entry {
                    (heading(&format!("{edit}/media"), deposit))
                    summary { "The item as this deposit left it" }
                    content type="application/zip" src={ (edit) "/media" } {}
                    sword:packaging { (OFFERED[0]) }
                }
            }
        }
    };
    respond(FEED, document)
}

fn state(deposit: &DepositInfo) -> String {
    let state = match (&deposit.aip, &deposit.error) {
        (Some(aip), _) => format!("It is archived as {aip}."),
        (None, Some(error)) if deposit.is_completed() => format!("It failed: {error}."),
        (None, Some(error)) => format!("It waits for another try: {error}."),
        (None, None) => format!("It is {}.", deposit.status),
    };
    plain(
        deposit.warnings.iter().fold(state, |said, warning| format!("{said} Warning: {warning}.")),
    )
}

/// A problem as an error document, under SWORD's own name for it where there is one.
pub(super) fn refusal(problem: &Problem) -> Response {
    let own = match problem.status {
        400 => Some("ErrorBadRequest"),
        405 => Some("MethodNotAllowed"),
        406 | 415 => Some("ErrorContent"),
        412 if problem.kind == ErrorKind::Refused => Some("MediationNotAllowed"),
        412 => Some("ErrorChecksumMismatch"),
        413 => Some("MaxUploadSizeExceeded"),
        _ => None,
    };
    let iri = own.map_or(format!("urn:dal:error:{}", problem.status), |name| {
        format!("http://purl.org/net/sword/error/{name}")
    });
    let document = html! {
        sword:error xmlns=(ATOM) xmlns:sword=(TERMS) href=(iri) {
            title { (problem.title) }
            updated { (date(SystemClock.now())) }
            summary { (plain(&problem.detail)) }
            sword:treatment { "Nothing was changed." }
        }
    };
    let mut response = respond("application/xml", document);
    if problem.status == 401 {
        let challenge = HeaderValue::from_static("Basic realm=\"DAL\"");
        response.headers_mut().insert(header::WWW_AUTHENTICATE, challenge);
    }
    response
}
