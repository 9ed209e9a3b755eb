//! What the routes share of HTTP: errors, extractors, uploads, downloads, and their description.

pub(crate) mod digests;
pub(crate) mod download;
mod extract;
pub(crate) mod openapi;
pub(crate) mod ranges;
mod relay;
mod route;
mod upload;

pub(crate) use extract::{
    Acting, Base, Form, Id, JsonBody, MAX_FORM, Query, Root, blank_as_none, form, small_body, whole,
};
pub(crate) use relay::Relay;
pub(crate) use route::Route;
pub(crate) use upload::Upload;
