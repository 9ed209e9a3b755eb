//! What a file that is about to go has of objects that are on record as lost.
//!
//! If it has one intact, it must stay until a repair has used it. If it has other damaged bytes
//! than the remains, those are kept, since a person may yet make the file whole from both.

use std::collections::{BTreeMap, btree_map::Entry};

use bytes::Bytes;

use super::Tier;
use super::index::{Index, damage};
use super::remainder::Remainder;
use super::staging::Staging;
use crate::error::if_found;
use crate::format::cursor::{File, Seeker};
use crate::format::inspect::is_intact_in;
use crate::format::keys::{staging::VARIANTS, tier::TAR};
use crate::format::object::{BLOCK, block_count, block_length};
use crate::{ContainerId, Digest, Object, Result};

/// Takes away the lost objects that a file on `tier`, or else in staging, has nothing more of.
/// Gives the container of the remains of one that it has intact.
pub(super) async fn settle(
    index: &Index,
    staging: &Staging,
    tier: Option<&Tier>,
    left: &mut Remainder,
) -> Result<Option<ContainerId>> {
    let file_of = |object: &Object| match tier {
        Some(_) if object.is_loose() => File::empty(),
        Some(tier) => tier.file(object.container, TAR),
        None => staging.holder(object),
    };
    let (mut marks, mut waits_for) = (BTreeMap::new(), None);
    for object in left.objects() {
        let Some(current) = index.object(object.id).await? else { continue };
        let remains = match marks.entry(current.container) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(slot) => slot.insert(damage::remains_in(index, current.container).await?),
        };
        if !remains.contains_key(&object.id) {
            continue;
        }
        if is_intact_in(&file_of(&object), &object).await? {
            waits_for = Some(current.container);
            continue;
        }
        let (ours, kept) = (Seeker::new(file_of(&object)), Seeker::new(file_of(&current)));
        keep_differences(staging, (&object, ours), (&current, kept)).await?;
        left.forget([object.id]);
    }
    Ok(waits_for)
}

async fn keep_differences(
    staging: &Staging,
    (object, mut ours): (&Object, Seeker),
    (current, mut kept): (&Object, Seeker),
) -> Result<()> {
    for number in 0..block_count(object.size) {
        let block = read_block(&mut ours, object, number).await?;
        if is_blank(&block) || read_block(&mut kept, current, number).await?.starts_with(&block) {
            continue;
        }
        let key = VARIANTS.stretch(object.id, number * BLOCK, Digest::of(&block));
        staging.write_file(&key, futures::stream::iter([Ok(block)])).await?;
    }
    Ok(())
}

/// Whether `source` has any byte of the object that is not zero.
pub(super) async fn has_any_of(source: &mut Seeker, object: &Object) -> Result<bool> {
    for number in 0..block_count(object.size) {
        match read_block(source, object, number).await? {
            block if block.is_empty() => break,
            block if !is_blank(&block) => return Ok(true),
            _ => {}
        }
    }
    Ok(false)
}

/// Short or empty where the file is.
async fn read_block(source: &mut Seeker, object: &Object, number: u64) -> Result<Bytes> {
    let (offset, length) = (object.offset + number * BLOCK, block_length(object.size, number));
    Ok(if_found(source.read_or_blank(offset, length).await)?.unwrap_or_default())
}

fn is_blank(block: &[u8]) -> bool {
    block.iter().all(|&byte| byte == 0)
}
