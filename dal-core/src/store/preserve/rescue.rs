//! Finding the records that only the index still has, once a sealed container cannot be read.
//!
//! The index does not note which sealed container holds which record. So every other container's
//! table is read, at the cost of a rebuild and of eight bytes of memory for each record.

use std::collections::HashSet;

use futures::TryStreamExt;
use twox_hash::XxHash3_64;

use super::{Listed, Preserver};
use crate::error::if_found;
use crate::format::account::Account;
use crate::format::record::{CheckRecord, Facts, Json, Record};
use crate::store::index::spaces::{FACTS, TOMBSTONES, TRANSACTIONS};
use crate::store::index::{damage, rivals};
use crate::{Container, ContainerId, ContainerState, Result, Subject};

/// A hash of what each record that has been seen says.
#[derive(Default)]
struct Seen(HashSet<u64>);

impl Seen {
    /// Gives whether the record says anything new.
    fn add(&mut self, record: &Record) -> bool {
        let claims = match record {
            Record::Transaction(row) => vec![format!("{} {}", row.id, row.state)],
            Record::Tombstone(tombstone) => vec![format!("{} purged", tombstone.id)],
            Record::Check(record) => vec![record.check.id.to_string()],
            Record::Facts(Facts { facts }) => {
                facts.iter().map(|(key, value)| format!("{key} {}", value.text())).collect()
            }
            Record::Origin(_) | Record::Object(_) | Record::Unknown(_) => Vec::new(),
        };
        let before = self.0.len();
        self.0.extend(claims.iter().map(|claim| XxHash3_64::oneshot(claim.as_bytes())));
        self.0.len() > before
    }
}

impl Preserver<'_> {
    /// The records of the index that are neither among those `found` in container `id` nor in another.
    pub(super) async fn orphaned_records(
        &self,
        id: ContainerId,
        found: &[Record],
    ) -> Result<Vec<Record>> {
        let mut seen = Seen::default();
        found.iter().for_each(|record| _ = seen.add(record));
        let mut rows = self.index.containers();
        while let Some(row) = rows.try_next().await? {
            if row.id != id && row.state != ContainerState::Superseded {
                self.records_of(&row).await?.iter().for_each(|record| _ = seen.add(record));
            }
        }

        let mut orphans = Vec::new();
        let mut offer = |record: Record| orphans.extend(seen.add(&record).then_some(record));
        let mut transactions = self.index.scan(TRANSACTIONS, "");
        while let Some((_, row)) = transactions.try_next().await? {
            offer(Record::Transaction(row));
        }
        let mut tombstones = self.index.scan(TOMBSTONES, "");
        while let Some((_, tombstone)) = tombstones.try_next().await? {
            offer(Record::Tombstone(tombstone));
        }
        let fact =
            |key: &str, value: Json| Record::Facts(Facts { facts: [(key.into(), value)].into() });
        let mut facts = self.index.scan(FACTS, "");
        while let Some((key, value)) = facts.try_next().await? {
            offer(fact(&key, value));
        }
        let mut others = self.index.scan(rivals::RIVALS, "");
        while let Some((key, value)) = others.try_next().await? {
            offer(fact(rivals::key_of(&key), value));
        }
        let mut rows = self.index.containers();
        while let Some(row) = rows.try_next().await? {
            self.checks_of(&row).await?.into_iter().for_each(&mut offer);
        }
        Ok(orphans)
    }

    /// None for a container that is lost too, or in another node's staging.
    pub(super) async fn records_of(&self, row: &Container) -> Result<Vec<Record>> {
        if row.is_staged() {
            let account = Account::of(row.id, &self.staging.container(row.id), row.size).await;
            return Ok(if_found(account)?.map(|found| found.table.records).unwrap_or_default());
        }
        let mut failure = None;
        for medium in self.tiers.media().iter().filter(|medium| row.counts_on(medium.id)) {
            let read = async {
                let tier = self.tiers.reach(medium).await?;
                if_found(Listed::of_size(tier, row.size).account(tier, row.id).await)
            };
            match read.await {
                Ok(Some(account)) if account.complete => return Ok(account.table.records),
                outcome => failure = failure.or(outcome.err()),
            }
        }
        failure.map_or(Ok(Vec::new()), Err)
    }

    /// The checks of a container, and then those of its objects.
    async fn checks_of(&self, row: &Container) -> Result<Vec<Record>> {
        let mut checks = self.index.checks(Subject::Container(row.id)).await?;
        for object in self.index.objects_in(row.id).await? {
            checks.extend(self.index.checks(Subject::Object(object.id)).await?);
        }
        let mut records = Vec::new();
        for check in checks {
            let damaged = match check.object.is_none() && check.result.is_damage() {
                true => damage::named_by(self.index, &check).await?,
                false => Vec::new(),
            };
            records.push(Record::Check(CheckRecord { check, damaged }));
        }
        Ok(records)
    }
}
