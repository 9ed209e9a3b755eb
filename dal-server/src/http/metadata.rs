//! The metadata that a request states for an object or a deposit.

use axum::http::HeaderMap;
use dal_core::Metadata;

use super::form;
use crate::wire::headers::META;
use crate::wire::{Answer, Problem};

pub(crate) fn stated_metadata(headers: &HeaderMap) -> Answer<Metadata> {
    let mut meta = Metadata::new();
    for header in headers.get_all(META) {
        for (key, value) in form::<Vec<(String, String)>>(header.as_bytes())? {
            if meta.insert(key, value).is_some() {
                return Err(Problem::bad_request("the metadata has the same key twice"));
            }
        }
    }
    Ok(meta)
}
