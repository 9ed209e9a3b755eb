//! Connections: the URL, TLS, and trying again when the server comes back.

use std::{error::Error as _, io, time::Duration};

use backon::{ExponentialBuilder, Retryable};
use dal_core::{Error, ErrorKind, Result};
use deadpool_postgres::{Client, Hook, HookError, Manager, PoolError};
use parking_lot::Mutex;
use tokio_postgres::config::Host;
use tokio_postgres::{Row, SimpleQueryMessage, types::ToSql};
use uuid::Uuid;

use super::rows::Decoded;
use super::{PostgresSettings, tls, url};

/// Waits for any transaction that has entered the same batch's id, and enters nothing if that committed.
pub(super) const ENTER: &str =
    "INSERT INTO applied_batches (id) VALUES ($1) ON CONFLICT DO NOTHING";

const SHARED: &str = "a pooler shares the server's connections between clients, as PgBouncer's \
    transaction mode does. DAL needs its own: set pool_mode = session for this database, or connect \
    to Postgres directly";

pub(super) struct Pool {
    pool: deadpool_postgres::Pool,
    /// Names the database in errors, without its password.
    pub(super) location: String,
    timeout: Duration,
    /// Batches that were given up without knowing whether they committed.
    doubts: Mutex<Vec<Uuid>>,
}

impl Pool {
    pub(super) fn new(settings: &PostgresSettings) -> Result<Self> {
        let (config, security) = url::read(settings)?;
        let timeout = settings.timeout.map_or(Duration::from_secs(120), |period| period.0);
        let host = match config.get_hosts().first() {
            Some(Host::Tcp(name)) => {
                format!("{name}:{}", config.get_ports().first().unwrap_or(&5432))
            }
            Some(Host::Unix(folder)) => folder.display().to_string(),
            None => return Err(Error::invalid("`url` names no host")),
        };
        let location = format!(
            "the Postgres database {} at {host}",
            config.get_dbname().or(config.get_user()).unwrap_or("of this user")
        );
        let (tls, session) =
            (tls::connector(&security)?, session(settings.schema.as_deref(), timeout)?);
        let set_up = Hook::async_fn(move |client, _| {
            let session = session.clone();
            Box::pin(
                async move { client.batch_execute(&session).await.map_err(HookError::Backend) },
            )
        });
        let pool = deadpool_postgres::Pool::builder(Manager::new(config, tls)).post_create(set_up);
        let pool = pool
            .max_size(settings.pool_size.unwrap_or(16).clamp(1, 1000))
            .build()
            .map_err(Error::invalid)?;
        Ok(Self { pool, location, timeout, doubts: Mutex::default() })
    }

    pub(super) async fn query<T>(
        &self,
        sql: &str,
        parameters: &[&(dyn ToSql + Sync)],
        decode: impl Fn(&Row) -> Decoded<T>,
    ) -> Result<Vec<T>> {
        let rows = self
            .run(async |client| client.query(&client.prepare_cached(sql).await?, parameters).await)
            .await?;
        let damaged = |error| {
            Error::new(
                ErrorKind::Corrupt,
                format!(
                    "{} has a row that DAL did not write ({error}): delete it and run `dal rebuild`",
                    self.location
                ),
            )
        };
        rows.iter().map(|row| decode(row).map_err(damaged)).collect()
    }

    /// Runs work that is safe to repeat, for about six seconds if the server is away.
    pub(super) async fn run<T, F>(&self, work: impl Fn(Client) -> F) -> Result<T>
    where
        F: Future<Output = std::result::Result<T, tokio_postgres::Error>>,
    {
        self.settle_doubts().await?;
        self.retrying(work).await
    }

    /// A pooler gives one client several of the server's processes, or two clients the same one.
    pub(super) async fn require_own_connections(&self) -> Result<()> {
        async fn process(
            client: &Client,
        ) -> std::result::Result<Option<String>, tokio_postgres::Error> {
            let answer = client.simple_query("SELECT pg_backend_pid()").await?;
            Ok(answer.iter().find_map(|message| match message {
                SimpleQueryMessage::Row(row) => row.get(0).map(String::from),
                _ => None,
            }))
        }
        let is_shared = self.run(async |client| {
            let own = process(&client).await?;
            let again = process(&client).await?;
            // Taking it from the pool leaves room for another, however small that is.
            let _kept = Client::take(client);
            let other = match tokio::time::timeout(Duration::from_secs(5), self.pool.get()).await {
                Ok(Ok(other)) => process(&other).await?,
                _ => None,
            };
            Ok(own != again || own == other)
        });
        match is_shared.await? {
            true => Err(Error::new(ErrorKind::Refused, SHARED).context(&self.location)),
            false => Ok(()),
        }
    }

    pub(super) fn doubt(&self, batch: Uuid) {
        self.doubts.lock().push(batch);
    }

    /// Makes sure that no batch that was reported as failed can still commit.
    pub(super) async fn settle_doubts(&self) -> Result<()> {
        loop {
            let Some(id) = self.doubts.lock().last().copied() else { return Ok(()) };
            match self.retrying(async |client| client.execute(ENTER, &[&id]).await).await {
                // The server was reached and has no room for it, and reads must go on.
                Err(error) if error.is(ErrorKind::Full) => {}
                outcome => drop(outcome?),
            }
            self.doubts.lock().retain(|other| *other != id);
        }
    }

    async fn retrying<T, F>(&self, work: impl Fn(Client) -> F) -> Result<T>
    where
        F: Future<Output = std::result::Result<T, tokio_postgres::Error>>,
    {
        let attempt = || async {
            let done = tokio::time::timeout(self.timeout, async {
                match self.pool.get().await {
                    Ok(client) => work(client).await.map_err(|error| translate(&error)),
                    Err(
                        PoolError::Backend(error)
                        | PoolError::PostCreateHook(HookError::Backend(error)),
                    ) => Err(translate(&error)),
                    Err(other) => Err(Error::new(ErrorKind::Other, other)),
                }
            });
            let outcome = done
                .await
                .unwrap_or_else(|_| Err(Error::new(ErrorKind::Unreachable, "it does not answer")));
            if outcome.as_ref().is_err_and(|error| error.is(ErrorKind::Unreachable)) {
                // The idle connections are likely to be as dead as this one.
                self.pool.retain(|_, _| false);
            }
            outcome
        };
        let backoff =
            ExponentialBuilder::new().with_min_delay(Duration::from_millis(50)).with_max_times(7);
        let outcome = attempt.retry(backoff).when(|error| error.is(ErrorKind::Unreachable)).await;
        outcome.map_err(|error| error.context(&self.location))
    }
}

fn translate(error: &tokio_postgres::Error) -> Error {
    let Some(refusal) = error.as_db_error() else {
        let causes: Vec<_> = std::iter::successors(error.source(), |&error| error.source())
            .map(ToString::to_string)
            .collect();
        let message = [error.to_string()]
            .into_iter()
            .chain(causes.last().cloned())
            .collect::<Vec<_>>()
            .join(": ");
        let is_cut_off = error
            .source()
            .and_then(|cause| cause.downcast_ref())
            .is_some_and(|cause: &io::Error| cause.kind() != io::ErrorKind::InvalidData);
        let lasting = !is_cut_off
            && ["TLS", "password", "serializing"].iter().any(|word| message.contains(word));
        return Error::new(
            if lasting { ErrorKind::Refused } else { ErrorKind::Unreachable },
            message,
        );
    };
    let kind = match refusal.code().code() {
        "53100" => ErrorKind::Full,
        // A prepared statement is unknown, or is there already.
        "26000" | "42P05" => return Error::new(ErrorKind::Refused, SHARED),
        // A lost connection, a deadlock, too many connections, an idle session ended, a standby, or a shutdown.
        code if ["08", "40", "53300", "25P03", "25006", "57P"]
            .iter()
            .any(|class| code.starts_with(class)) =>
        {
            ErrorKind::Unreachable
        }
        _ => ErrorKind::Other,
    };
    Error::new(kind, refusal.message())
}

/// What each connection starts with.
fn session(schema: Option<&str>, timeout: Duration) -> Result<String> {
    let plain = |name: &str| {
        (1..64).contains(&name.len()) && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    };
    let search_path = match schema {
        Some(schema) if !plain(schema) => {
            return Err(Error::invalid("`schema` must be up to 63 letters, digits and _"));
        }
        Some(schema) => format!("SET search_path = \"{schema}\";"),
        None => String::new(),
    };
    // A commit must be on disk when it is answered, and a node that stalls must not keep its locks.
    let idle = timeout.as_millis().clamp(500, 30_000);
    Ok(format!(
        "{search_path} SET timezone = 'UTC'; SET default_transaction_isolation = 'read committed';
         SET idle_in_transaction_session_timeout = {idle}; SET jit = off;
         SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'"
    ))
}
