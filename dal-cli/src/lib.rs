//! The `dal` command as a library, so that a program with backends of its own gets all of it.
//!
//! ```no_run
//! fn main() -> std::process::ExitCode {
//!     let registry = dal_backends::Registry::default(); // .tier("tape", …)
//!     dal_cli::run(registry)
//! }
//! ```

use std::process::ExitCode;

use dal_backends::Registry;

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
    dal_commands::run(registry, arguments.into_iter().map(Into::into).collect())
}
