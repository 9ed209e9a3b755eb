//! What stands in for a command that needs the server, in a build without one.

use std::ffi::OsString;

use crate::context::Context;
use crate::exit::Outcome;
use crate::remote::needs_the_whole;

/// Not in this small build: install the full dal to use it
#[derive(clap::Args)]
pub(crate) struct Command {
    #[arg(hide = true, trailing_var_arg = true, allow_hyphen_values = true)]
    _ignored: Vec<OsString>,
}

impl Command {
    pub(crate) async fn run(self, _: &Context) -> Outcome {
        Err(needs_the_whole("this command needs the server's code").into())
    }
}
