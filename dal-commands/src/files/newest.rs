//! Which object an export writes under each name: the newest, unless that is in the way of a package's file.

use dal_core::ingest::ItemId;
use dal_core::{ListOptions, Object, Result};
use futures::{TryStreamExt, stream::BoxStream};
use jiff::Timestamp;

use crate::target::Target;

/// `passed_over` is told of each object that a package's file keeps out.
pub(crate) fn of_each_name(
    store: &Target,
    prefix: &str,
    at: Option<Timestamp>,
    passed_over: fn(&Object),
) -> BoxStream<'static, Result<Object>> {
    let mut options = ListOptions::prefix(prefix);
    options.at = at;
    let (store, mut listing) = (store.clone(), store.list_with(options));
    Box::pin(async_stream::try_stream! {
        // The package's files that other names take for folders, each with its slash.
        let mut taken: Vec<String> = Vec::new();
        let mut next = listing.try_next().await?;
        while let Some(mut chosen) = next.take() {
            next = listing.try_next().await?;
            while let Some(later) = next.take_if(|later| later.name == chosen.name) {
                match is_archived(&store, &chosen).await? && !is_archived(&store, &later).await? {
                    true => passed_over(&later),
                    false => chosen = later,
                }
                next = listing.try_next().await?;
            }

            let name = chosen.name.as_str();
            let may_be_a_folder = next.as_ref().is_some_and(|next| may_precede_children(name, next));
            let mut is_in_the_way = taken.iter().any(|file| name.starts_with(file));
            if may_be_a_folder && is_archived(&store, &chosen).await? {
                taken.retain(|file| file.as_str() > name || name.starts_with(file));
                taken.push(format!("{name}/"));
            } else if may_be_a_folder {
                is_in_the_way |= is_above_a_package(&store, name).await?;
            }
            match is_in_the_way {
                true => passed_over(&chosen),
                false => yield chosen,
            }
        }
    })
}

/// Names below `name` sort after it, and before any that goes on with a later character than `/`.
fn may_precede_children(name: &str, next: &Object) -> bool {
    let rest = next.name.as_str().strip_prefix(name);
    rest.is_some_and(|rest| rest.bytes().next() <= Some(b'/'))
}

/// A package's names start with its contractor and its item. `None` for a name with no second part.
fn has_an_item(name: &str) -> Option<bool> {
    Some(name.split('/').nth(1)?.parse::<ItemId>().is_ok())
}

async fn is_archived(store: &Target, object: &Object) -> Result<bool> {
    let may_be = object.tx.is_some() && has_an_item(object.name.as_str()) == Some(true);
    Ok(may_be && store.place_of(object).await?.is_some())
}

async fn is_above_a_package(store: &Target, name: &str) -> Result<bool> {
    if has_an_item(name) == Some(false) {
        return Ok(false);
    }
    let mut below = store.list(&format!("{name}/"));
    while let Some(object) = below.try_next().await? {
        if is_archived(store, &object).await? {
            return Ok(true);
        }
    }
    Ok(false)
}
