//! `dal log`

use dal_core::operations::Log;
use dal_core::{Event, Name};

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::lookup;
use crate::output::{Row, time};
use crate::values::name_parser;

/// Show when an object or a container was copied, checked and repaired
///
/// To see the versions that were stored under a name, use `dal history`.
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The id of an object or a container, or an object's name. If several objects have the name,
    /// the newest is meant
    #[arg(value_name = "ID", value_parser = name_parser())]
    id: Name,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let store = context.open().await?;
        let id = lookup::object(&store, &self.id).await?;
        store.run(Log::new(id.into())).await?.iter().for_each(|event| context.output.row(event));
        Ok(Exit::Done)
    }
}

impl Row for Event {
    const HEADINGS: &[&str] = &["TIME", "KIND", "RESULT", "WHO", "TIER", "METHOD", "DETAIL"];

    fn cells(&self) -> Vec<String> {
        let tier = self.tier.as_ref().map_or("-", |tier| tier.as_str());
        let (method, detail) = (
            self.method.map_or("-", |method| method.as_str()),
            self.detail.as_deref().unwrap_or_default(),
        );
        [&time(self.time), &self.kind, self.result.as_str(), &self.who, tier, method, detail]
            .map(Into::into)
            .into()
    }
}
