//! The one read of a copy that an audit makes.

use std::collections::BTreeMap;

use super::AuditLevel;
use crate::format::cursor::HashingCursor;
use crate::format::inspect::{damaged_objects, has_its_sha256};
use crate::format::keys::tier;
use crate::format::tail::{Seal, Tail};
use crate::store::Tier;
use crate::store::index::{Index, damage, lineage};
use crate::store::proof::{compare, verify};
use crate::{Container, Error, ErrorKind, Object, Progress, Result};

/// What was found in a copy that could be read.
#[derive(Default)]
pub(super) struct Examined {
    /// Why the copy is corrupt, if it is.
    pub(super) fault: Option<Error>,
    /// The objects whose bytes are wrong in it.
    pub(super) damaged: Vec<Object>,
    /// The objects on which the index and a good copy's own table differ.
    pub(super) misindexed: Vec<Object>,
}

/// Streams a copy once, past the page cache. Only a corrupt one is read again, to name the objects.
pub(super) async fn examine(
    index: &Index,
    row: &Container,
    tier: &Tier,
    level: AuditLevel,
    progress: &Progress,
) -> Result<Examined> {
    let file = tier.file(row.id, tier::TAR).uncached();
    let outcome = match level {
        AuditLevel::Container => verify(row, &file, progress).await.map(|()| Examined::default()),
        AuditLevel::Object => with_objects(index, row, tier, progress).await,
    };
    match outcome {
        Ok(examined) if examined.fault.is_some() => Ok(examined),
        Ok(examined) => {
            Ok(Examined { fault: corruption(small_files(row, tier).await)?, ..examined })
        }
        Err(error) if error.is(ErrorKind::Corrupt) => {
            let remains = damage::remains_in(index, row.id).await?;
            let mut damaged = index.objects_in(row.id).await?;
            damaged.retain(|object| !remains.contains_key(&object.id));
            let ids = damaged_objects(&file, &damaged).await?;
            let ids: std::collections::BTreeSet<_> = ids.into_iter().collect();
            damaged.retain(|object| ids.contains(&object.id));
            Ok(Examined { fault: Some(error), damaged, ..Examined::default() })
        }
        Err(error) => Err(error),
    }
}

/// Tells a corrupt copy from a failure to read it.
fn corruption(outcome: Result<()>) -> Result<Option<Error>> {
    match outcome {
        Err(error) if !error.is(ErrorKind::Corrupt) => Err(error),
        outcome => Ok(outcome.err()),
    }
}

async fn with_objects(
    index: &Index,
    row: &Container,
    tier: &Tier,
    progress: &Progress,
) -> Result<Examined> {
    let file = tier.file(row.id, tier::TAR).uncached();
    let tail_start = Seal::read(row.id, &file, row.size).await?.tail;
    let mut reader = HashingCursor::new(file.whole().await?, progress.clone());
    let indexed = index.objects_in(row.id).await?;
    let (remains, mut damaged) = (damage::remains_in(index, row.id).await?, Vec::new());
    for object in indexed.iter().filter(|object| !remains.contains_key(&object.id)) {
        // A wrong row must not lead the cursor past the tail.
        if object.offset.saturating_add(object.size) > tail_start
            || !has_its_sha256(&mut reader.cursor, object).await?
        {
            damaged.push(object.clone());
        }
    }
    reader.cursor.skip_to(tail_start).await?;
    let tail = reader.cursor.take(row.size - tail_start).await?;
    let (size, hasher) = reader.finish().await?;
    if let Err(fault) = compare(size, Some(hasher.finish()), row.size, row.sha256) {
        return Ok(Examined { fault: Some(fault), damaged, ..Examined::default() });
    }

    // The copy is the container as it was sealed, so any difference now is the index's.
    let table = Tail::parse(row.id, tail_start, &tail)?.table.objects;
    let mut rows: BTreeMap<_, _> = indexed.into_iter().map(|object| (object.id, object)).collect();
    let is_tangled = lineage::is_tangled(index, row.id).await?;
    let differs = |own: &Object| rows.remove(&own.id).map_or(!is_tangled, |row| row != *own);
    let mut misindexed: Vec<_> = table.into_iter().filter(differs).collect();
    misindexed.extend(rows.into_values());
    if misindexed.is_empty() && !damaged.is_empty() {
        let fault =
            Error::corrupt("objects in it were sealed with bytes that do not have their SHA-256");
        return Ok(Examined { fault: Some(fault), damaged, misindexed });
    }
    Ok(Examined { misindexed, ..Examined::default() })
}

/// A rebuild relies on the files beside a copy, so they are part of it.
async fn small_files(row: &Container, tier: &Tier) -> Result<()> {
    if tier.stated_sha256(row.id).await? != row.sha256 {
        return Err(Error::corrupt("its .sha256 file is wrong or missing"));
    }
    if tier.backend.describe().cold {
        let sidecar =
            Tail::read_sidecar(row.id, &tier.file(row.id, tier::TAIL).uncached(), row.size).await;
        crate::error::if_found(sidecar)?
            .ok_or_else(|| Error::corrupt("its .tail file is missing"))?;
    }
    Ok(())
}
