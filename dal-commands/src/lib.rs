//! The commands of `dal`. Programs use them through the crate `dal-cli`, which has the promised API.
//!
//! They are a crate of their own so that they can be built without the server and its client.

mod commands;
mod context;
mod doubts;
mod exit;
mod files;
mod lookup;
mod monitor;
mod output;
#[cfg_attr(not(feature = "server"), path = "no_remote.rs")]
mod remote;
mod sending;
mod target;
mod terminal;
mod values;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::Parser;
use dal_backends::Registry;

use crate::commands::Arguments;
use crate::context::Context;
use crate::exit::{Failure, Outcome};

/// Runs the command that `arguments` name, of which the first is the program's own name.
pub fn run(registry: Registry, arguments: Vec<OsString>) -> ExitCode {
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
