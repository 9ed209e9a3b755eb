//! `dal repair`

use std::path::PathBuf;

use dal_core::operations::{AcceptLoss, Repair, Stat};
use dal_core::{
    Accepted, CheckResult, Error, ErrorKind, Finding, Findings, Health, Loss, Observer, Result,
};
use uuid::Uuid;

use super::audit::show;
use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::files::originals;
use crate::files::walk::{Root, Walk};
use crate::output::{Output, Row, count, size};
use crate::target::Target;
use crate::terminal::{self, Bar};

/// Replace damaged and missing copies with good ones, and fill new tiers
///
/// It also deletes old copies of containers that were rewritten, as by a purge. If no copy of a
/// container can be made whole, its intact objects move to a new container, and the content of the
/// damaged ones is looked for everywhere else in the store.
#[derive(clap::Args)]
pub(crate) struct Command {
    /// Change nothing, and show which copies would be written
    #[arg(long)]
    dry_run: bool,
    /// Also heal lost objects from originals in these files or folders. They are matched by
    /// SHA-256, so their names do not matter
    #[arg(long, value_name = "PATH", num_args = 1.., conflicts_with = "dry_run")]
    from: Vec<PathBuf>,
    /// Record that these lost objects or containers cannot be recovered, so that audits pass again.
    /// Their names, checksums and damaged bytes are kept, and --from can still heal them. It needs
    /// --reason and --yes
    #[arg(long, value_name = "ID", num_args = 1.., requires = "reason", conflicts_with_all = ["dry_run", "from"])]
    accept_loss: Vec<Uuid>,
    /// Why the loss is accepted. The reason stays on record for ever
    #[arg(long, value_name = "TEXT", requires = "accept_loss")]
    reason: Option<String>,
    /// Really accept the loss. Without this flag, the command only says what it would give up
    #[arg(long, requires = "accept_loss")]
    yes: bool,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let roots =
            self.from.iter().map(|path| Root::new(path, None)).collect::<Result<Vec<_>>>()?;
        let (store, output) = (context.open().await?, &context.output);
        if let Some(reason) = &self.reason {
            return self.accept(&store, reason, output).await;
        }
        let (bar, mut healed_before) = (Bar::new("Repairing"), 0);
        if !roots.is_empty() {
            healed_before = heal_by_copying(&store, &bar, output).await?;
            match originals::supply(&store, Walk::new(roots, Vec::new())).await? {
                None => terminal::note(
                    "No object is known to be lost, so no file was read. `dal audit --all` looks for damage.",
                ),
                Some(0) => terminal::warning(
                    "none of those files has the SHA-256 of a lost object. If they are a backup of a tier, \
                     copy its containers back onto the tier instead, and repair again",
                ),
                Some(files) => terminal::note(format_args!(
                    "Found {} of lost objects.",
                    count(files, "original")
                )),
            }
        }
        let observer = output.observer(&bar.progress, show);
        let mut found = store.run_with(Repair::new().dry_run(self.dry_run), &observer).await?;
        found.ok += healed_before;
        self.summarise(&found, output);
        Ok(Exit::of_findings(&found))
    }

    fn summarise(&self, found: &Findings, output: &Output) {
        match (found.ok, found.damaged, found.incomplete) {
            (0, 0, 0) => output.line("No copy is known to need repair."),
            (_, needy, _) if self.dry_run => output.line(format_args!(
                "Would write {} ({}).",
                count(needy, "copy"),
                size(found.bytes)
            )),
            (healed, left, waiting) => output.line(format_args!(
                "Healed {}; {left} beyond repair, {waiting} left for a later run.",
                count(healed, "copy")
            )),
        }
    }

    async fn accept(&self, store: &Target, reason: &str, output: &Output) -> Outcome {
        if !self.yes {
            for &id in &self.accept_loss {
                terminal::note(match store.run(Stat::new(id.into())).await {
                    Ok(info) if info.health == Health::Lost => {
                        format!("Would give up {} ({id})", info.object.name)
                    }
                    Ok(info) => {
                        format!("{} ({id}) is not lost, but {}", info.object.name, info.health)
                    }
                    Err(error) if error.is(ErrorKind::NotFound) => {
                        format!("Would give up {id}, if it is a lost container")
                    }
                    Err(error) => return Err(error.into()),
                });
            }
            let message = "once a loss is accepted, audits no longer fail because of it: add --yes to go ahead";
            return Err(Error::new(ErrorKind::Refused, message).into());
        }
        let bar = Bar::new("Recording");
        let observer = output.observer(&bar.progress, |output, loss| output.row(&loss));
        let Accepted { objects, containers, healed, pending, .. } = store
            .run_with(AcceptLoss::new(self.accept_loss.clone(), reason.into()), &observer)
            .await?;
        let whole = match containers {
            0 => String::new(),
            _ => format!(" and {}", count(containers, "container")),
        };
        output.line(format_args!("The loss of {}{whole} is on record.", count(objects, "object")));
        if healed > 0 {
            output.line(format_args!("Found and healed after all: {}.", count(healed, "object")));
        }
        Ok(Exit::of_counts(0, pending))
    }
}

/// Only a repair can tell which objects are lost. What it cannot heal, the next one reports.
async fn heal_by_copying(store: &Target, bar: &Bar, output: &Output) -> Result<u64> {
    let output = output.clone();
    let only_healed = Observer::new(move |finding: Finding| {
        if finding.result == Some(CheckResult::Ok) {
            show(&output, finding);
        }
    });
    Ok(store.run_with(Repair::new(), &only_healed.with_progress(bar.progress.clone())).await?.ok)
}

impl Row for Loss {
    const HEADINGS: &[&str] = &["GIVEN UP", "SHA-256", "NAME"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.object.id.to_string(),
            self.object.sha256.to_string(),
            self.object.name.to_string(),
        ]
    }
}
