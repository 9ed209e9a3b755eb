//! What the S3 gateway needs done unasked.

use std::time::Duration;

use tokio::time::sleep;

use crate::Tokens;
use crate::client::Peers;

/// So that an access key still works here when the node that made it is down.
pub(super) async fn learn_keys(tokens: Tokens, peers: Peers) {
    loop {
        // A request with that key tries again, and tells its sender what is wrong.
        for key in tokens.foreign_access_keys().await.unwrap_or_default() {
            let _ = peers.learn_key(&key, &tokens).await;
        }
        sleep(Duration::from_secs(10)).await;
    }
}

#[cfg(feature = "gateway")]
pub(super) async fn sweep_uploads(multipart: std::sync::Arc<crate::multipart::Multipart>) {
    loop {
        sleep(multipart.pause()).await;
        if let Err(error) = multipart.sweep().await {
            tracing::warn!(
                "unfinished uploads could not be cleared away, which is tried again: {error}"
            );
        }
    }
}
