//! What the routes share of HTTP: errors, extractors, uploads, downloads, and their description.

mod acting;
mod digests;
pub(crate) mod download;
mod extract;
pub(crate) mod openapi;
pub(crate) mod ranges;
mod relay;
mod route;
mod upload;

pub(crate) use acting::{Acting, to_its_end};
pub(crate) use extract::{
    Base, Form, Id, JsonBody, MAX_FORM, Query, Root, blank_as_none, form, small_body, whole,
};
pub(crate) use relay::Relay;
pub(crate) use route::Route;
pub(crate) use upload::Upload;
