//! Telling a scheduler what has happened, so that it need not ask.

use futures::stream::BoxStream;
use tokio::sync::broadcast::{self, error::RecvError};

use crate::{Check, ContainerId, TxId, TxState};

/// Something that has happened in this process. See [`Store::notices`](crate::Store::notices).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Notice {
    /// A container was closed, and waits to be preserved.
    Closed(ContainerId),
    /// A transaction was prepared, committed or rolled back.
    Transaction(TxId, TxState),
    /// An audit, a verify or a read found a copy corrupt or missing.
    Damaged(Check),
    /// A rewrite found no good bytes of some objects anywhere.
    Lost,
    /// A damaged copy was made good again.
    Healed(Check),
}

/// Made on first use, since most processes have no scheduler.
#[derive(Default)]
pub(crate) struct Notices(std::sync::OnceLock<broadcast::Sender<Notice>>);

impl Notices {
    pub(crate) fn send(&self, notice: Notice) {
        let _ = self.0.get().map(|sender| sender.send(notice).is_ok());
    }

    pub(crate) fn subscribe(&self) -> BoxStream<'static, Notice> {
        let mut receiver = self.0.get_or_init(|| broadcast::Sender::new(4096)).subscribe();
        Box::pin(async_stream::stream! {
            loop {
                match receiver.recv().await {
                    Ok(notice) => yield notice,
                    Err(RecvError::Lagged(_)) => {}
                    Err(RecvError::Closed) => break,
                }
            }
        })
    }
}
