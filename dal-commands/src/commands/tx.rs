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
    /// Close a transaction to further objects, and keep it until it is committed or rolled back
    ///
    /// An open transaction is rolled back once it has been idle for too long, by default 24 hours.
    /// A prepared one never expires.
    Prepare(Id),
    /// Make all objects of a transaction permanent
    Commit(Id),
    /// Discard all objects of a transaction
    Rollback(Id),
    /// List the transactions that are open or prepared
    Ls,
}

#[derive(clap::Args)]
pub(crate) struct Id {
    /// The transaction's id, from `dal tx begin` or `dal tx ls`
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
