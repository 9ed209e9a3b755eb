//! The one handler of every operation that a single request runs.

use std::sync::Arc;

use axum::Json;
use axum::extract::{FromRequest, FromRequestParts, Request, State};
use axum::http::StatusCode;
use axum::response::IntoResponse;
use dal_core::backend::{ByteStream, stream_of};
use dal_core::operations::Operation;
use serde_json::{Map, Value};
use utoipa::ToSchema;
use uuid::Uuid;

use super::{Api, Route};
use crate::access::Access;
use crate::http::{Acting, Id, JsonBody, Relay, form, to_its_end};
use crate::wire::{Answer, Problem, arguments_of};

/// Takes lines of `"METHOD /path", access => Operation, status Outcome;`, each below its summary.
/// An outcome in brackets is a list.
macro_rules! calls {
    ($(#[doc = $summary:literal] $line:literal, $access:expr => $operation:ty, $status:literal $outcome:tt;)+) => {
        $(
            impl crate::Offered for $operation {
                const WAY: crate::Way = crate::Way::Call($line);
            }
        )+

        pub(super) fn routes() -> Vec<super::Route> {
            vec![$(calls!(@route $operation, $outcome, $status, $line, $access, $summary)),+]
        }
    };
    (@route $operation:ty, [$each:ty], $status:literal, $($rest:expr),+) => {
        super::call::route::<$operation, Vec<$each>>($status, $($rest),+).gives_list::<$each>($status)
    };
    (@route $operation:ty, $outcome:ty, $status:literal, $($rest:expr),+) => {
        super::call::route::<$operation, $outcome>($status, $($rest),+).gives::<$outcome>($status)
    };
}
pub(super) use calls;

/// Where a request has an operation's arguments, and what it is answered with.
#[derive(Clone, Copy)]
struct Shape {
    has_id: bool,
    has_query: bool,
    has_body: bool,
    status: StatusCode,
}

/// `Outcome` makes sure that what is described is what the operation gives.
pub(super) fn route<O: Operation<Outcome = Outcome> + ToSchema, Outcome: Send + 'static>(
    status: u16,
    line: &'static str,
    access: Access,
    summary: &'static str,
) -> Route {
    let arguments = arguments_of::<O>(line);
    let is_post = line.starts_with("POST ");
    let shape = Shape {
        has_id: line.contains("{id}"),
        has_query: arguments.is_some() && !is_post,
        has_body: arguments.is_some() && is_post,
        status: StatusCode::from_u16(status).unwrap_or_default(),
    };
    let handler =
        move |State(api): State<Arc<Api>>, acting: Acting, relay: Relay, request: Request| {
            answer::<O>(shape, api, acting, relay, request)
        };
    let route = Route::new(line, access, handler, summary.trim());
    match arguments {
        Some(schema) if is_post => route.takes_fields::<O>(schema),
        Some(schema) => route.query_fields::<O>(&schema),
        None => route,
    }
}

async fn answer<O: Operation>(
    shape: Shape,
    api: Arc<Api>,
    acting: Acting,
    relay: Relay,
    request: Request,
) -> Answer {
    let is_reading = request.method().is_safe();
    let arguments = Arguments::read(shape, request, &api).await?;
    let operation: O = arguments.parse()?;
    let repository = acting.repository.clone();
    let run = async move { repository.run(operation).await };
    match if is_reading { run.await } else { to_its_end(run).await } {
        Ok(outcome) => Ok((shape.status, Json(outcome)).into_response()),
        Err(error) => {
            relay.without_length().pass_on(&acting, error.into(), arguments.into_body()).await
        }
    }
}

/// An operation's arguments. Its id is the one in the path, whatever else the request says.
enum Arguments {
    Query(Vec<(String, String)>),
    Body { fields: Map<String, Value>, id: Option<Uuid> },
}

impl Arguments {
    async fn read(shape: Shape, request: Request, api: &Arc<Api>) -> Answer<Self> {
        let (mut parts, body) = request.into_parts();
        let mut id = None;
        if shape.has_id {
            let Id(text) = Id::<String>::from_request_parts(&mut parts, api).await?;
            let wrong =
                |_| Problem::bad_request(format!("{text:?} is not a valid id: ids are UUIDs"));
            id = Some(Uuid::try_parse(text.trim()).map_err(wrong)?);
        }
        if shape.has_body {
            let request = Request::from_parts(parts, body);
            let JsonBody(fields) = JsonBody::from_request(request, api).await?;
            return Ok(Self::Body { fields, id });
        }
        let query = parts.uri.query().filter(|_| shape.has_query).unwrap_or_default();
        let mut pairs: Vec<(String, String)> = form(query.as_bytes())?;
        // A parameter may be given empty, as in `?limit=`.
        pairs.retain(|(_, value)| !value.is_empty());
        pairs.extend(id.map(|id| ("id".into(), id.to_string())));
        Ok(Self::Query(pairs))
    }

    fn parse<O: Operation>(&self) -> Answer<O> {
        match self {
            Self::Query(pairs) => {
                let mut query = form_urlencoded::Serializer::new(String::new());
                form(query.extend_pairs(pairs).finish().as_bytes())
            }
            Self::Body { fields, id } => {
                let mut fields = fields.clone();
                fields.extend(id.map(|id| ("id".into(), id.to_string().into())));
                serde_json::from_value(fields.into())
                    .map_err(|error| Problem::bad_request(format!("the JSON is wrong: {error}")))
            }
        }
    }

    /// For another node.
    fn into_body(self) -> Option<ByteStream> {
        match self {
            Self::Query(_) => None,
            Self::Body { fields, .. } => Some(stream_of(Value::from(fields).to_string())),
        }
    }
}
