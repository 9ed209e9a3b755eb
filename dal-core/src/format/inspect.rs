//! Checking the bytes of an unsealed container against its records.

use twox_hash::XxHash3_64;

use super::cursor::{Cursor, File, HashingCursor};
use super::object::{self, BlockTable};
use super::scan::{Scan, Tag};
use super::{length, prologue, remains};
use crate::error::{if_found, unless_corrupt};
use crate::{ContainerId, Digest, Hasher, Object, ObjectId, Progress, Result};

/// What one pass over a container found.
pub(crate) struct Inspection {
    /// Has taken the container's bytes up to the end of its last journal.
    pub(crate) hasher: Hasher,
    /// Whether the members that belong to no object are intact, with nothing between them.
    pub(crate) tags_intact: bool,
    /// The objects with a wrong byte anywhere in their members, apart from remains.
    pub(crate) flawed: Vec<ObjectId>,
    /// The path and SHA-256 of each file outside `data/`.
    pub(crate) tags: Vec<(String, Digest)>,
}

enum Part<'a> {
    Tag(&'a Tag),
    Object(&'a Object),
}

impl Inspection {
    /// Reads all that `scan` found, once.
    pub(crate) async fn of(
        container: ContainerId,
        file: &File,
        scan: &Scan,
        progress: &Progress,
    ) -> Result<Self> {
        let packed = scan.table.objects.iter().filter(|object| !object.is_loose());
        let objects = packed.map(|object| (object::extent(object).start, Part::Object(object)));
        let mut parts: Vec<_> =
            scan.tags.iter().map(|tag| (tag.extent.start, Part::Tag(tag))).chain(objects).collect();
        parts.sort_by_key(|(start, _)| *start);

        let mut reader = HashingCursor::new(file.stream(0..scan.end).await?, progress.clone());
        let cursor = &mut reader.cursor;
        let prologue = prologue::of(container, file).await?;
        let mut tags_intact =
            !scan.damaged && cursor.take(prologue.len() as u64).await? == prologue;
        let (mut flawed, mut tags) = (Vec::new(), Vec::new());
        let remains = remains::in_table(&scan.table);
        for (start, part) in parts {
            if let Part::Tag(Tag { path, sha256: Some(sha256), .. }) = part {
                tags.push((path.clone(), *sha256));
            }
            if start < prologue.len() as u64 {
                continue;
            }
            tags_intact &= cursor.position() == start;
            cursor.skip_to(start).await?;
            match part {
                Part::Tag(tag) => {
                    let bytes = cursor.take(tag.extent.end - start).await?;
                    tags_intact &= XxHash3_64::oneshot(&bytes) == tag.xxh3;
                }
                Part::Object(object) => match check_members(cursor, object).await? {
                    Some(table) => {
                        tags.extend(table.map(|sha256| (object::table_path(object.id), sha256)))
                    }
                    None if remains.contains_key(&object.id) => {}
                    None => flawed.push(object.id),
                },
            }
        }
        tags_intact &= cursor.position() == scan.end;
        let (_, hasher) = reader.finish().await?;
        Ok(Self { hasher, tags_intact, flawed, tags })
    }

    pub(crate) fn is_clean(&self) -> bool {
        self.tags_intact && self.flawed.is_empty()
    }
}

/// `None` if any byte of the object's members is wrong. Else the SHA-256 of its table, if it has one.
async fn check_members(cursor: &mut Cursor, object: &Object) -> Result<Option<Option<Digest>>> {
    let head = object::head(object);
    let head_intact = cursor.take(head.len() as u64).await? == head;
    let mut table = BlockTable::new(object.id);
    for block in 0..object::block_count(object.size) {
        table.push(&cursor.take(object::block_length(object.size, block)).await?);
    }
    let (xxh3, table) = table.finish();
    let sha256 = object::has_table(object.size).then(|| Digest::of(&table));
    let foot = object::foot(object, table);
    let foot_intact = cursor.take(length(&foot)).await? == foot.concat();
    Ok((head_intact && xxh3 == object.xxh3 && foot_intact).then_some(sha256))
}

/// Whether the object's bytes, which lie at or after `cursor`, have its SHA-256.
pub(crate) async fn has_its_sha256(cursor: &mut Cursor, object: &Object) -> Result<bool> {
    cursor.skip_to(object.offset).await?;
    let mut hasher = Hasher::default();
    cursor.pass_to(object.offset + object.size, |bytes| hasher.update(bytes)).await?;
    Ok(hasher.finish() == object.sha256)
}

/// Whether `file` has the object's bytes at its offset. One that is not there has not.
pub(crate) async fn is_intact_in(file: &File, object: &Object) -> Result<bool> {
    let check = async {
        let mut cursor = file.cursor(object.offset..object.offset + object.size).await?;
        has_its_sha256(&mut cursor, object).await
    };
    Ok(if_found(unless_corrupt(check.await))?.flatten() == Some(true))
}

/// Those of `objects`, in order of offset, whose bytes in `file` are wrong or cannot be read.
pub(crate) async fn damaged_objects(file: &File, objects: &[Object]) -> Result<Vec<ObjectId>> {
    let (mut damaged, mut open) = (Vec::new(), None);
    for object in objects.iter().filter(|object| !object.is_loose()) {
        let check = async {
            let mut cursor = match open.take() {
                Some(cursor) => cursor,
                None => file.cursor(object.offset..1 << 62).await?,
            };
            let intact = has_its_sha256(&mut cursor, object).await?;
            open = Some(cursor);
            Ok::<_, crate::Error>(intact)
        };
        match check.await {
            Ok(true) => {}
            Err(error) if !error.is(crate::ErrorKind::Corrupt) => return Err(error),
            _ => damaged.push(object.id),
        }
    }
    Ok(damaged)
}
