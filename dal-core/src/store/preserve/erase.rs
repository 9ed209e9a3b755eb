//! Erasing facts: a mark for each, then the index's rows, then a rewrite of each container with one.
//!
//! From the first mark until every such container is known, the index says that an erasure is owed.
//! So the next preserve or purge finishes one that was interrupted.

use std::collections::BTreeSet;

use super::Preserver;
use crate::backend::Batch;
use crate::format::erasure;
use crate::format::record::Json;
use crate::store::NewFacts;
use crate::store::index::erased::{self, OWED};
use crate::store::index::{corrections, prints};
use crate::{Container, Digest, ErrorKind, Result};

impl Preserver<'_> {
    /// Journals a mark for each fact in their order, and then `last`. It marks the containers that
    /// hold the facts as tangled, and leaves their rewriting to its caller.
    ///
    /// With `was_owed`, it also does all that an earlier erasure left undone.
    pub(crate) async fn erase(
        &self,
        mut facts: Vec<(String, Json)>,
        last: Vec<(String, Json)>,
        was_owed: bool,
    ) -> Result<()> {
        if was_owed {
            facts.splice(0..0, corrections::review(self.index).await?.of_purged);
        } else if facts.is_empty() && last.is_empty() {
            return Ok(());
        }
        let mut marks = NewFacts::default();
        for (key, value) in &facts {
            marks.insert(erasure::key_of_mark(erasure::digest_of(key, value)), Json::of(&true));
        }
        last.into_iter().for_each(|(key, value)| marks.insert(key, value));
        for record in marks.into_records() {
            self.journal.append(record).await?;
        }

        let (_, unchanged) = self.index.get_for_change(OWED, "").await?;
        let erased = erased::all(self.index).await?;
        if was_owed {
            erased::drop_all_rows(self.index, &erased).await?;
        } else {
            let keys = facts.into_iter().map(|(key, _)| key).collect();
            erased::drop_rows(self.index, keys, &erased).await?;
        }
        for row in erased::mark_holders(self.index, &erased).await? {
            self.look_for_erased(&row, &erased).await?;
        }
        match self.index.apply(Batch::durable().only_if(unchanged).with(OWED.unset(""))).await {
            // Another erasure has begun meanwhile.
            Err(error) if error.is(ErrorKind::Conflict) => Ok(()),
            outcome => outcome,
        }
    }

    /// For a container that release 1 wrote, whose facts the index has no prints of.
    async fn look_for_erased(&self, row: &Container, erased: &BTreeSet<Digest>) -> Result<()> {
        if row.is_staged() && row.node != self.journal.node {
            return erased::mark(self.index, row.id).await;
        }
        let records = self.records_of(row).await?;
        let changes = prints::add(row.id, &records).chain([prints::whole(row.id)]).collect();
        self.index.apply(Batch { changes, ..Batch::default() }).await?;
        let wanted = erased.iter().copied().map(prints::of).collect();
        if prints::has_any(self.index, row.id, &wanted).await? == Some(true) {
            erased::mark(self.index, row.id).await?;
        }
        Ok(())
    }
}
