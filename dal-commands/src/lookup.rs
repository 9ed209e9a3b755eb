//! The object or the item that a command line means.

use dal_core::ingest::ItemId;
use dal_core::operations::{GetItem, Resolve, ResolveItem, Stat};
use dal_core::{Error, ErrorKind, Name, Object, ObjectId, Result};
use jiff::Timestamp;

use crate::target::Target;

/// An object by its id, or else the newest of a name. An id that nothing has is given back, so that
/// the command says what is wrong with it.
pub(crate) async fn object(target: &Target, text: &Name) -> Result<ObjectId> {
    let named = async || Ok(target.run(Resolve::new(text.clone())).await?.id);
    let Ok(id) = text.as_str().parse() else { return named().await };
    match target.run(Stat::new(id)).await {
        // Systems often name their files by UUIDs of their own.
        Err(error) if error.is(ErrorKind::NotFound) => Ok(named().await.unwrap_or(id)),
        _ => Ok(id),
    }
}

/// The object that a name had at some moment. An id stands for its object, if that was there by then.
pub(crate) async fn object_at(target: &Target, text: &Name, at: Timestamp) -> Result<Object> {
    if let Ok(id) = text.as_str().parse()
        && let Ok(info) = target.run(Stat::new(id)).await
    {
        let late = format!("object {id} was not stored until {}", info.object.stored);
        return Some(info.object)
            .filter(|object| object.stored <= at)
            .ok_or(Error::new(ErrorKind::NotFound, late));
    }
    target.run(Resolve::new(text.clone()).at(Some(at))).await
}

/// An item by its id, its name, `<contractor>/<name>` or a persistent identifier.
pub(crate) async fn item(target: &Target, text: &str) -> Result<ItemId> {
    let named = async || Ok(target.run(ResolveItem::new(text.into())).await?.id);
    let Ok(id) = text.parse() else { return named().await };
    let Ok(namesake) = named().await else { return Ok(id) };
    match target.run(GetItem::new(id)).await {
        Err(error) if error.is(ErrorKind::NotFound) => Ok(namesake),
        _ => Ok(id),
    }
}
