//! `dal man`

use std::path::PathBuf;

use clap::CommandFactory;

use super::Arguments;
use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::files::at;

/// Write the man pages: dal.1, and one for each command
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The folder, such as ~/.local/share/man/man1
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        std::fs::create_dir_all(&self.folder)
            .and_then(|()| clap_mangen::generate_to(Arguments::command(), &self.folder))
            .map_err(at(&self.folder))?;
        context.output.line(format_args!("Wrote the man pages to {}.", self.folder.display()));
        Ok(Exit::Done)
    }
}
