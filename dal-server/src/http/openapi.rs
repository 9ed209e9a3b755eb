//! The OpenAPI document, made from the routes.

use serde_json::{Map, Value, json};
use utoipa::PartialSchema;

use super::Door;
use super::route::Description;
use crate::access::Access;
use crate::wire::Problem;

pub(crate) fn document(doors: &[Door], base: &str) -> Value {
    let (mut paths, mut schemas) =
        (json!({}), Map::from_iter([("Problem".into(), json!(Problem::schema()))]));
    for door in doors {
        for (route, _) in &door.routes {
            paths[route.path.replace("{*", "{")][route.method.as_str().to_lowercase()] =
                operation(route, door.manners.error_type);
            schemas.extend(route.schemas.clone());
        }
    }
    json!({
        "openapi": "3.1.0",
        "info": { "title": "DAL", "version": env!("CARGO_PKG_VERSION"), "description": "A preservation storage layer for libraries and archives." },
        "servers": [{ "url": if base.is_empty() { "/" } else { base } }],
        "paths": paths,
        "components": { "schemas": schemas, "securitySchemes": { "token": { "type": "http", "scheme": "bearer" } } },
    })
}

fn operation(route: &Description, error_type: &str) -> Value {
    let in_path = route.path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}')).map(|name| {
        let schema = if name == "id" { json!({ "type": "string", "format": "uuid" }) } else { json!({ "type": "string" }) };
        json!({ "name": name.trim_start_matches('*'), "in": "path", "required": true, "schema": schema })
    });
    let words =
        route.path.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let id: Vec<_> = [route.method.as_str()].into_iter().chain(words).collect();
    let (description, security) = match route.access {
        Access::Anyone => ("Needs no token.".into(), json!([])),
        Access::Own(role) => (format!("Needs the role `{role}`."), json!([{ "token": [] }])),
        Access::Publishing => {
            ("Needs the role `write`, and no bar from publishing.".into(), json!([{ "token": [] }]))
        }
        Access::Whole(role) => {
            (format!("Needs the role `{role}`, bound to no contractor."), json!([{ "token": [] }]))
        }
    };
    let mut operation = json!({
        "operationId": id.join("_").to_lowercase(),
        "summary": route.summary,
        "description": description,
        "security": security,
        "parameters": in_path.chain(route.parameters.iter().cloned()).collect::<Vec<_>>(),
        "responses": route.responses,
    });
    let schema = if error_type == Problem::MEDIA_TYPE {
        json!({ "$ref": "#/components/schemas/Problem" })
    } else {
        json!({})
    };
    let problem = json!({ error_type: { "schema": schema } });
    operation["responses"]["default"] =
        json!({ "description": "Why it failed", "content": problem });
    if let Some(content) = &route.body {
        operation["requestBody"] = json!({ "required": true, "content": content });
    }
    operation
}
