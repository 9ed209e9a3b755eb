//! SWORD's names for packagings.

use axum::http::StatusCode;
use dal_core::{ErrorKind, ingest::packaging};

use crate::wire::{Answer, Problem};

const BINARY: &str = "http://purl.org/net/sword/package/Binary";
const SIMPLE_ZIP: &str = "http://purl.org/net/sword/package/SimpleZip";
pub(super) const BAGIT: &str = "http://purl.org/net/sword/package/BagIt";
const DCP: &str = "http://dataconservancy.org/schemas/dcp/1.0";

/// What a deposit may come in, with our own word for each. The first is the default.
pub(super) const ACCEPTED: [(&str, &str); 4] = [
    (BINARY, packaging::BINARY),
    (SIMPLE_ZIP, packaging::ARCHIVE),
    (BAGIT, packaging::BAGIT),
    (DCP, packaging::DCP),
];

/// What content can be had in. The first is the default.
pub(super) const OFFERED: [&str; 2] = [SIMPLE_ZIP, BAGIT];

fn position(known: &[&str], stated: Option<&str>, refusal: StatusCode) -> Answer<usize> {
    let Some(stated) = stated else { return Ok(0) };
    known.iter().position(|iri| iri.eq_ignore_ascii_case(stated)).ok_or_else(|| {
        let detail = format!("the packaging {stated:?} is not one of: {}", known.join(", "));
        Problem::new(refusal, ErrorKind::Invalid, detail)
    })
}

pub(super) fn of_iri(stated: Option<&str>) -> Answer<&'static str> {
    let known = ACCEPTED.map(|(iri, _)| iri);
    Ok(ACCEPTED[position(&known, stated, StatusCode::UNSUPPORTED_MEDIA_TYPE)?].1)
}

pub(super) fn for_download(stated: Option<&str>) -> Answer<&'static str> {
    Ok(OFFERED[position(&OFFERED, stated, StatusCode::NOT_ACCEPTABLE)?])
}
