//! `dal history`

use dal_core::operations::{NameHistory, Stat};
use dal_core::{Name, NameEvent};

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::{Row, size};
use crate::values::name_parser;

/// Show the versions, metadata changes and removals of a name, oldest first
///
/// To see when an object was copied, checked or repaired, use `dal log`.
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The name, or the id of one of its objects
    #[arg(value_parser = name_parser())]
    name: Name,
}

impl Command {
    pub(crate) async fn run(mut self, context: &Context) -> Outcome {
        let store = context.open().await?;
        if let Ok(id) = self.name.as_str().parse()
            && let Ok(info) = store.run(Stat::new(id)).await
        {
            self.name = info.object.name;
        }
        let history = store.run(NameHistory::new(self.name)).await?;
        history.iter().for_each(|event| context.output.row(event));
        Ok(Exit::Done)
    }
}

impl Row for NameEvent {
    const HEADINGS: &[&str] = &["TIME", "KIND", "WHO", "ID", "SIZE", "DETAIL"];

    fn cells(&self) -> Vec<String> {
        vec![
            // In full, so that `--at` with it includes the event.
            self.time.to_string(),
            self.kind.clone(),
            self.who.clone(),
            self.id.to_string(),
            size(self.size),
            self.detail.clone().unwrap_or_default(),
        ]
    }
}
