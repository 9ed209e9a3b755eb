//! Finishing a merge: each container that a rebuild marked as tangled is rewritten with only the
//! objects that are its own, so that every object is in one container again and a purge holds.

use futures::TryStreamExt;

use super::{Original, Preserver, Run};
use crate::store::index::{Index, lineage::TANGLED};
use crate::{Container, ContainerId, ContainerState, Observer, Progress, Result};

/// The current containers that are tangled.
pub(crate) async fn tangled(index: &Index) -> Result<Vec<Container>> {
    let (mut marks, mut rows) = (index.scan(TANGLED, ""), Vec::new());
    while let Some((_, id)) = marks.try_next().await? {
        let row = index.container(id).await?;
        rows.extend(row.filter(|row| row.state != ContainerState::Superseded));
    }
    Ok(rows)
}

impl Preserver<'_> {
    /// Rewrites one, unless it is in another node's staging, and sends its successor to the tiers.
    pub(crate) async fn untangle(
        &self,
        row: Container,
        observer: &Observer<Container>,
    ) -> Result<()> {
        let id = row.id;
        let untangle = async {
            let next: Option<ContainerId> = match row.is_staged() {
                true => Some(id).filter(|_| row.node == self.journal.node),
                false => {
                    let original = self.fetch(row, observer.progress()).await?;
                    let rewritten = self.rewrite(&original, &[], observer.progress()).await;
                    self.sweeper.tidy_staging().await?;
                    rewritten?.successor
                }
            };
            match next {
                Some(next) => self.finish(next, &mut Run::new(observer)).await,
                None => Ok(()),
            }
        };
        untangle.await.map_err(|error| error.context(format_args!("merging container {id}")))
    }

    /// A sealed container, from the best that its copies give.
    pub(crate) async fn fetch(&self, row: Container, progress: &Progress) -> Result<Original> {
        progress.expect(row.size);
        let salvaged = self.copier.fetch(&row, progress).await?;
        if let Some((_, error)) = salvaged.unseen.filter(|_| !salvaged.whole) {
            return Err(error);
        }
        Original::read(self.index, salvaged.file, row.size, row).await
    }
}
