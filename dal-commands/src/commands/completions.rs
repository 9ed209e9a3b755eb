//! `dal completions`

use std::io::Write;

use clap::CommandFactory;

use super::Arguments;
use crate::context::Context;
use crate::exit::{Exit, Outcome};

/// Print a script that completes dal's commands in a shell
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The shell to write the script for
    shell: clap_complete::Shell,
}

impl Command {
    pub(crate) async fn run(self, _: &Context) -> Outcome {
        // The generator panics if its pipe is closed.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Arguments::command(), "dal", &mut script);
        std::io::stdout().write_all(&script)?;
        Ok(Exit::Done)
    }
}
