//! A look at every row, for damage that the pages' checksums do not show.
//!
//! Release 1 checked no pages, so a write could copy a rotten one under a fresh checksum.

use dal_core::{Check, Container, CurrentContainer};
use redb::{ReadableTable, ReadableTableMetadata};

use super::encoding::{decode_json, decode_object, decode_value, member_key, name_key};
use super::tables::{
    CHECKS, CONTAINERS, CURRENT, Definition, MEMBERS, NAMES, OBJECTS, Outcome, Reader, VALUES,
    decoded, require,
};

/// Fails unless every row is intact and can be found, and both lists hold exactly the objects.
pub(super) fn inspect(reader: &Reader) -> Outcome<()> {
    inspect_objects(reader)?;
    inspect_rows(reader, CONTAINERS, decode_json::<Container>)?;
    inspect_rows(reader, CURRENT, decode_json::<CurrentContainer>)?;
    inspect_rows(reader, CHECKS, decode_json::<Check>)?;
    inspect_rows(reader, VALUES, decode_value)
}

fn inspect_objects(reader: &Reader) -> Outcome<()> {
    let names = reader.0.open_table(NAMES)?;
    let members = reader.0.open_table(MEMBERS)?;
    let objects = walk(reader, OBJECTS, |key, row| {
        let object = decoded(key, row, decode_object)?;
        require(names.get(&name_key(&object)[..])?.is_some(), "an object's name is not listed")?;
        require(members.get(&member_key(&object)[..])?.is_some(), "an object is not listed")
    })?;
    for list in [NAMES, MEMBERS] {
        let listed = walk(reader, list, |_, _| Ok(()))?;
        require(listed == objects, "an object is listed that has no row")?;
    }
    Ok(())
}

fn inspect_rows<T>(
    reader: &Reader,
    table: Definition,
    decode: impl Fn(&[u8], &[u8]) -> Option<T>,
) -> Outcome<()> {
    walk(reader, table, |key, row| decoded(key, row, &decode).map(drop)).map(drop)
}

/// Visits each key and row, and counts them.
fn walk(
    reader: &Reader,
    table: Definition,
    visit: impl Fn(&[u8], &[u8]) -> Outcome<()>,
) -> Outcome<u64> {
    let table = reader.0.open_table(table)?;
    let mut previous = Vec::new();
    let mut count = 0;
    for entry in table.iter()? {
        let (key, row) = entry?;
        let key = key.value();
        require(key > &previous[..], "its rows are out of order")?;
        // A walk does not use the keys in branch pages, but a search does.
        require(table.get(key)?.is_some(), "a row cannot be found by its key")?;
        visit(key, row.value())?;
        key.clone_into(&mut previous);
        count += 1;
    }
    require(count == table.len()?, "a table has lost or gained rows")?;
    Ok(count)
}
