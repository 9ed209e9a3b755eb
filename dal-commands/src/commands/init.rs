//! `dal init`

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::target::Target;
use crate::terminal;

use dal_core::operations::GetStatus;

/// Create a store, or prepare the storage that its dal.toml names
///
/// If the store's folder has no dal.toml, it first writes one with comments. While the store is
/// empty, you can change the tiers in that file and run this again.
#[derive(clap::Args)]
pub(crate) struct Command {}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let target = context.init().await?;
        if let Target::Local(local) = &target {
            local.ingest.areas().check().and_then(|_| local.ingest.areas().prepare())?;
        }
        let status = target.run(GetStatus::new()).await?;
        status.warnings.iter().for_each(terminal::warning);
        if status.tiers.iter().any(|tier| !tier.reachable) {
            return Ok(Exit::Failed);
        }
        let settings = context.folder().join(dal_backends::config::FILE_NAME);
        context.output.line(format_args!(
            "Store {} is ready. Its settings are in {}",
            status.store,
            settings.display()
        ));
        super::status::show_protection(&context.output, &status.tiers);
        context.output.value(&status);
        Ok(Exit::Done)
    }
}
