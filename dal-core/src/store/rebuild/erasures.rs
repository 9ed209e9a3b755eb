//! The end of a rebuild: what purges have erased, and what two histories have both corrected.

use std::collections::BTreeSet;

use super::rebuilder::Rebuilder;
use crate::backend::Batch;
use crate::store::index::{corrections, erased};
use crate::{Digest, Result};

impl Rebuilder<'_> {
    /// A rebuild changes no container, so it leaves the rewriting to the next preserve.
    pub(super) async fn settle_erasures(&self, erased: &BTreeSet<Digest>) -> Result<()> {
        let unknown = erased::mark_holders(self.index, erased).await?;
        let review = corrections::review(self.index).await?;
        for id in review.contested {
            self.news(format_args!(
                "two histories have corrected object {id}, and both corrections are kept: \
                 `dal log {id}` shows them"
            ));
        }
        let is_finished = unknown.is_empty() && review.of_purged.is_empty();
        let owed = if is_finished { erased::OWED.unset("") } else { erased::owe(self.started) };
        self.index.apply(Batch::default().with(owed)).await
    }
}
