//! `dal tx`

use dal_core::operations::{Commit, ListTransactions, Prepare, Rollback};
use dal_core::{Transaction, TxId};

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::{Row, size, time};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Begin a transaction and print its id, for `dal put --tx`
    Begin,
    /// End the adding of objects. The transaction then never expires
    Prepare(Id),
    /// Make all of its objects permanent
    Commit(Id),
    /// Discard its objects
    Rollback(Id),
    /// List the transactions that are open or prepared
    Ls,
}

#[derive(clap::Args)]
pub(crate) struct Id {
    /// The transaction
    id: TxId,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let (store, output) = (context.open().await?, &context.output);
        match self {
            Self::Begin => {
                let transaction = store.begin_with(Default::default()).await?;
                output.value(&transaction);
                output.line(transaction.id);
            }
            Self::Prepare(Id { id }) => output.row(&store.run(Prepare::new(id)).await?),
            Self::Commit(Id { id }) => output.row(&store.run(Commit::new(id)).await?),
            Self::Rollback(Id { id }) => output.row(&store.run(Rollback::new(id)).await?),
            Self::Ls => store
                .run(ListTransactions::new())
                .await?
                .iter()
                .for_each(|transaction| output.row(transaction)),
        }
        Ok(Exit::Done)
    }
}

impl Row for Transaction {
    const HEADINGS: &[&str] = &["ID", "STATE", "OBJECTS", "SIZE", "SINCE", "WHO"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.id.to_string(),
            self.state.to_string(),
            self.objects.to_string(),
            size(self.bytes),
            time(self.time),
            self.who.clone(),
        ]
    }
}
