//! DAL over HTTP.
//!
//! A [`Server`] is an [`axum::Router`] and a scheduler on one store. Let it [`listen`](Server::listen)
//! by itself, or mount it in an application of your own. A [`Client`] speaks to one.
//!
//! ```
//! use dal_server::{Client, Role, Server, TokenOptions};
//!
//! # #[tokio::main] async fn main() -> dal_core::Result<()> {
//! # let folder = tempfile::tempdir()?;
//! let server = Server::builder(dal_backends::init(&folder).await?).start().await?;
//! let token = server.tokens().create_token(TokenOptions::new(Role::Write)).await?.token;
//! let listener = server.listen("127.0.0.1:0").await?;
//! let client = Client::new(listener.url(), &token)?;
//! tokio::spawn(listener.serve(std::future::pending()));
//!
//! let options = dal_core::PutOptions::new("letter.txt".parse()?);
//! let letter = client.put_bytes("Dear Sir", options).await?;
//! assert_eq!(client.get(letter.id).await?.bytes().await?, "Dear Sir");
//! # Ok(()) }
//! ```

// Imports point down this list.

// Wires everything below together.
mod server;

// The API, SWORD, the console and the S3 gateway.
mod doors;

// What the doors share.
mod http;
mod markup;
mod report;

// Jobs and the scheduler.
mod background;

mod client;

// What all of those stand on.
mod access;
mod local;
mod metrics;
#[cfg(feature = "gateway")]
mod multipart;
mod wire;

pub use access::{Caller, NewToken, Role, Token, TokenOptions, Tokens};
pub use axum;
pub use client::{Client, Rereadable};
pub use dal_backends::config::{GatewaySettings, GroupSettings, OidcSettings, ServerSettings};
pub use dal_core::report::{ReportFormat, ReportOptions};
pub use report::report;
pub use server::{Listener, Server, ServerBuilder};
pub use wire::{Offered, Way};

fn error(kind: dal_core::ErrorKind, message: impl std::fmt::Display) -> dal_core::Error {
    dal_core::Error::new(kind, message)
}

fn invalid(message: impl std::fmt::Display) -> dal_core::Error {
    error(dal_core::ErrorKind::Invalid, message)
}

/// An error with its deepest cause, which is usually the one that says something.
fn with_cause(error: &dyn std::error::Error) -> String {
    let deepest = std::iter::successors(error.source(), |cause| cause.source()).last();
    deepest.map_or_else(|| error.to_string(), |cause| format!("{error}: {cause}"))
}
