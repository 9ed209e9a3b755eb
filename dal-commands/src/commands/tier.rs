//! `dal tier`

use dal_core::TierName;
use dal_core::operations::{AddTier, GetStatus, ReplaceTier, RetireTier};

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::terminal::{self, Bar};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Start using a tier that you have added to dal.toml. Then run `dal repair` to fill it
    Add(Named),
    /// Accept an empty disk or bucket in place of a tier's old one. Then run `dal repair` to fill
    /// it
    Replace(Named),
    /// Stop using a tier. Nothing on it is deleted
    ///
    /// It first reads the copies on the other tiers, and refuses if any container would be left
    /// with too few good ones.
    Retire {
        /// The tier's name in dal.toml
        name: TierName,
        /// Do not read the copies on the other tiers, and trust their sizes and latest checks. This
        /// is needed if those copies are in cold storage
        #[arg(long)]
        no_verify: bool,
    },
}

#[derive(clap::Args)]
pub(crate) struct Named {
    /// The tier's name in dal.toml
    name: TierName,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let store = context.open().await?;
        let (name, state, next) = match &self {
            Self::Add(Named { name }) => store
                .run(AddTier::new(name.clone()))
                .await
                .map(|()| (name, "added", "Run `dal repair` to fill it."))?,
            Self::Replace(Named { name }) => store
                .run(ReplaceTier::new(name.clone()))
                .await
                .map(|()| (name, "replaced", "Run `dal repair` to fill it."))?,
            Self::Retire { name, no_verify } => {
                let bar = Bar::new("Reading");
                let observer = context.output.observer(&bar.progress, |_, ()| ());
                let before = store
                    .run(GetStatus::new())
                    .await
                    .map(|status| status.tiers)
                    .unwrap_or_default();
                store
                    .run_with(RetireTier::new(name.clone()).no_verify(*no_verify), &observer)
                    .await?;
                if before.iter().any(|tier| tier.name == *name && tier.pending_deletions > 0) {
                    terminal::warning(format_args!(
                        "tier {name} still has copies that were to be deleted, perhaps with purged objects. \
                         DAL will no longer delete them"
                    ));
                }
                (name, "retired", "Its files are untouched. Remove it from dal.toml.")
            }
        };
        context.output.line(format_args!("Tier {name} is {state}. {next}"));
        let mut value = serde_json::json!({ "tier": name, "state": state });
        // The change is made, whether or not the status can be had.
        let tiers =
            store.run(GetStatus::new()).await.map(|status| status.tiers).unwrap_or_default();
        if let Some(tier) =
            tiers.iter().find(|tier| tier.name == *name && tier.protection_in_words().is_some())
        {
            super::status::show_protection(&context.output, [tier]);
            value["protection"] = serde_json::json!(tier.protection);
        }
        context.output.value(&value);
        Ok(Exit::Done)
    }
}
