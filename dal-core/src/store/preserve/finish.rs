//! Taking one closed container as far as it can go: through a rewrite if need be, to the tiers.

use futures::future::BoxFuture;

use super::rewrite::{Edits, Rewritten};
use super::seal::Sealing;
use super::stream::Streamer;
use super::{Original, Preserver, Run, TOO_FEW_TIERS};
use crate::store::index::lineage;
use crate::{Container, ContainerId, ContainerState, Error, ErrorKind, Object, Progress, Result};

/// A rewrite's successor is sound, so it is sealed next. Only a failing disk needs more rounds.
const ROUNDS: usize = 6;

impl Preserver<'_> {
    pub(crate) async fn finish(&self, id: ContainerId, run: &mut Run<'_>) -> Result<()> {
        let mut remains = Vec::new();
        self.follow(id, &mut remains, run).await?;
        for id in remains {
            self.follow(id, &mut Vec::new(), run).await?;
        }
        Ok(())
    }

    /// Goes from successor to successor, and notes the containers of `remains` that are left on the way.
    async fn follow(
        &self,
        mut id: ContainerId,
        remains: &mut Vec<ContainerId>,
        run: &mut Run<'_>,
    ) -> Result<()> {
        let (progress, as_it_is) = (run.observer.progress(), Edits::default());
        for _ in 0..ROUNDS {
            let row = self.index.known_container(id).await?;
            let rewritten = match row.state {
                ContainerState::Open | ContainerState::Superseded => return Ok(()),
                _ if row.is_staged() && lineage::is_tangled(self.index, id).await? => {
                    self.rewrite_staged(row, progress).await?
                }
                ContainerState::Closed => {
                    let _alone = self.sealing.lock().await;
                    match self.sealer.seal(row.clone(), progress).await {
                        Ok(Sealing::Sealed) => continue,
                        Ok(Sealing::Waits) => {
                            run.preserved.waiting += 1;
                            return Ok(());
                        }
                        Ok(Sealing::NeedsRewrite(original)) => {
                            self.rewrite(&original, &as_it_is, progress).await?
                        }
                        Err(error) if error.is(ErrorKind::Full) => {
                            let original = Original::staged(self.index, self.staging, row).await?;
                            self.stream(&original, &as_it_is, progress, error).await?
                        }
                        Err(error) => return Err(error),
                    }
                }
                ContainerState::Sealed | ContainerState::Preserved => {
                    if self.send(&row, run).await? {
                        return Ok(());
                    }
                    self.rewrite_staged(row, progress).await?
                }
            };
            rewritten.warnings.into_iter().for_each(|warning| run.observer.warn(warning));
            run.preserved.waiting += u64::from(rewritten.undecided);
            run.damaged.extend(self.note_damage(rewritten.damaged).await);
            remains.extend(rewritten.remains);
            let Some(successor) = rewritten.successor else { return Ok(()) };
            id = successor;
        }
        Err(Error::corrupt("what is written to staging keeps reading back wrong: check its disk"))
    }

    /// Records that a rewrite has left these objects waiting, and gives them back.
    pub(crate) async fn note_damage(&self, damaged: Vec<Object>) -> Vec<Object> {
        let Some(first) = damaged.first() else { return damaged };
        let note = async {
            let Some(object) = self.index.object(first.id).await? else { return Ok(()) };
            let row = self.index.known_container(object.container).await?;
            self.copier.recorder.check_staged(&row, self.copier.who).await
        };
        if let Err(error) = note.await {
            tracing::warn!("could not record damage in staging: {error}");
        }
        damaged
    }

    async fn rewrite_staged(&self, row: Container, progress: &Progress) -> Result<Rewritten> {
        let original = Original::staged(self.index, self.staging, row).await?;
        let _alone = self.sealing.lock().await;
        self.rewrite(&original, &Edits::default(), progress).await
    }

    /// Rewrites in staging if that has room, and else straight to the tiers.
    pub(crate) fn rewrite<'a>(
        &'a self,
        original: &'a Original,
        edits: &'a Edits,
        progress: &'a Progress,
    ) -> BoxFuture<'a, Result<Rewritten>> {
        Box::pin(async move {
            match self.rewriter.rewrite(original, edits, None).await {
                Err(error) if error.is(ErrorKind::Full) => {
                    self.stream(original, edits, progress, error).await
                }
                outcome => outcome,
            }
        })
    }

    /// Fails with `full` if what met that error has changed the container's row after all.
    async fn stream(
        &self,
        original: &Original,
        edits: &Edits,
        progress: &Progress,
        full: Error,
    ) -> Result<Rewritten> {
        if self.index.known_container(original.row.id).await?.state != original.row.state {
            return Err(full);
        }
        let streamer = Streamer { sealer: &self.sealer, copier: &self.copier, progress };
        self.rewriter.rewrite(original, edits, Some(&streamer)).await
    }

    /// Copies a sealed container and frees staging. Gives `false` if it needs a rewrite, since it
    /// has rotted in staging before any copy was made.
    fn send<'a>(&'a self, row: &'a Container, run: &'a mut Run<'_>) -> BoxFuture<'a, Result<bool>> {
        Box::pin(async move {
            let targets = self.copier.lacking(row);
            let outcome = self.copier.replicate(row, &targets, run.observer.progress()).await?;
            let row = self.index.known_container(row.id).await?;
            if self.copier.free_staging(&row, outcome.from_staging).await? {
                for (_, (_, error)) in &outcome.failures {
                    run.observer.warn(format_args!(
                        "container {} lacks a copy that a later preserve will make: {error}",
                        row.id
                    ));
                }
                run.preserved.containers += 1;
                run.preserved.objects += row.objects;
                run.preserved.bytes += row.bytes;
                run.observer
                    .report(self.tiers.current_view(self.index.known_container(row.id).await?));
                return Ok(true);
            }
            if outcome.every_source_is_damaged && row.state == ContainerState::Sealed {
                return Ok(false);
            }
            let cause = outcome.failures.into_iter().map(|(_, (_, error))| error).next();
            Err(cause.unwrap_or_else(|| Error::refused(TOO_FEW_TIERS)))
        })
    }
}
