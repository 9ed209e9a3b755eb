//! The index's tables, and reading and changing them within one redb transaction.

use std::ops::Bound::{Excluded, Included, Unbounded};

use dal_core::backend::{Batch, Change, Precondition};
use dal_core::{Container, Object, ObjectId};
use redb::{ReadTransaction, ReadableTable, TableDefinition, WriteTransaction};

use super::encoding::{
    self, decode_json, decode_object, encode_json, member_key, name_key, subject_key, text_key,
};

type Bytes = &'static [u8];
pub(super) type Definition = TableDefinition<'static, Bytes, Bytes>;

/// By id.
pub(super) const OBJECTS: Definition = TableDefinition::new("objects");
/// Empty rows by name and object id.
pub(super) const NAMES: Definition = TableDefinition::new("objects_by_name");
/// Empty rows by container and object id.
pub(super) const MEMBERS: Definition = TableDefinition::new("objects_by_container");
/// By id.
pub(super) const CONTAINERS: Definition = TableDefinition::new("containers");
/// By node and container.
pub(super) const CURRENT: Definition = TableDefinition::new("current_container");
/// By subject and id: `object_audit` and `container_audit`.
pub(super) const CHECKS: Definition = TableDefinition::new("audit");
/// By space and key.
pub(super) const VALUES: Definition = TableDefinition::new("values");

/// A table of empty rows, whose keys end with an object's id.
#[derive(Clone, Copy)]
pub(super) struct List {
    table: Definition,
    key_of: fn(&Object) -> Vec<u8>,
}

pub(super) const BY_NAME: List = List { table: NAMES, key_of: name_key };
pub(super) const BY_CONTAINER: List = List { table: MEMBERS, key_of: member_key };

pub(super) type Outcome<T> = Result<T, redb::Error>;

/// Reports `damage` unless the condition holds.
pub(super) fn require(holds: bool, damage: &str) -> Outcome<()> {
    if holds { Ok(()) } else { Err(redb::Error::Corrupted(damage.into())) }
}

fn sound<T>(row: Option<T>) -> Outcome<T> {
    row.ok_or_else(|| redb::Error::Corrupted("a row does not match its checksum".into()))
}

pub(super) fn decoded<T>(
    key: &[u8],
    row: &[u8],
    decode: impl Fn(&[u8], &[u8]) -> Option<T>,
) -> Outcome<T> {
    sound(decode(key, row)).map_err(|damage| {
        encoding::newer_version(key, row).map_or(damage, redb::Error::UpgradeRequired)
    })
}

fn get<T>(
    table: &impl ReadableTable<Bytes, Bytes>,
    key: &[u8],
    decode: impl Fn(&[u8], &[u8]) -> Option<T>,
) -> Outcome<Option<T>> {
    table.get(key)?.map(|row| decoded(key, row.value(), decode)).transpose()
}

fn check_row(key: &[u8], row: &[u8]) -> Outcome<()> {
    sound(encoding::is_intact(key, row).then_some(()))
}

/// Checks the rows on both sides of where a search for `sought` ends.
///
/// A search that a damaged key leads astray ends beside that key, or between rows that do not
/// enclose what was sought.
fn check_neighbours(
    table: &impl ReadableTable<Bytes, Bytes>,
    sought: &[u8],
    check: impl Fn(&[u8], &[u8]) -> Outcome<()>,
) -> Outcome<()> {
    if let Some((key, row)) = table.range(..sought)?.next_back().transpose()? {
        require(key.value() < sought, "its rows are out of order")?;
        check(key.value(), row.value())?;
    }
    if let Some((key, row)) = table.range(sought..)?.next().transpose()? {
        require(key.value() >= sought, "its rows are out of order")?;
        check(key.value(), row.value())?;
    }
    Ok(())
}

pub(super) struct Reader(pub(super) ReadTransaction);

impl Reader {
    pub(super) fn get<T>(
        &self,
        table: Definition,
        key: &[u8],
        decode: impl Fn(&[u8], &[u8]) -> Option<T>,
    ) -> Outcome<Option<T>> {
        let table = self.0.open_table(table)?;
        let row = get(&table, key, decode)?;
        if row.is_none() {
            check_neighbours(&table, key, check_row)?;
        }
        Ok(row)
    }

    pub(super) fn object(&self, id: ObjectId) -> Outcome<Option<Object>> {
        self.get(OBJECTS, id.as_bytes(), decode_object)
    }

    pub(super) fn page<T>(
        &self,
        table: Definition,
        prefix: &[u8],
        after: Option<Vec<u8>>,
        limit: usize,
        decode: impl Fn(&[u8], &[u8]) -> Option<T>,
    ) -> Outcome<Vec<T>> {
        let read = |key: &[u8], row: &[u8]| decoded(key, row, &decode);
        self.range(table, prefix, after, limit, read, check_row)
    }

    /// The objects of a page of `list`.
    pub(super) fn objects_listed(
        &self,
        list: List,
        prefix: &[u8],
        after: Option<Vec<u8>>,
        limit: usize,
    ) -> Outcome<Vec<Object>> {
        let objects = self.0.open_table(OBJECTS)?;
        // The key has no checksum, so it is compared with the object's row, which has one.
        let read = |key: &[u8], _: &[u8]| {
            let id = sound(key.last_chunk::<16>())?;
            let object = sound(get(&objects, id, decode_object)?)?;
            require((list.key_of)(&object) == key, "an object is listed in the wrong place")?;
            Ok(object)
        };
        self.range(list.table, prefix, after, limit, read, |key, row| read(key, row).map(drop))
    }

    /// `check` is given the rows at the page's edges, where a damaged key would cut it short.
    fn range<T>(
        &self,
        table: Definition,
        prefix: &[u8],
        after: Option<Vec<u8>>,
        limit: usize,
        read: impl Fn(&[u8], &[u8]) -> Outcome<T>,
        check: impl Fn(&[u8], &[u8]) -> Outcome<()>,
    ) -> Outcome<Vec<T>> {
        let after = after.as_deref().filter(|after| *after >= prefix);
        let start = after.map_or(Included(prefix), Excluded);
        let table = self.0.open_table(table)?;
        check_neighbours(&table, after.unwrap_or(prefix), &check)?;
        let mut page = Vec::new();
        for row in table.range((start, Unbounded))?.take(limit) {
            let (key, row) = row?;
            if !key.value().starts_with(prefix) {
                check(key.value(), row.value())?;
                break;
            }
            page.push(read(key.value(), row.value())?);
        }
        Ok(page)
    }
}

/// Every table, open for writing. Opening them makes those that do not exist.
pub(super) struct Writer<'a> {
    objects: redb::Table<'a, Bytes, Bytes>,
    names: redb::Table<'a, Bytes, Bytes>,
    members: redb::Table<'a, Bytes, Bytes>,
    containers: redb::Table<'a, Bytes, Bytes>,
    current: redb::Table<'a, Bytes, Bytes>,
    checks: redb::Table<'a, Bytes, Bytes>,
    values: redb::Table<'a, Bytes, Bytes>,
}

impl<'a> Writer<'a> {
    pub(super) fn open(transaction: &'a WriteTransaction) -> Outcome<Self> {
        Ok(Self {
            objects: transaction.open_table(OBJECTS)?,
            names: transaction.open_table(NAMES)?,
            members: transaction.open_table(MEMBERS)?,
            containers: transaction.open_table(CONTAINERS)?,
            current: transaction.open_table(CURRENT)?,
            checks: transaction.open_table(CHECKS)?,
            values: transaction.open_table(VALUES)?,
        })
    }

    /// Gives `false`, having changed nothing, if a precondition does not hold.
    pub(super) fn apply(mut self, batch: Batch) -> Outcome<bool> {
        for precondition in &batch.preconditions {
            if !self.holds(precondition)? {
                return Ok(false);
            }
        }
        batch.changes.into_iter().try_for_each(|change| self.change(change)).map(|()| true)
    }

    fn holds(&self, precondition: &Precondition) -> Outcome<bool> {
        Ok(match precondition {
            Precondition::Revision(id, revision) => {
                get(&self.containers, id.as_bytes(), decode_json::<Container>)?
                    .map(|row| row.revision)
                    == *revision
            }
            Precondition::Value { space, key, expected } => {
                let row =
                    get(&self.values, &text_key(space, key.as_bytes()), encoding::decode_value)?;
                row.map(|(_, value)| value) == *expected
            }
        })
    }

    fn change(&mut self, change: Change) -> Outcome<()> {
        fn put(
            table: &mut redb::Table<Bytes, Bytes>,
            key: &[u8],
            row: &impl serde::Serialize,
        ) -> Outcome<()> {
            table.insert(key, &sound(encode_json(key, row))?[..]).map(drop).map_err(Into::into)
        }
        match change {
            Change::PutObject(row) => self.replace_object(row.id, Some(&row))?,
            Change::DeleteObject(id) => self.replace_object(id, None)?,
            Change::PutContainer(row) => put(&mut self.containers, row.id.as_bytes(), &row)?,
            Change::PutCurrent(row) => put(
                &mut self.current,
                &[*row.node.as_bytes(), *row.container.as_bytes()].concat(),
                &row,
            )?,
            Change::DeleteCurrent(node, id) => {
                drop(self.current.remove(&[*node.as_bytes(), *id.as_bytes()].concat()[..])?)
            }
            Change::PutCheck(row) => put(
                &mut self.checks,
                &[&subject_key(row.subject()), &row.id.as_bytes()[..]].concat(),
                &row,
            )?,
            Change::SetValue { space, key, value } => {
                let key = text_key(&space, key.as_bytes());
                match value {
                    Some(value) => {
                        drop(self.values.insert(&key[..], &encoding::wrap(&key, &value)[..])?)
                    }
                    None => drop(self.values.remove(&key[..])?),
                }
            }
        }
        Ok(())
    }

    fn replace_object(&mut self, id: ObjectId, new: Option<&Object>) -> Outcome<()> {
        let key = &id.as_bytes()[..];
        let old = match new {
            Some(new) => self.objects.insert(key, &sound(encoding::encode_object(new))?[..])?,
            None => self.objects.remove(key)?,
        };
        let old = old.map(|row| sound(decode_object(key, row.value()))).transpose()?;
        for (list, old, new) in [
            (&mut self.names, old.as_ref().map(name_key), new.map(name_key)),
            (&mut self.members, old.as_ref().map(member_key), new.map(member_key)),
        ] {
            if old != new {
                if let Some(key) = old {
                    require(list.remove(&key[..])?.is_some(), "an object is not listed")?;
                }
                new.map(|key| list.insert(&key[..], &[][..]).map(drop)).transpose()?;
            }
        }
        Ok(())
    }
}
