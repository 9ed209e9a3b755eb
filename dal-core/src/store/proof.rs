//! Proving that bytes are those of a sealed container, by its length and its SHA-256.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, future::join_all};
use parking_lot::Mutex;

use crate::backend::ByteStream;
use crate::format::cursor::{Cursor, File, HashingCursor};
use crate::{Container, Digest, Error, Hasher, Progress, Result};

/// Reads a whole copy from its medium. Fails with `Corrupt` unless it is the container, to the bit.
pub(crate) async fn verify(row: &Container, file: &File, progress: &Progress) -> Result<()> {
    let (size, hasher) =
        HashingCursor::new(file.clone().uncached().whole().await?, progress.clone())
            .finish()
            .await?;
    compare(size, Some(hasher.finish()), row.size, row.sha256)
}

/// Like [`verify`] for each of `files`, in the same order.
///
/// They are read side by side, and only the first is hashed: the others are compared with it, byte
/// for byte. If anything is amiss, each is read again by itself to tell which.
pub(crate) async fn verify_each(
    row: &Container,
    files: &[File],
    progress: &Progress,
) -> Vec<Result<()>> {
    let mut progress = progress.clone();
    if let [first, others @ ..] = files
        && !others.is_empty()
    {
        if are_all_right(row, first, others, &progress).await.unwrap_or(false) {
            return vec![Ok(()); files.len()];
        }
        progress = Progress::default();
    }
    join_all(files.iter().map(|file| verify(row, file, &progress))).await
}

async fn are_all_right(
    row: &Container,
    first: &File,
    others: &[File],
    progress: &Progress,
) -> Result<bool> {
    let mut hashed = HashingCursor::new(first.clone().uncached().whole().await?, progress.clone());
    let mut twins = Vec::new();
    for file in others {
        twins.push(Cursor::new(file.clone().uncached().whole().await?, 0));
    }
    while hashed.cursor.has_more().await? {
        let piece = hashed.cursor.take_some(u64::MAX).await?;
        for twin in &mut twins {
            if !goes_on_with(twin, &piece).await? {
                return Ok(false);
            }
            progress.advance(piece.len() as u64);
        }
    }
    for twin in &mut twins {
        if twin.has_more().await? {
            return Ok(false);
        }
    }
    let (size, hasher) = hashed.finish().await?;
    Ok(compare(size, Some(hasher.finish()), row.size, row.sha256).is_ok())
}

async fn goes_on_with(cursor: &mut Cursor, mut expected: &[u8]) -> Result<bool> {
    while !expected.is_empty() {
        let piece = cursor.take_some(expected.len() as u64).await?;
        match expected.strip_prefix(&piece[..]) {
            Some(rest) if !piece.is_empty() => expected = rest,
            _ => return Ok(false),
        }
    }
    Ok(true)
}

pub(crate) fn compare(
    size: u64,
    sha256: Option<Digest>,
    right_size: u64,
    right_sha256: Option<Digest>,
) -> Result<()> {
    match sha256 {
        _ if size != right_size => {
            Err(Error::corrupt(format!("it has {size} bytes, not {right_size}")))
        }
        Some(found) if sha256 != right_sha256 => {
            Err(Error::corrupt(format!("its SHA-256 is {found}, not the recorded one")))
        }
        _ => Ok(()),
    }
}

/// Passes `source` on, but holds its last chunk back until the whole is proven, so that a tier never
/// completes an upload of wrong bytes. Leaves any failure in `fault` too, to tell it from the tier's own.
pub(crate) fn guarded(
    mut source: ByteStream,
    size: u64,
    sha256: Option<Digest>,
    progress: Progress,
    fault: Arc<Mutex<Option<Error>>>,
) -> ByteStream {
    let proven = async_stream::try_stream! {
        let (mut hasher, mut seen, mut held) = (sha256.map(|_| Hasher::default()), 0, None);
        while let Some(chunk) = source.try_next().await? {
            seen += chunk.len() as u64;
            progress.advance(chunk.len() as u64);
            hasher.iter_mut().for_each(|hasher| hasher.update(&chunk));
            if seen <= size && !chunk.is_empty() && let Some(earlier) = held.replace(chunk) {
                yield earlier;
            }
        }
        compare(seen, hasher.map(Hasher::finish), size, sha256)?;
        if let Some(last) = held {
            yield last;
        }
    };
    proven.inspect_err(move |error: &Error| *fault.lock() = Some(error.clone())).boxed()
}
