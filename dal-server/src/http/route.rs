//! One route: its handler, who may use it, and its description. The router and the OpenAPI document
//! are made from the same list, so neither can have a route that the other lacks.

use std::sync::Arc;

use axum::handler::Handler;
use axum::http::Method;
use axum::routing::{MethodFilter, MethodRouter, on};
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use crate::access::Access;

/// A route of the door whose parts are a `D`.
pub(crate) struct Route<D> {
    pub(super) handler: MethodRouter<Arc<D>>,
    pub(super) description: Description,
}

pub(crate) struct Description {
    pub(super) method: Method,
    pub(crate) path: &'static str,
    pub(super) access: Access,
    pub(super) summary: &'static str,
    pub(super) parameters: Vec<Value>,
    pub(super) body: Option<Value>,
    pub(super) responses: Map<String, Value>,
    /// The named schemas that the others refer to.
    pub(super) schemas: Map<String, Value>,
}

impl<D: Send + Sync + 'static> Route<D> {
    /// `line` is like `GET /v1/status`.
    pub(crate) fn new<T: 'static>(
        line: &'static str,
        access: Access,
        handler: impl Handler<T, Arc<D>>,
        summary: &'static str,
    ) -> Self {
        let (method, path) = line.split_once(' ').unwrap_or_default();
        let method: Method = method.parse().unwrap_or_default();
        let handler = on(method.clone().try_into().unwrap_or(MethodFilter::GET), handler);
        let description = Description {
            method,
            path,
            access,
            summary,
            parameters: Vec::new(),
            body: None,
            responses: Map::new(),
            schemas: Map::new(),
        };
        Self { handler, description }
    }

    /// Notes `T` and all that it refers to, and gives a reference to it.
    fn refer<T: ToSchema>(&mut self) -> Value {
        let mut named = vec![(T::name().into_owned(), T::schema())];
        T::schemas(&mut named);
        self.description
            .schemas
            .extend(named.into_iter().map(|(name, schema)| (name, json!(schema))));
        json!({ "$ref": format!("#/components/schemas/{}", T::name()) })
    }

    /// Each field of `T` is a parameter of the query.
    pub(crate) fn query<T: ToSchema>(self) -> Self {
        self.query_fields::<T>(&json!(T::schema()))
    }

    /// The same for the fields of `T` that are in `schema`.
    pub(crate) fn query_fields<T: ToSchema>(mut self, schema: &Value) -> Self {
        self.refer::<T>();
        self.description.schemas.remove(&*T::name());
        for (name, field) in schema["properties"].as_object().into_iter().flatten() {
            let required =
                schema["required"].as_array().is_some_and(|all| all.contains(&json!(name)));
            let description = field["description"].as_str().unwrap_or_default();
            self.description.parameters.push(json!({ "name": name, "in": "query", "required": required, "description": description, "schema": field }));
        }
        self
    }

    pub(crate) fn header(mut self, name: &str, description: &str) -> Self {
        self.description.parameters.push(json!({ "name": name, "in": "header", "description": description, "schema": { "type": "string" } }));
        self
    }

    pub(crate) fn takes<T: ToSchema>(mut self) -> Self {
        self.description.body =
            Some(json!({ "application/json": { "schema": self.refer::<T>() } }));
        self
    }

    /// The same for the fields of `T` that are in `schema`.
    pub(crate) fn takes_fields<T: ToSchema>(self, schema: Value) -> Self {
        let mut route = self.takes::<T>();
        route.description.schemas.insert(T::name().into(), schema);
        route
    }

    /// A body that may state its digests.
    pub(crate) fn takes_upload(mut self, media_type: &str) -> Self {
        self.description.body = Some(bytes(media_type));
        let digest = "Such as `sha-256=:BASE64:`. A body with another digest stores nothing.";
        self.header("Repr-Digest", digest)
            .header("Content-Digest", digest)
            .header("Content-MD5", "In base64 or hex.")
    }

    pub(crate) fn gives<T: ToSchema>(mut self, status: u16) -> Self {
        let schema = self.refer::<T>();
        self.responds(status, json!({ "application/json": { "schema": schema } }))
    }

    pub(crate) fn gives_list<T: ToSchema>(mut self, status: u16) -> Self {
        let schema = json!({ "type": "array", "items": self.refer::<T>() });
        self.responds(status, json!({ "application/json": { "schema": schema } }))
    }

    pub(crate) fn gives_bytes(self, status: u16, media_type: &str) -> Self {
        self.responds(status, bytes(media_type))
    }

    pub(crate) fn gives_nothing(self, status: u16) -> Self {
        self.responds(status, json!({}))
    }

    fn responds(mut self, status: u16, content: Value) -> Self {
        let reason = axum::http::StatusCode::from_u16(status)
            .ok()
            .and_then(|status| status.canonical_reason());
        self.description
            .responses
            .insert(status.to_string(), json!({ "description": reason, "content": content }));
        self
    }
}

fn bytes(media_type: &str) -> Value {
    json!({ media_type: { "schema": { "type": "string", "format": "binary" } } })
}
