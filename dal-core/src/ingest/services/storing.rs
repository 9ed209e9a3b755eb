//! Putting a package's files into the store, many at once and with bounded memory.

use std::ops::Range;

use futures::{StreamExt, TryStreamExt, future::try_join_all, stream};
use tokio::sync::{Semaphore, mpsc};

use crate::backend::ByteStream;
use crate::ingest::bag::Member;
use crate::ingest::disk::{self, blocking};
use crate::ingest::items::layout::{self, Place};
use crate::ingest::{Package, SipFile, SipRef};
use crate::{Object, PutOptions, Result, Store};

/// The most files that are read in one trip to another thread. Together they fill at most one chunk.
const FILES_PER_BATCH: usize = 128;

/// Batches on their way at once, and how many of them may be one large file.
const BATCHES: usize = 16;
const LARGE: usize = 2;

/// Room for the files that a package adds to the submitted ones.
const OWN_FILES: usize = 3;

/// For an object at `path` in the package's bag.
pub(super) fn named(package: &Package, path: &str) -> Result<PutOptions> {
    let name = format!("{}{path}", package.prefix()).parse()?;
    Ok(PutOptions::new(name).in_tx(package.tx))
}

/// Gives their members, in the same order.
pub(super) async fn put_files(
    sip: &SipRef,
    files: &[SipFile],
    package: &Package,
) -> Result<Vec<Member>> {
    let large = Semaphore::new(LARGE);
    let put = |batch: Range<usize>| put_batch(sip, &files[batch], package, &large);
    let mut stored = stream::iter(batches(files)).map(put).buffered(BATCHES);
    let mut members = Vec::with_capacity(files.len() + OWN_FILES);
    while let Some(batch) = stored.try_next().await? {
        members.extend(batch);
    }
    Ok(members)
}

/// Puts a document as it is written, so that a long one is never in memory.
pub(super) async fn put_lines(
    store: &Store,
    mut lines: Box<dyn Iterator<Item = String> + Send + '_>,
    options: PutOptions,
) -> Result<Object> {
    let (sender, mut chunks) = mpsc::channel(2);
    let write = async move {
        loop {
            let mut chunk = String::new();
            while (chunk.len() as u64) < disk::CHUNK
                && let Some(line) = lines.next()
            {
                chunk += &line;
            }
            if chunk.is_empty() || sender.send(Ok(chunk.into())).await.is_err() {
                break;
            }
        }
    };
    let body = stream::poll_fn(move |context| chunks.poll_recv(context)).boxed();
    tokio::join!(write, store.put(body, options)).1
}

fn batches(files: &[SipFile]) -> Vec<Range<usize>> {
    let mut batches: Vec<Range<usize>> = Vec::new();
    let mut bytes = 0;
    for (at, file) in files.iter().enumerate() {
        bytes += file.size;
        match batches.last_mut() {
            Some(last) if last.len() < FILES_PER_BATCH && bytes <= disk::CHUNK => last.end += 1,
            _ => {
                batches.push(at..at + 1);
                bytes = file.size;
            }
        }
    }
    batches
}

async fn put_batch(
    sip: &SipRef,
    files: &[SipFile],
    package: &Package,
    large: &Semaphore,
) -> Result<Vec<Member>> {
    let is_large = files.iter().any(|file| file.size > disk::CHUNK);
    let _turn = large.acquire_many(is_large.into()).await;
    let (own, folder) = (files.to_vec(), sip.folder.clone());
    let bodies: Vec<_> = blocking(move || {
        let open = |file: &SipFile| {
            let body = file.chunks(&folder).and_then(|chunks| chunks.into_stream());
            body.map_err(|error| error.context(&file.path))
        };
        own.iter().map(open).collect()
    })
    .await?;
    let mut puts = Vec::new();
    for (file, body) in files.iter().zip(bodies) {
        puts.push(put_file(sip, file, body, package));
    }
    try_join_all(puts).await
}

async fn put_file(
    sip: &SipRef,
    file: &SipFile,
    body: ByteStream,
    package: &Package,
) -> Result<Member> {
    let path = Place::of(file).path(package);
    let options = PutOptions {
        size: Some(file.size),
        sha256: Some(file.sha256),
        proves_itself: file.in_place.is_some(),
        modified: file.modified,
        mode: file.mode,
        meta: layout::metadata(file),
        ..named(package, &path)?
    };
    let stored = sip.ingest.store.put(body, options).await;
    Ok(Member::of(&stored.map_err(|error| error.context(&file.path))?, &path))
}
