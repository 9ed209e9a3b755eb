//! Setting a rebuilt index against the live one. Writers go on meanwhile, so what they have added
//! since the rebuild began is no difference.

use std::collections::BTreeMap;

use futures::{TryStreamExt, stream::BoxStream};

use super::losses::give_up;
use super::rebuilder::Rebuilder;
use crate::backend::NameQuery;
use crate::store::index::spaces::{FACTS, TOMBSTONES, TRANSACTIONS};
use crate::store::index::{Index, PAGE, pages};
use crate::{Container, ContainerState, Object, Result, Subject};

impl Rebuilder<'_> {
    pub(super) async fn compare_with(&mut self, live: &Index) -> Result<()> {
        let (mut rows, mut records_elsewhere) = (live.containers(), false);
        while let Some(row) = rows.try_next().await? {
            records_elsewhere |= row.is_staged() && row.node != self.node;
        }
        let mut rows = live.containers();
        while let Some(row) = rows.try_next().await? {
            let unseen =
                !row.is_sealed() && (row.node != self.node || row.id.created() >= self.started);
            match self.index.container(row.id).await? {
                _ if row.state == ContainerState::Superseded || unseen => {}
                Some(rebuilt) => {
                    self.compare_container(live, &row, &rebuilt, records_elsewhere).await?
                }
                None if row.is_staged() && (row.node != self.node || row.objects == 0) => {}
                None => self.problem(format_args!(
                    "container {} would be lost, with {} objects. {}",
                    row.id,
                    row.objects,
                    give_up(row.id)
                )),
            }
        }
        let mut rows = self.index.containers();
        while let Some(rebuilt) = rows.try_next().await? {
            let current = |row: &Container| row.state != ContainerState::Superseded;
            if current(&rebuilt)
                && !live.container(rebuilt.id).await?.is_some_and(|row| current(&row))
            {
                self.problem(format_args!(
                    "container {} is not current in the index, and a rebuild would make it so. \
                     If a rewrite was interrupted, `dal preserve` finishes it",
                    rebuilt.id
                ));
            }
        }
        self.compare_names(live).await?;
        if !records_elsewhere {
            self.compare_values(live).await?;
        }
        Ok(())
    }

    async fn compare_container(
        &mut self,
        live: &Index,
        row: &Container,
        rebuilt: &Container,
        records_elsewhere: bool,
    ) -> Result<()> {
        let id = row.id;
        // A seal that the index does not show yet is one that a crash interrupted.
        let facts = |row: &Container| {
            (
                row.is_sealed(),
                row.size,
                row.sha256,
                row.objects,
                row.bytes,
                row.previous,
                row.supersedes.clone(),
            )
        };
        if row.is_sealed() && facts(row) != facts(rebuilt) {
            self.problem(format_args!(
                "container {id} differs: the index has {:?}, and a rebuild gives {:?}",
                facts(row),
                facts(rebuilt)
            ));
        }
        let media: Vec<_> =
            self.media.iter().map(|medium| (medium.id, &medium.tier.name)).collect();
        for (_, tier) in media
            .into_iter()
            .filter(|&(medium, _)| row.counts_on(medium) && !rebuilt.counts_on(medium))
        {
            self.problem(format_args!(
                "the index counts a copy of container {id} on tier {tier}, and a rebuild would not"
            ));
        }

        let mut others: BTreeMap<_, _> = self
            .index
            .objects_in(id)
            .await?
            .into_iter()
            .map(|object| (object.id, object))
            .collect();
        for object in live.objects_in(id).await? {
            let added_since = !row.is_sealed() && row.size > rebuilt.size;
            match others.remove(&object.id) {
                Some(other) if other == object && !records_elsewhere => {
                    self.compare_checks(live, Subject::Object(object.id)).await?
                }
                Some(other) if other == object => {}
                None if added_since => {}
                Some(_) => {
                    self.problem(format_args!("the row of {} ({}) differs", object.name, object.id))
                }
                None => self.problem(format_args!("{} ({}) would be lost", object.name, object.id)),
            }
        }
        for object in others.into_values() {
            self.problem(format_args!(
                "{} ({}) is in container {id}, and not in the index",
                object.name, object.id
            ));
        }
        if records_elsewhere {
            Ok(())
        } else {
            self.compare_checks(live, Subject::Container(id)).await
        }
    }

    /// Listings use another part of the index than look-ups do, and it can be wrong by itself.
    async fn compare_names(&mut self, live: &Index) -> Result<()> {
        let (mut rebuilt, mut listed) = (by_name(self.index), by_name(live));
        let mut next = listed.try_next().await?;
        while let Some(object) = rebuilt.try_next().await? {
            let place = |object: &Object| (object.name.as_str().to_owned(), object.id);
            while next.as_ref().is_some_and(|next| place(next) < place(&object)) {
                next = listed.try_next().await?;
            }
            let is_listed = next.as_ref().is_some_and(|next| next.id == object.id);
            if !is_listed && live.object(object.id).await?.as_ref() == Some(&object) {
                self.problem(format_args!(
                    "{} ({}) is missing from the index's listing: run `dal rebuild`",
                    object.name, object.id
                ));
            }
        }
        Ok(())
    }

    /// Whether any container is longer than it was when it was read.
    async fn has_grown(&self, live: &Index) -> Result<bool> {
        let grown = |row: Container| {
            std::future::ready(
                !row.is_sealed()
                    && row.state != ContainerState::Superseded
                    && self.staged.get(&row.id) < Some(&row.size),
            )
        };
        live.containers().try_any(grown).await
    }

    async fn compare_checks(&mut self, live: &Index, subject: Subject) -> Result<()> {
        let checks = live.checks(subject).await?;
        let rebuilt =
            if checks.is_empty() { Vec::new() } else { self.index.checks(subject).await? };
        let lost = checks
            .iter()
            .filter(|check| check.time < self.started && !rebuilt.contains(check))
            .count();
        if lost > 0 {
            self.problem(format_args!("checks of {subject} would be lost: {lost}"));
        }
        Ok(())
    }

    async fn compare_values(&mut self, live: &Index) -> Result<()> {
        let mut tombstones = live.scan(TOMBSTONES, "");
        while let Some((id, _)) = tombstones.try_next().await? {
            if self.index.get(TOMBSTONES, &id).await?.is_none() {
                self.problem(format_args!("the tombstone of {id} would be lost"));
            }
        }
        // Facts have no time, so they can be compared only if nothing was written meanwhile.
        let (mut facts, mut lost) = (live.scan(FACTS, ""), 0);
        while let Some((key, value)) = facts.try_next().await? {
            lost += u64::from(self.index.get(FACTS, key).await? != Some(value));
        }
        if lost > 0 && !self.has_grown(live).await? {
            self.problem(format_args!("facts of the archive would be lost: {lost}"));
        }
        let mut transactions = live.scan(TRANSACTIONS, "");
        while let Some((id, row)) = transactions.try_next().await? {
            let rebuilt = self.index.get(TRANSACTIONS, &id).await?.map(|rebuilt| rebuilt.state);
            if row.time < self.started && rebuilt != Some(row.state) {
                self.problem(format_args!(
                    "transaction {id} is {}, and would not be after a rebuild",
                    row.state
                ));
            }
        }
        Ok(())
    }
}

fn by_name(index: &Index) -> BoxStream<'_, Result<Object>> {
    let page = move |after| index.objects_by_name(NameQuery { after, ..NameQuery::new("", PAGE) });
    Box::pin(pages(page, |object: &Object| (object.name.clone(), object.id)))
}
