//! Replacing any container, wherever it is and whatever is left of it.

use super::{Edits, Original, Preserver, Run};
use crate::store::index::spaces::NODES;
use crate::store::read::Catalog;
use crate::{ContainerId, Error, Observer, Result};

impl Preserver<'_> {
    /// The best that is left of a container. An open one is closed first.
    pub(crate) async fn best_of<T>(
        &self,
        id: ContainerId,
        observer: &Observer<T>,
    ) -> Result<Original> {
        self.journal.close_containers(|open| open == id).await?;
        let row = self.index.known_container(id).await?;
        let (node, is_ours) = (row.node, row.node == self.journal.node);
        if row.is_staged() && !is_ours && self.index.get(NODES, node).await?.is_some() {
            let message =
                format!("container {id} is in the staging of node {node}: run this there");
            return Err(Error::unreachable(message).for_node(node));
        }
        if row.is_sealed() {
            return self.fetch(row, observer.progress()).await;
        }
        if self.staging.containers().await?.contains_key(&id) {
            return Original::staged(self.index, self.staging, row).await;
        }
        let original = Original::nowhere(self.index, row).await?;
        self.require_decided(&original).await.map(|()| original)
    }

    /// An undecided object cannot wait in a new container without its bytes.
    async fn require_decided(&self, original: &Original) -> Result<()> {
        let catalog = Catalog { index: self.index.clone() };
        for object in &original.indexed {
            let is_undecided = catalog.locate(object.id).await.is_ok_and(|at| !at.committed);
            if let Some(tx) = object.tx.filter(|_| is_undecided) {
                return Err(Error::refused(format!(
                    "transaction {tx} has objects in it, and is undecided: run `dal tx rollback {tx}` first"
                )));
            }
        }
        Ok(())
    }

    /// Rewrites it, and sends what comes of that to the tiers. Gives why any of that waits in staging.
    pub(crate) async fn replace<T>(
        &self,
        original: Original,
        edits: &Edits,
        observer: &Observer<T>,
    ) -> Result<Option<Error>> {
        let rewritten = self.rewrite(&original, edits, observer.progress()).await;
        self.sweeper.tidy_staging().await?;
        let rewritten = rewritten?;
        rewritten.warnings.iter().for_each(|warning| observer.warn(warning));
        let (outputs, mut failure) = (rewritten.to_seal(), None);
        self.note_damage(rewritten.damaged).await;

        let quiet = Observer::default().with_progress(observer.progress().clone());
        for id in outputs {
            let waits = format!("the successor {id} waits in staging for `dal preserve`");
            let outcome = self.finish(id, &mut Run::new(&quiet)).await;
            failure = failure.or(outcome.err().map(|error| error.context(waits)));
        }
        Ok(failure)
    }
}
