//! One request at a time adds to an upload. The newest wins, since the one before it may be waiting
//! on a line that has dropped.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{OwnedMutexGuard, watch};
use uuid::Uuid;

#[derive(Clone, Default)]
struct Queue {
    lock: Arc<tokio::sync::Mutex<()>>,
    /// Told whenever another wants the turn.
    wanted: watch::Sender<()>,
}

#[derive(Default)]
pub(crate) struct Turns(Mutex<BTreeMap<Uuid, Queue>>);

pub(super) struct Turn {
    wanted: watch::Receiver<()>,
    _held: OwnedMutexGuard<()>,
}

impl Turns {
    fn queue(&self, upload: Uuid) -> Queue {
        let mut queues = self.0.lock();
        queues.retain(|_, queue| Arc::strong_count(&queue.lock) > 1);
        queues.entry(upload).or_default().clone()
    }

    /// Asks whoever has the turn to give it up.
    pub(super) async fn seize(&self, upload: Uuid) -> Turn {
        let queue = self.queue(upload);
        queue.wanted.send_replace(());
        Turn { wanted: queue.wanted.subscribe(), _held: queue.lock.lock_owned().await }
    }

    pub(super) fn if_free(&self, upload: Uuid) -> Option<Turn> {
        let queue = self.queue(upload);
        Some(Turn { wanted: queue.wanted.subscribe(), _held: queue.lock.try_lock_owned().ok()? })
    }
}

impl Turn {
    pub(super) async fn is_wanted(&mut self) {
        let _ = self.wanted.changed().await;
    }
}
