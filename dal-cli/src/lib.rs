//! The `dal` command as a library, so that a program with backends of its own gets all of it.
//!
//! ```no_run
//! fn main() -> std::process::ExitCode {
//!     let registry = dal_backends::Registry::default(); // .tier("tape", …)
//!     dal_cli::run(registry)
//! }
//! ```

mod commands;
mod context;
mod exit;
mod files;
mod monitor;
mod output;
mod target;
mod terminal;

use std::process::ExitCode;

use clap::Parser;
use dal_backends::Registry;

use crate::commands::Arguments;
use crate::context::Context;
use crate::exit::{Failure, Outcome};

/// Runs the command that the process's arguments name, with the backends in `registry`.
///
/// It starts a runtime of its own and takes over logging, so call it from a plain `main`.
pub fn run(registry: Registry) -> ExitCode {
    run_with(registry, std::env::args_os())
}

/// Like [`run`], with other arguments. The first is the program's name.
pub fn run_with(
    registry: Registry,
    arguments: impl IntoIterator<Item: Into<std::ffi::OsString> + Clone>,
) -> ExitCode {
    let Arguments { global, command } = Arguments::parse_from(arguments);
    terminal::install();
    let outcome = tokio::runtime::Runtime::new().map_err(Failure::from).and_then(|runtime| {
        let outcome: Outcome = runtime.block_on(async {
            let context = Context::new(global, registry);
            let outcome = command.run(&context).await;
            context.finish(outcome).await
        });
        // A thread that still waits for standard input must not keep the process.
        runtime.shutdown_timeout(std::time::Duration::from_millis(500));
        outcome
    });
    exit::report(outcome)
}
