//! A server in this process, asked over loopback.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod access;
mod client;
mod console;
mod corrections;
mod deposits;
mod desk;
mod downloads;
mod operations;
mod site;
mod sword;
mod tokens;
mod trailers;
mod tus;
mod uploads;
