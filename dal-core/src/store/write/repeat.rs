//! Puts that are safe to repeat. The object's id is noted under the key before any byte is written,
//! so after a crash the object's own row tells whether the put was made.

use std::collections::BTreeSet;
use std::{sync::Arc, time::Duration};

use futures::TryStreamExt;
use parking_lot::Mutex;

use super::{Journal, PutOptions};
use crate::backend::{Batch, ByteStream, Precondition};
use crate::error::if_found;
use crate::store::index::spaces::{ATTEMPTS, Attempt, NODES};
use crate::store::read::Catalog;
use crate::store::settings::is_stale;
use crate::{Digest, Error, ErrorKind, Hasher, Object, ObjectId, Result};

const KEPT_FOR: Duration = Duration::from_hours(24);

/// The keys of the puts that are under way in this process.
type KeysInUse = Arc<Mutex<BTreeSet<String>>>;

/// Keeps repeats out until a put's fate is known.
pub(super) struct Claim(KeysInUse, String);

impl Drop for Claim {
    fn drop(&mut self) {
        self.0.lock().remove(&self.1);
    }
}

pub(super) enum Turn {
    First(Option<Claim>),
    /// An earlier put made this.
    Repeat(Box<Object>),
}

fn key_of(options: &PutOptions, who: &str) -> Option<String> {
    Some(Digest::of(format!("{who}\0{}", options.idempotency_key.as_ref()?)).to_string())
}

#[derive(Clone)]
pub(crate) struct Repeats {
    journal: Arc<Journal>,
    keys_in_use: KeysInUse,
}

impl Repeats {
    pub(super) fn new(journal: Arc<Journal>) -> Self {
        Self { journal, keys_in_use: KeysInUse::default() }
    }

    pub(super) async fn claim(
        &self,
        options: &PutOptions,
        id: ObjectId,
        who: &str,
    ) -> Result<Turn> {
        let Some(key) = key_of(options, who) else { return Ok(Turn::First(None)) };
        let busy = || {
            Error::new(
                ErrorKind::Conflict,
                "a put with this idempotency key is under way: try again",
            )
        };
        if !self.keys_in_use.lock().insert(key.clone()) {
            return Err(busy());
        }
        let (claim, journal) = (Claim(self.keys_in_use.clone(), key.clone()), &self.journal);
        journal.settle().await?;
        let (made, unchanged) = self.earlier(&key).await?;
        if let Some(object) = made {
            return Ok(Turn::Repeat(object.into()));
        }
        let attempt = Attempt { object: id, node: journal.node, time: journal.ids.now() };
        let batch = Batch::durable().only_if(unchanged).with(ATTEMPTS.set(key, &attempt));
        match journal.index.apply(batch).await {
            Err(error) if error.is(ErrorKind::Conflict) => Err(busy()),
            outcome => outcome.map(|()| Turn::First(Some(claim))),
        }
    }

    pub(super) async fn require_attempt_here(&self, options: &PutOptions, who: &str) -> Result<()> {
        let Some(key) = key_of(options, who) else { return Ok(()) };
        self.earlier(&key).await.map(drop)
    }

    /// What an earlier put with the key made, if anything.
    async fn earlier(&self, key: &str) -> Result<(Option<Object>, Precondition)> {
        let index = &self.journal.index;
        let (attempt, unchanged) = index.get_for_change(ATTEMPTS, key).await?;
        let Some(Attempt { object, node, .. }) = attempt else { return Ok((None, unchanged)) };
        let made = if_found(Catalog { index: index.clone() }.locate(object).await)?;
        // Only the node that began it knows whether it may still succeed.
        if made.is_none() && node != self.journal.node && index.get(NODES, node).await?.is_some() {
            let message = format!("a put with this idempotency key was begun on node {node}");
            return Err(Error::unreachable(message).for_node(node));
        }
        Ok((made.map(|at| at.object), unchanged))
    }

    pub(crate) async fn forget_old_attempts(&self) -> Result<()> {
        let (index, now) = (&self.journal.index, self.journal.ids.now());
        let in_use = |key: &String| self.keys_in_use.lock().contains(key);
        let old = index.scan(ATTEMPTS, "").try_filter(|(key, attempt)| {
            std::future::ready(is_stale(KEPT_FOR, attempt.time, now) && !in_use(key))
        });
        let mut pages = old.map_ok(|(key, _)| ATTEMPTS.unset(key)).try_chunks(1000);
        while let Some(changes) = pages.try_next().await.map_err(|error| error.1)? {
            index.apply(Batch { changes, ..Batch::default() }).await?;
        }
        Ok(())
    }
}

/// Gives `earlier` if the repeat asks for the very same.
pub(super) async fn require_same(
    earlier: Object,
    mut body: ByteStream,
    options: &PutOptions,
) -> Result<Object> {
    let (mut hasher, mut size) = (Hasher::default(), 0);
    while let Some(chunk) = body.try_next().await?.filter(|_| size <= earlier.size) {
        size += chunk.len() as u64;
        hasher.update(&chunk);
    }
    let same_bytes = hasher.finish() == earlier.sha256
        && options.sha256.is_none_or(|stated| stated == earlier.sha256);
    if same_bytes
        && (&options.name, options.tx, &options.meta) == (&earlier.name, earlier.tx, &earlier.meta)
    {
        return Ok(earlier);
    }
    let message = format!("this idempotency key was used for another object, {}", earlier.id);
    Err(Error::new(ErrorKind::Conflict, message))
}
