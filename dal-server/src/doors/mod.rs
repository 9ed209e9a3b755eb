//! The ways in. Each door declares the parts that it uses and lists its own routes. None imports
//! another, and `server/wiring.rs` lists them all.

mod api;
mod console;
#[cfg(feature = "gateway")]
mod gateway;
mod sword;

pub(crate) use api::{Api, MANNERS as API_MANNERS};
pub(crate) use console::{Console, Institution};
#[cfg(feature = "gateway")]
pub(crate) use gateway::Gateway;
pub(crate) use sword::Sword;
