//! The name and the SHA-256 of each file that `put` would store.

use dal_core::{Digest, Name, Progress, Result};
use futures::{StreamExt, stream::BoxStream};

use super::walk::Walk;

/// Files that are hashed at once.
const AT_ONCE: usize = 4;

/// In the order of the walk. A file that cannot be read is an error, and the others follow.
pub(crate) fn hash_all(
    walk: Walk,
    progress: Progress,
) -> BoxStream<'static, Result<(Name, Digest)>> {
    let tasks = walk.open_in_background().map(move |source| {
        let progress = progress.clone();
        let hash = async move {
            let source = source?;
            let sha256 = source.digest().await?;
            progress.advance(source.size().unwrap_or(0));
            Ok((source.name, sha256))
        };
        async { tokio::spawn(hash).await? }
    });
    tasks.buffered(AT_ONCE).boxed()
}
