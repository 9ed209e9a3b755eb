//! Applying a batch: one transaction, with one statement for each table that it changes.

use std::collections::BTreeMap;

use dal_core::backend::{Batch, Change, Precondition};
use dal_core::{
    Check, CheckId, Clock, Container, ContainerId, CurrentContainer, Error, ErrorKind, NodeId,
    Object, ObjectId, Result, Subject, SystemClock,
};
use deadpool_postgres::{Client, Transaction};
use tokio_postgres::types::{Json, ToSql};
use twox_hash::XxHash3_64;
use uuid::Uuid;

use super::pool::{ENTER, Pool};

type Outcome<T> = std::result::Result<T, tokio_postgres::Error>;

pub(super) async fn apply(pool: &Pool, batch: Batch) -> Result<()> {
    if batch.changes.is_empty() && batch.preconditions.is_empty() {
        return pool.settle_doubts().await;
    }
    let (id, changes) = (Uuid::from_u128(SystemClock.random()), Changes::of(batch.changes));
    // A commit that goes unanswered is settled by the next attempt, which finds its id or does not.
    let held = pool.run(|client| attempt(client, id, &batch.preconditions, &changes)).await;
    match held.inspect_err(|_| pool.doubt(id))? {
        true => Ok(()),
        false => Err(Error::new(ErrorKind::Conflict, "the index changed meanwhile")),
    }
}

/// Gives whether the preconditions held.
async fn attempt(
    mut client: Client,
    id: Uuid,
    preconditions: &[Precondition],
    changes: &Changes,
) -> Outcome<bool> {
    let transaction = client.transaction().await?;
    if execute(&transaction, ENTER, &[&id]).await? == 0 {
        return Ok(true);
    }
    if !hold(&transaction, preconditions).await? {
        return transaction.rollback().await.map(|()| false);
    }
    changes.write(&transaction).await?;
    if id.as_bytes()[0] == 0 {
        let forget = "DELETE FROM applied_batches WHERE id IN
                      (SELECT id FROM applied_batches WHERE time < now() - interval '1 hour' FOR UPDATE SKIP LOCKED)";
        execute(&transaction, forget, &[]).await?;
    }
    transaction.commit().await.map(|()| true)
}

async fn execute(
    transaction: &Transaction<'_>,
    sql: &str,
    parameters: &[&(dyn ToSql + Sync)],
) -> Outcome<u64> {
    transaction.execute(&transaction.prepare_cached(sql).await?, parameters).await
}

async fn hold(transaction: &Transaction<'_>, preconditions: &[Precondition]) -> Outcome<bool> {
    // A row that is absent cannot be locked, so each subject has an advisory lock, taken in order.
    let lock_of = |precondition: &Precondition| match precondition {
        Precondition::Revision(id, _) => XxHash3_64::oneshot(id.as_bytes()).cast_signed(),
        Precondition::Value { space, key, .. } => {
            XxHash3_64::oneshot(format!("{space}\0{key}").as_bytes()).cast_signed()
        }
    };
    let mut locks: Vec<_> = preconditions.iter().map(lock_of).collect();
    locks.sort_unstable();
    if !locks.is_empty() {
        execute(
            transaction,
            "SELECT pg_advisory_xact_lock(lock) FROM unnest($1::bigint[]) AS lock",
            &[&locks],
        )
        .await?;
    }
    for precondition in preconditions {
        let holds = match precondition {
            Precondition::Revision(id, revision) => {
                let statement = transaction
                    .prepare_cached("SELECT revision FROM containers WHERE id = $1 FOR UPDATE")
                    .await?;
                let row = transaction.query_opt(&statement, &[&Uuid::from(*id)]).await?;
                row.map(|row| row.try_get(0)).transpose()? == revision.map(u64::cast_signed)
            }
            Precondition::Value { space, key, expected } => {
                let statement = transaction
                    .prepare_cached(
                        "SELECT value FROM key_values WHERE space = $1 AND key = $2 FOR UPDATE",
                    )
                    .await?;
                transaction
                    .query_opt(&statement, &[space, key])
                    .await?
                    .map(|row| row.try_get::<_, Vec<u8>>(0))
                    .transpose()?
                    == *expected
            }
        };
        if !holds {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The last change of each row, in order of key. `None` deletes.
#[derive(Default)]
struct Changes {
    objects: BTreeMap<ObjectId, Option<Object>>,
    containers: BTreeMap<ContainerId, Container>,
    current: BTreeMap<(NodeId, ContainerId), Option<CurrentContainer>>,
    checks: BTreeMap<(Subject, CheckId), Check>,
    values: BTreeMap<(String, String), Option<Vec<u8>>>,
}

impl Changes {
    fn of(changes: Vec<Change>) -> Self {
        let mut last = Self::default();
        for change in changes {
            match change {
                Change::PutObject(row) => last.objects.extend([(row.id, Some(row))]),
                Change::DeleteObject(id) => last.objects.extend([(id, None)]),
                Change::PutContainer(row) => last.containers.extend([(row.id, row)]),
                Change::PutCurrent(row) => {
                    last.current.extend([((row.node, row.container), Some(row))])
                }
                Change::DeleteCurrent(node, id) => last.current.extend([((node, id), None)]),
                Change::PutCheck(row) => last.checks.extend([((row.subject(), row.id), row)]),
                Change::SetValue { space, key, value } => {
                    last.values.extend([((space, key), value)])
                }
            }
        }
        last
    }

    async fn write(&self, transaction: &Transaction<'_>) -> Outcome<()> {
        self.write_objects(transaction).await?;
        if !self.containers.is_empty() {
            let rows = Json(self.containers.values().collect::<Vec<_>>());
            for sql in [PUT_CONTAINERS, DELETE_COPIES, PUT_COPIES] {
                execute(transaction, sql, &[&rows]).await?;
            }
        }
        for (&(node, container), row) in &self.current {
            match row {
                Some(row) => execute(transaction, PUT_CURRENT, &[&Json(row)]).await?,
                None => {
                    execute(
                        transaction,
                        DELETE_CURRENT,
                        &[&Uuid::from(node), &Uuid::from(container)],
                    )
                    .await?
                }
            };
        }
        let (of_objects, of_containers): (Vec<_>, Vec<_>) =
            self.checks.values().partition(|check| check.object.is_some());
        for (sql, rows) in [(PUT_OBJECT_CHECKS, of_objects), (PUT_CONTAINER_CHECKS, of_containers)]
        {
            if !rows.is_empty() {
                execute(transaction, sql, &[&Json(rows)]).await?;
            }
        }
        if !self.values.is_empty() {
            let (spaces, keys): (Vec<_>, Vec<_>) =
                self.values.keys().map(|(space, key)| (space, key)).unzip();
            execute(
                transaction,
                SET_VALUES,
                &[&spaces, &keys, &self.values.values().collect::<Vec<_>>()],
            )
            .await?;
        }
        Ok(())
    }

    async fn write_objects(&self, transaction: &Transaction<'_>) -> Outcome<()> {
        fn column<'a, T>(rows: &[&'a Object], field: impl Fn(&'a Object) -> T) -> Vec<T> {
            rows.iter().copied().map(field).collect()
        }
        let gone: Vec<Uuid> = self
            .objects
            .iter()
            .filter(|(_, row)| row.is_none())
            .map(|(&id, _)| id.into())
            .collect();
        if !gone.is_empty() {
            execute(transaction, "DELETE FROM objects WHERE id = ANY ($1)", &[&gone]).await?;
        }
        for rows in self.objects.values().flatten().collect::<Vec<_>>().chunks(5000) {
            let columns: [&(dyn ToSql + Sync); 12] = [
                &column(rows, |row| Uuid::from(row.id)),
                &column(rows, |row| row.name.as_str()),
                &column(rows, |row| row.size.cast_signed()),
                &column(rows, |row| &row.sha256.as_bytes()[..]),
                &column(rows, |row| Uuid::from(row.container)),
                &column(rows, |row| row.offset.cast_signed()),
                &column(rows, |row| row.xxh3.cast_signed()),
                &column(rows, |row| row.stored),
                &column(rows, |row| &row.who),
                &column(rows, |row| row.modified.map(|time| time.as_nanosecond().to_string())),
                &column(rows, |row| row.tx.map(Uuid::from)),
                &column(rows, |row| (!row.meta.is_empty()).then_some(Json(&row.meta))),
            ];
            execute(transaction, PUT_OBJECTS, &columns).await?;
        }
        Ok(())
    }
}

/// The end of an upsert, which replaces the named columns.
macro_rules! replacing {
    ($key:literal: $first:literal $(, $column:literal)*) => {
        concat!(" ON CONFLICT (", $key, ") DO UPDATE SET ", $first, " = EXCLUDED.", $first $(, ", ", $column, " = EXCLUDED.", $column)*)
    };
}

const PUT_OBJECTS: &str = concat!(
    "INSERT INTO objects SELECT * FROM unnest($1::uuid[], $2::text[], $3::bigint[], $4::bytea[], $5::uuid[], $6::bigint[],
     $7::bigint[], $8::timestamptz[], $9::text[], $10::text[]::numeric[], $11::uuid[], $12::jsonb[])",
    replacing!("id": "name", "size", "sha256", "container", "\"offset\"", "xxh3", "stored", "who", "modified_ns", "tx", "meta")
);

const PUT_CONTAINERS: &str = concat!(
    r"INSERT INTO containers SELECT c.* FROM jsonb_array_elements($1) AS j,
      jsonb_populate_record(NULL::containers, j || jsonb_build_object('sha256', E'\\x' || (j ->> 'sha256'))) AS c",
    replacing!("id": "state", "node", "size", "sha256", "objects", "bytes", "sealed", "previous", "supersedes", "revision")
);

const DELETE_COPIES: &str = "DELETE FROM container_copies WHERE container = ANY (ARRAY(SELECT (j ->> 'id')::uuid FROM jsonb_array_elements($1) AS j))";

const PUT_COPIES: &str = "
    INSERT INTO container_copies SELECT p.* FROM jsonb_array_elements($1) AS j, jsonb_array_elements(j -> 'copies') AS one,
    jsonb_populate_record(NULL::container_copies, one || jsonb_build_object('container', j -> 'id')) AS p";

const PUT_CURRENT: &str = concat!(
    "INSERT INTO current_container SELECT * FROM jsonb_populate_record(NULL::current_container, $1)",
    replacing!("node, container": "journals", "journal_bytes", "loose_bytes")
);

const DELETE_CURRENT: &str = "DELETE FROM current_container WHERE node = $1 AND container = $2";

const PUT_OBJECT_CHECKS: &str = concat!(
    "INSERT INTO object_audit SELECT * FROM jsonb_populate_recordset(NULL::object_audit, $1)",
    replacing!("object, id": "container", "tier", "tier_id", "method", "result", "time", "who", "generation", "detail")
);

const PUT_CONTAINER_CHECKS: &str = concat!(
    "INSERT INTO container_audit SELECT * FROM jsonb_populate_recordset(NULL::container_audit, $1)",
    replacing!("container, id": "tier", "tier_id", "method", "result", "time", "who", "generation", "detail")
);

const SET_VALUES: &str = concat!(
    "WITH new AS (SELECT * FROM unnest($1::text[], $2::text[], $3::bytea[]) AS row (space, key, value)),
     gone AS (DELETE FROM key_values old USING new WHERE (old.space, old.key) = (new.space, new.key) AND new.value IS NULL)
     INSERT INTO key_values SELECT * FROM new WHERE value IS NOT NULL",
    replacing!("space, key": "value")
);
