//! Lists, as they travel in parts.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use dal_core::archive::EntitySummary;
use dal_core::ingest::{DepositId, DepositInfo, Item, ItemId};
use dal_core::{Container, ContainerId, Folder, Name, Object, ObjectId, TxId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct ObjectPage {
    pub(crate) objects: Vec<Object>,
    /// In a listing of one level, its folders, each with its slash.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) folders: Vec<Name>,
    /// The `after` of the next page, if there may be one.
    pub(crate) next: Option<String>,
}

/// A place in a listing. It has the name too, so it outlasts a purge of its object.
pub(crate) fn cursor((name, id): &(Name, ObjectId)) -> String {
    format!("{id}.{}", BASE64_URL_SAFE_NO_PAD.encode(name.to_bytes()))
}

pub(crate) fn parse_cursor(text: &str) -> Option<(Name, ObjectId)> {
    let (id, name) = text.split_once('.')?;
    Some((Name::from_bytes(BASE64_URL_SAFE_NO_PAD.decode(name).ok()?).ok()?, id.parse().ok()?))
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct FolderPage {
    pub(crate) folders: Vec<Folder>,
    /// The `after` of the next page, if there may be one.
    pub(crate) next: Option<Name>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewFolders {
    pub(crate) folders: Vec<Folder>,
    /// The open transaction that they join. With none, they count at once.
    #[serde(default)]
    pub(crate) tx: Option<TxId>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct ContainerPage {
    pub(crate) containers: Vec<Container>,
    /// The `after` of the next page, if there may be one.
    pub(crate) next: Option<ContainerId>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct DepositPage {
    pub(crate) deposits: Vec<DepositInfo>,
    /// The `after` of the next page, if there may be one.
    pub(crate) next: Option<DepositId>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct ItemPage {
    pub(crate) items: Vec<Item>,
    /// The `after` of the next page, if there may be one.
    pub(crate) next: Option<ItemId>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct EntityPage {
    pub(crate) entities: Vec<EntitySummary>,
    /// The `after` of the next page, if there may be one.
    pub(crate) next: Option<String>,
}

/// The most rows in a page, and the number that is given if none is asked for.
const MAX_ROWS: usize = 1000;

pub(crate) fn page_size(limit: Option<usize>) -> usize {
    limit.unwrap_or(MAX_ROWS).clamp(1, MAX_ROWS)
}
