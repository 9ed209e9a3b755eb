//! How an operation is asked of a server.

use dal_core::operations::Operation;
use serde_json::{Value, json};
use utoipa::ToSchema;

/// An operation that DAL's server offers, so that a [`Client`](crate::Client) can run it.
pub trait Offered: Operation {
    /// How it is asked for.
    const WAY: Way;
}

/// How an operation is asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Way {
    /// By one request, such as `GET /v1/items/{id}`. The arguments that are not in its path are the
    /// JSON body of a `POST`, and the query of any other method.
    Call(&'static str),
    /// As a job of this kind, which goes on if its caller hangs up, and keeps what it reports.
    Job(&'static str),
}

/// The schema of an operation's arguments, or `None` if it has none but those in `path`.
///
/// Then the rest of its request is not read at all, as release 1 did not read it.
pub(crate) fn arguments_of<O: ToSchema>(path: &str) -> Option<Value> {
    let is_elsewhere = |name: &str| !path.contains(&format!("{{{name}}}"));
    let mut schema = json!(O::schema());
    if let Some(Value::Array(required)) = schema.get_mut("required") {
        required.retain(|name| name.as_str().is_some_and(is_elsewhere));
    }
    let fields = schema.get_mut("properties")?.as_object_mut()?;
    fields.retain(|name, _| is_elsewhere(name));
    (!fields.is_empty()).then_some(schema)
}
