//! `dal rebuild`

use dal_core::RebuildOptions;
use dal_core::ingest::Publication;
use dal_core::operations::CheckRebuild;

use super::preserve::Line;
use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::count;
use crate::target::Target;
use crate::terminal::{self, Bar};

/// Rebuild the index, the store's catalogue, from staging and the tiers
///
/// Run this if the index is lost or damaged, and after restoring any part of the store from a
/// backup or a snapshot. Stop the server first, unless you give --check.
#[derive(clap::Args)]
pub(crate) struct Command {
    /// Only test that a rebuild would work: build a temporary index, compare it with the one in
    /// use, and change nothing
    #[arg(long, conflicts_with = "take_over")]
    check: bool,
    /// Make this store the one that writes to the tiers, as after the loss of the original machine.
    /// The original store can then no longer write to them
    #[arg(long)]
    take_over: bool,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let (output, bar) = (&context.output, Bar::new("Rebuilding"));
        let observer = output.observer(&bar.progress, |output, row: dal_core::Container| {
            output.value(&Line { container: row.id, row })
        });
        let found = if self.check {
            context.open().await?.run_with(CheckRebuild::new(), &observer).await?
        } else {
            let options = if self.take_over {
                RebuildOptions::take_over()
            } else {
                RebuildOptions::default()
            };
            let mut found = context.builder_alone()?.rebuild(options, &observer).await?;
            if let Target::Local(local) = context.open().await? {
                let withdrawn = output.observer(&bar.progress, |_, change: Publication| {
                    let Publication { item, audience, .. } = change;
                    terminal::warning(format_args!("item {item} was withdrawn for {audience}"));
                });
                found.problems += local.ingest.after_rebuild(&withdrawn).await?.failed;
            }
            found
        };

        output.line(format_args!(
            "Found {} in {}.",
            count(found.objects, "object"),
            count(found.containers, "container")
        ));
        match found.problems {
            0 if self.check => output.line("A rebuilt index equals the live one."),
            0 => {}
            problems => output
                .line(format_args!("See the warnings above for {}.", count(problems, "problem"))),
        }
        if !self.check {
            output.line("Each object's health is based on the checks that were on record. To check every copy now, run `dal audit --all`.");
        }
        if found.read_only && !self.check {
            terminal::warning(
                "this store is read-only, since the original store may still be writing to the tiers. If that one is gone for good, run `dal rebuild --take-over`",
            );
        }
        Ok(Exit::of_counts(found.problems, found.unreachable))
    }
}
