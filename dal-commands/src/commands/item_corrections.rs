//! `dal item describe`, `rename`, `move`, `publish`, `withdraw` and `purge`

use dal_core::ingest::{ItemId, Right};
use dal_core::operations::{
    DescribeItem, GetItem, MoveItem, PublishItem, PurgeItem, RenameItem, WithdrawItem,
};
use dal_core::{Contractor, Error, ErrorKind, Result};

use crate::exit::{Exit, Failure, Outcome};
use crate::lookup;
use crate::output::{Output, count, size};
use crate::target::Target;
use crate::terminal::{self, Bar};
use crate::values::{self, pair};

#[derive(clap::Args)]
pub(crate) struct Which {
    /// The item's id, its name, CONTRACTOR/NAME, or a persistent identifier that it has
    item: String,
}

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Amend an item's description
    Describe {
        #[command(flatten)]
        item: Which,
        /// The keys to add or to replace
        #[arg(value_name = "K=V", value_parser = pair, required_unless_present = "unset")]
        set: Vec<(String, String)>,
        /// A key to take away. May be repeated
        #[arg(long, value_name = "K")]
        unset: Vec<String>,
    },
    /// Give an item another name. It keeps its id, packages and history
    Rename {
        #[command(flatten)]
        item: Which,
        /// The new name
        name: String,
    },
    /// Give an item to another contractor. It keeps its id, packages and history
    Move {
        #[command(flatten)]
        item: Which,
        /// Whose it is to be
        #[arg(long, value_name = "C")]
        contractor: Contractor,
    },
    /// Publish an item for these audiences, and for no others
    Publish {
        #[command(flatten)]
        item: Which,
        /// "public" or "institution", now or from a date
        #[arg(required = true, value_name = "AUDIENCE[=DATE]")]
        audiences: Vec<String>,
    },
    /// Take an item out of the DIP area. It stays in the archive
    Withdraw(Which),
    /// Remove all of an item from staging and every tier, for good, and leave a tombstone
    Purge {
        #[command(flatten)]
        item: Which,
        /// Why. It is kept for ever, so leave out what must not be
        #[arg(long, value_name = "TEXT")]
        reason: String,
        /// Confirm that this cannot be undone
        #[arg(long)]
        yes: bool,
    },
}

impl Which {
    async fn id(&self, target: &Target) -> Result<ItemId> {
        lookup::item(target, &self.item).await
    }
}

impl Command {
    pub(super) async fn run(self, target: &Target, output: &Output) -> Outcome {
        let corrected = match self {
            Self::Describe { item, set, unset } => {
                let set = values::metadata("the description", &set)?;
                target.run(DescribeItem::new(item.id(target).await?).set(set).unset(unset)).await?
            }
            Self::Rename { item, name } => {
                target.run(RenameItem::new(item.id(target).await?, name)).await?
            }
            Self::Move { item, contractor } => {
                target.run(MoveItem::new(item.id(target).await?, contractor)).await?
            }
            Self::Publish { item, audiences } => {
                Right::parse_list(&audiences.join(",")).map_err(Failure::usage)?;
                target.run(PublishItem::new(item.id(target).await?, audiences)).await?
            }
            Self::Withdraw(item) => target.run(WithdrawItem::new(item.id(target).await?)).await?,
            Self::Purge { item, yes: false, .. } => {
                return preview(target, item.id(target).await?).await;
            }
            Self::Purge { item, reason, yes: true } => {
                return purge(target, PurgeItem::new(item.id(target).await?, reason), output).await;
            }
        };
        corrected.warnings.iter().for_each(terminal::warning);
        output.value(&corrected);
        super::item::show_head(&corrected.item, &corrected.rights, output);
        Ok(Exit::Done)
    }
}

async fn preview(target: &Target, id: ItemId) -> Outcome {
    let item = target.run(GetItem::new(id)).await?.item;
    terminal::note(format_args!(
        "Would purge {:?} of {} ({id}), with {} ({})",
        item.name,
        item.contractor,
        count(item.packages.len() as u64, "package"),
        size(item.packages.iter().map(|package| package.bytes).sum()),
    ));
    Err(Error::new(ErrorKind::Refused, "a purge cannot be undone: add --yes to go ahead").into())
}

async fn purge(target: &Target, purge: PurgeItem, output: &Output) -> Outcome {
    let bar = Bar::new("Purging");
    let purged = target.run_with(purge, &output.observer(&bar.progress, |_, _| ())).await?;
    let id = purged.tombstone.id;
    output.value(&purged);
    output.line(format_args!("Purged item {id}, with {}.", count(purged.objects, "object")));
    if purged.pending.is_empty() {
        return Ok(Exit::Done);
    }
    let places: Vec<_> = purged.pending.iter().map(|tier| tier.as_str()).collect();
    terminal::warning(format_args!(
        "copies are still pending deletion on {}: purge item {id} again once they are back, and any lock has ended",
        places.join(", ")
    ));
    Ok(Exit::Incomplete)
}
