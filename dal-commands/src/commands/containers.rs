//! `dal containers`

use dal_core::{Container, ContainerState};
use futures::TryStreamExt;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::{Row, size};

/// List the containers (the tar files that hold the objects) and their copies on the tiers
#[derive(clap::Args)]
pub(crate) struct Command {}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let store = context.open().await?;
        let mut containers = store.containers();
        while let Some(container) = containers.try_next().await? {
            context.output.row(&container);
        }
        Ok(Exit::Done)
    }
}

impl Row for Container {
    const HEADINGS: &[&str] = &["ID", "STATE", "SIZE", "OBJECTS", "COPIES"];

    fn cells(&self) -> Vec<String> {
        let copies = self.copies.iter().map(|copy| match self.state {
            ContainerState::Superseded => format!("{} (pending deletion)", copy.tier),
            _ => format!("{} ({})", copy.tier, copy.state),
        });
        let copies = copies.collect::<Vec<_>>().join(", ");
        vec![
            self.id.to_string(),
            self.state.to_string(),
            size(self.size),
            self.objects.to_string(),
            copies,
        ]
    }
}
