//! What the doors share: the guard, extractors, uploads, downloads, and the description of routes.

mod acting;
mod credentials;
mod digests;
mod door;
pub(crate) mod download;
mod extract;
mod guard;
mod metadata;
pub(crate) mod openapi;
mod parts;
pub(crate) mod ranges;
mod relay;
mod route;
mod upload;

pub(crate) use acting::{Acting, to_its_end};
pub(crate) use credentials::{Delegated, Verifier};
pub(crate) use door::{Credentials, Door, Manners, Refusal};
pub(crate) use extract::{
    Base, Form, Id, JsonBody, MAX_FORM, Query, Root, Scheme, blank_as_none, form,
};
pub(crate) use guard::Guard;
pub(crate) use metadata::stated_metadata;
pub(crate) use parts::{Has, Part, parts};
pub(crate) use relay::Relay;
pub(crate) use route::Route;
pub(crate) use upload::{Bodies, Upload, whole};
