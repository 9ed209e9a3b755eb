//! Finishing a merge: each container that a rebuild marked as tangled is rewritten with only the
//! objects that are its own, so that every object is in one container again and a purge holds.

use futures::TryStreamExt;

use super::{Edits, Original, Preserver, Run};
use crate::store::index::{Index, lineage::TANGLED};
use crate::{Container, ContainerId, ContainerState, Error, Observer, Progress, Result};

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
            let next: Vec<ContainerId> = match row.is_staged() {
                true => Vec::from_iter(Some(id).filter(|_| row.node == self.journal.node)),
                false => {
                    let original = self.fetch(row, observer.progress()).await?;
                    let rewritten =
                        self.rewrite(&original, &Edits::default(), observer.progress()).await;
                    self.sweeper.tidy_staging().await?;
                    let rewritten = rewritten?;
                    rewritten.warnings.iter().for_each(|warning| observer.warn(warning));
                    rewritten.to_seal()
                }
            };
            for next in next {
                self.finish(next, &mut Run::new(observer)).await?;
            }
            Ok::<_, Error>(())
        };
        untangle.await.map_err(|error| error.context(format_args!("rewriting container {id}")))
    }

    /// A sealed container, from the best that its copies give.
    pub(crate) async fn fetch(&self, row: Container, progress: &Progress) -> Result<Original> {
        progress.expect(row.size);
        let salvaged = self.copier.fetch(&row, progress).await?;
        if let Some((_, error)) = salvaged.unseen.filter(|_| !salvaged.whole) {
            return Err(error);
        }
        let size = if salvaged.is_nowhere { 0 } else { row.size };
        let mut original = Original::read(self.index, salvaged.file, size, row).await?;
        if original.lacks_records {
            let records = &mut original.scan.table.records;
            let orphans = self.orphaned_records(original.row.id, records).await?;
            records.extend(orphans);
        }
        Ok(original)
    }
}
