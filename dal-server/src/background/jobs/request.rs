//! A task as a request has it: its `kind`, beside its operation's arguments.

use serde::de::{Deserialize, Deserializer, Error as _};
use serde_json::{Map, Value};
use utoipa::openapi::{ObjectBuilder, OneOfBuilder, RefOr, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

use super::kinds;
use super::task::{Kind, Task};

impl<'de> Deserialize<'de> for Task {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let mut fields = Map::deserialize(from)?;
        let stated = fields.remove("kind").ok_or_else(|| D::Error::missing_field("kind"))?;
        let kinds = kinds::all();
        let Some(kind) = kinds.iter().find(|kind| stated == kind.name) else {
            let known: Vec<_> = kinds.iter().map(|kind| kind.name).collect();
            let known = known.join(", ");
            return Err(D::Error::custom(format!("the kind {stated} is not one of: {known}")));
        };
        (kind.parse)(Value::Object(fields)).map_err(D::Error::custom)
    }
}

fn tagged(kind: &Kind) -> RefOr<Schema> {
    let mut schema = (kind.schema)();
    if let RefOr::T(Schema::Object(arguments)) = &mut schema {
        let tag = ObjectBuilder::new().schema_type(Type::String).enum_values(Some([kind.name]));
        arguments.properties.insert("kind".into(), tag.into());
        arguments.required.push("kind".into());
    }
    schema
}

impl PartialSchema for Task {
    fn schema() -> RefOr<Schema> {
        kinds::all().iter().map(tagged).fold(OneOfBuilder::new(), OneOfBuilder::item).into()
    }
}

impl ToSchema for Task {
    fn schemas(named: &mut Vec<(String, RefOr<Schema>)>) {
        kinds::all().iter().for_each(|kind| (kind.schemas)(named));
    }
}
