//! The ways in. Each door lists its own routes, and imports no other door.

pub(crate) mod api;
pub(crate) mod console;
pub(crate) mod sword;
