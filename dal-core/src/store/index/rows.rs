//! Objects as an index backend is given them.
//!
//! A backend may keep only the fields that release 1 had. So an object's mode travels in its
//! metadata, under the one key that no put can have.

use crate::Object;
use crate::backend::{Batch, Change};

const MODE: &str = "";

pub(super) fn pack(batch: &mut Batch) {
    for change in &mut batch.changes {
        if let Change::PutObject(object) = change
            && let Some(mode) = object.mode.take()
        {
            object.meta.insert(MODE.into(), mode.into());
        }
    }
}

pub(super) fn unpack(mut row: Object) -> Object {
    row.mode = row.meta.remove(MODE).and_then(|mode| mode.parse().ok());
    row
}

pub(super) fn unpack_all(rows: Vec<Object>) -> Vec<Object> {
    rows.into_iter().map(unpack).collect()
}
