//! Damage under sound checksums, as release 1 left it when it wrote to a rotten page.

use dal_backends::redb::RedbIndex;
use dal_core::backend::IndexStore;
use redb::{ReadableTable, ReadableTableMetadata, TableDefinition};
use uuid::Uuid;

use super::rows::{answers, batch, object};
use super::sample::{Sample, assert_points_to_rebuild, is_refused_if_not_right};

type Table<'a> = redb::Table<'a, &'static [u8], &'static [u8]>;

const TABLES: [&str; 7] = [
    "objects",
    "objects_by_name",
    "objects_by_container",
    "containers",
    "current_container",
    "audit",
    "values",
];

/// Changes a table of `bytes` through redb alone, whose own check then finds nothing.
fn edited(sample: &Sample, bytes: &[u8], table: &str, edit: impl FnOnce(&mut Table)) -> RedbIndex {
    let index = sample.index_of(bytes);
    let mut database = redb::Database::open(&sample.path).unwrap();
    let transaction = database.begin_write().unwrap();
    edit(&mut transaction.open_table(TableDefinition::new(table)).unwrap());
    transaction.commit().unwrap();
    assert!(database.check_integrity().unwrap());
    index
}

fn rows(table: &Table) -> Vec<(Vec<u8>, Vec<u8>)> {
    let rows = table.iter().unwrap().map(Result::unwrap);
    rows.map(|(key, row)| (key.value().to_vec(), row.value().to_vec())).collect()
}

/// Puts each row that can be found again, which copies its page.
fn rewrite_rows(table: &mut Table) {
    for (key, row) in rows(table) {
        if table.get(&key[..]).unwrap().is_some() {
            table.insert(&key[..], &row[..]).unwrap();
        }
    }
}

fn find(bytes: &[u8], part: &[u8]) -> Option<usize> {
    bytes.windows(part.len()).position(|window| window == part)
}

async fn assert_salvage_starts_afresh(sample: &Sample, index: &RedbIndex, case: &str) {
    index.salvage().await.unwrap();
    assert!(sample.take_what_was_set_aside(), "{case}");
    for batch in [batch(0, 1), batch(1, 3), batch(2, 29)] {
        index.apply(batch).await.unwrap();
    }
    assert!(answers(index).await == sample.answers, "{case}");
    index.disconnect().await;
}

#[tokio::test]
async fn a_rotten_name_that_was_copied_does_not_cut_a_listing_short() {
    let sample = Sample::new().await;
    let object = object(64, 0);
    let key = [object.name.as_str().as_bytes(), &[0], object.id.as_bytes()].concat();
    let mut bytes = sample.closed.clone();
    for at in 0..bytes.len() {
        if bytes[at..].starts_with(&key) {
            bytes[at] ^= 2;
        }
    }
    let index = edited(&sample, &bytes, "objects_by_name", rewrite_rows);
    assert!(is_refused_if_not_right(&index, &sample.answers, "a name").await);
    assert_salvage_starts_afresh(&sample, &index, "a name").await;
}

#[tokio::test]
async fn a_rotten_key_that_was_copied_does_not_make_a_row_seem_absent() {
    let sample = Sample::new().await;
    let mut containers = Vec::new();
    edited(&sample, &sample.closed, "containers", |table| containers = rows(table));
    for (key, row) in containers.iter().step_by(4) {
        let id = Uuid::from_slice(key).unwrap();
        for bit in [1, 0x80] {
            let mut bytes = sample.closed.clone();
            for page in bytes.chunks_mut(super::PAGE) {
                if find(page, row).is_some() {
                    page[find(page, key).unwrap()] ^= bit;
                }
            }
            let index = edited(&sample, &bytes, "containers", rewrite_rows);
            index.connect().await.unwrap();
            let error = index.container(id.into()).await.unwrap_err();
            assert_points_to_rebuild(&error, "a container");
        }
    }
}

#[tokio::test]
async fn salvage_sets_aside_a_changed_key_in_any_table() {
    let sample = Sample::new().await;
    for name in TABLES {
        let index = edited(&sample, &sample.closed, name, |table| {
            let (mut key, row) = rows(table).swap_remove(20);
            table.remove(&key[..]).unwrap();
            *key.last_mut().unwrap() ^= 0x40;
            table.insert(&key[..], &row[..]).unwrap();
        });
        assert_salvage_starts_afresh(&sample, &index, name).await;
    }
}

#[tokio::test]
async fn salvage_sets_aside_objects_and_lists_that_disagree() {
    let sample = Sample::new().await;
    for name in &TABLES[..3] {
        let index = edited(&sample, &sample.closed, name, |table| drop(table.pop_last().unwrap()));
        assert_salvage_starts_afresh(&sample, &index, name).await;
    }
}

#[tokio::test]
async fn salvage_keeps_a_sound_index_that_redb_alone_wrote() {
    let sample = Sample::new().await;
    let index = edited(&sample, &sample.closed, "values", rewrite_rows);
    index.salvage().await.unwrap();
    assert!(answers(&index).await == sample.answers);
}

#[tokio::test]
async fn the_sample_has_branches_below_branches() {
    let sample = Sample::new().await;
    edited(&sample, &sample.closed, "objects_by_name", |table| {
        assert!(table.stats().unwrap().tree_height() >= 3);
    });
}
