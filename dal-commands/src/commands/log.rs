//! `dal log`

use dal_core::operations::Log;
use dal_core::{Event, ObjectId};

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::{Row, time};

/// Show the history of an object or a container
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The object or container
    id: ObjectId,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        context
            .open()
            .await?
            .run(Log::new(self.id.into()))
            .await?
            .iter()
            .for_each(|event| context.output.row(event));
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
