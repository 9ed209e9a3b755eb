//! `dal deposit`

use dal_core::ingest::{DepositId, DepositInfo, Step};
use dal_core::operations::{DeleteDeposit, GetDeposit, RetryDeposit};
use dal_core::{Contractor, Name};
use futures::TryStreamExt;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::{Output, Row, health, size, time};
use crate::target::Target;
use crate::terminal;
use crate::values::name_parser;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// List the deposits, newest first
    Ls {
        /// List only the deposits of this contractor (the depositing institution)
        #[arg(long, value_name = "C")]
        contractor: Option<Contractor>,
    },
    /// Show a deposit's steps, and why it failed if it did
    Show(Id),
    /// Run a deposit that failed, was interrupted or is still queued, and wait until it ends
    Retry(Id),
    /// Delete the record of a finished or failed deposit, and any submission that it still keeps
    ///
    /// What was archived stays archived. A failed deposit can no longer be retried afterwards.
    Delete(Id),
    /// Hand in a file or folder that a contractor has finished copying to the user area
    ///
    /// The user area is the folder where contractors put their transfers, by default areas/user in
    /// the store. This moves the transfer to the ingest area, from where it is archived.
    Submit {
        /// The contractor whose folder in the user area holds the transfer
        contractor: Contractor,
        /// The name of the file or folder there
        #[arg(value_parser = name_parser())]
        file: Name,
    },
}

#[derive(clap::Args)]
pub(crate) struct Id {
    /// The deposit's id, from `dal deposit ls`
    id: DepositId,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let (target, output) = (context.open().await?, &context.output);
        match self {
            Self::Ls { contractor } => {
                let mut deposits = target.deposits(contractor, None);
                while let Some(deposit) = deposits.try_next().await? {
                    output.row(&deposit);
                }
            }
            Self::Show(Id { id }) => show(&target.run(GetDeposit::new(id)).await?, output),
            Self::Retry(Id { id }) => {
                return super::ingest::follow(
                    &target,
                    target.run(RetryDeposit::new(id)).await?.id,
                    output,
                )
                .await;
            }
            Self::Delete(Id { id }) => {
                output.value(&target.run(DeleteDeposit::new(id)).await?);
                output.line(format_args!("Deposit {id} is deleted."));
            }
            Self::Submit { contractor, file } => {
                let deposit = target.submit_transfer(&contractor, &file).await?;
                output.row(&deposit);
                if let Target::Local(local) = &target {
                    local.ingest.areas().check()?.iter().for_each(terminal::warning);
                    output.line(format_args!(
                        "It is not archived yet. Run `dal deposit retry {}`, or start `dal serve`.",
                        deposit.id
                    ));
                }
            }
        }
        Ok(Exit::Done)
    }
}

fn show(deposit: &DepositInfo, output: &Output) {
    output.value(deposit);
    output.field("id", deposit.id);
    output.field("status", deposit.status);
    deposit.health.into_iter().for_each(|own| output.field("health", health(own)));
    output.field("name", &deposit.name);
    output.field("contractor", &deposit.contractor);
    output.field(
        "submission",
        format_args!(
            "{} ({})",
            deposit.file_name,
            deposit.size.map_or("in the ingest area".into(), size)
        ),
    );
    output.field("received", format_args!("{} from {}", time(deposit.received), deposit.who));
    deposit.aip.iter().for_each(|aip| output.field("aip", aip));
    deposit.warnings.iter().for_each(|warning| output.field("warning", warning));
    deposit.error.iter().for_each(|error| output.field("error", error));
    output.table(&deposit.steps);
}

impl Row for DepositInfo {
    const HEADINGS: &[&str] = &["ID", "STATUS", "RECEIVED", "CONTRACTOR", "NAME"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.id.to_string(),
            self.status.to_string(),
            time(self.received),
            self.contractor.to_string(),
            self.name.clone(),
        ]
    }
}

impl Row for Step {
    const HEADINGS: &[&str] = &["TIME", "STEP", "DETAIL"];

    fn cells(&self) -> Vec<String> {
        vec![time(self.time), self.service.clone(), self.detail.clone()]
    }
}
