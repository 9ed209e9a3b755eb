//! A sample index as bytes, with its right answers, and the trial that a damaged copy is put to.

use std::fs;
use std::path::PathBuf;

use dal_backends::memory::MemoryIndex;
use dal_backends::redb::RedbIndex;
use dal_core::backend::{Batch, IndexStore};
use dal_core::{Error, ErrorKind};
use tempfile::TempDir;

use super::rows::{Answer, answers, batch, questions};

pub(super) struct Sample {
    _folder: TempDir,
    pub(super) path: PathBuf,
    /// The file two commits earlier, which stale pages are taken from.
    pub(super) earlier: Vec<u8>,
    /// The file as a crash leaves it.
    pub(super) crashed: Vec<u8>,
    pub(super) closed: Vec<u8>,
    pub(super) answers: Vec<Answer>,
    answers_after_write: Vec<Answer>,
    answers_if_empty: Vec<Answer>,
}

/// It copies some pages of every table, and leaves the others.
fn write() -> Batch {
    batch(3, 43)
}

impl Sample {
    pub(super) async fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("index.redb");
        let index = RedbIndex::new(&path);
        let model = MemoryIndex::default();
        index.prepare().await.unwrap();
        model.prepare().await.unwrap();
        let answers_if_empty = answers(&model).await;
        let apply = async |batch: Batch| {
            model.apply(batch.clone()).await.unwrap();
            index.apply(batch).await.unwrap();
            fs::read(&path).unwrap()
        };
        let earlier = apply(batch(0, 1)).await;
        apply(batch(1, 3)).await;
        let crashed = apply(batch(2, 29)).await;
        index.disconnect().await;
        let answers_now = answers(&model).await;
        model.apply(write()).await.unwrap();
        Self {
            _folder: folder,
            closed: fs::read(&path).unwrap(),
            path,
            earlier,
            crashed,
            answers: answers_now,
            answers_after_write: answers(&model).await,
            answers_if_empty,
        }
    }

    pub(super) fn index_of(&self, bytes: &[u8]) -> RedbIndex {
        fs::write(&self.path, bytes).unwrap();
        RedbIndex::new(&self.path)
    }

    /// Reads, writes, reads again and salvages. Gives whether any call was refused.
    pub(super) async fn put_to_trial(&self, index: &RedbIndex, case: &str) -> bool {
        let mut expected = &self.answers;
        let mut refused = is_refused_if_not_right(index, expected, case).await;
        match async { index.connect().await.and(index.apply(write()).await) }.await {
            Ok(()) => {
                expected = &self.answers_after_write;
                index.disconnect().await;
                refused |= is_refused_if_not_right(index, expected, case).await;
            }
            Err(error) => {
                assert_points_to_rebuild(&error, case);
                refused = true;
            }
        }
        index.salvage().await.unwrap_or_else(|error| panic!("{case}: {error}"));
        if self.take_what_was_set_aside() {
            expected = &self.answers_if_empty;
        }
        assert!(answers(index).await == *expected, "{case}: wrong after salvage");
        index.apply(write()).await.unwrap();
        index.disconnect().await;
        refused
    }

    pub(super) fn take_what_was_set_aside(&self) -> bool {
        fs::remove_file(self.path.with_added_extension("damaged")).is_ok()
    }
}

/// Asks every question, and connects again after each refusal, as the store does.
pub(super) async fn is_refused_if_not_right(
    index: &RedbIndex,
    expected: &[Answer],
    case: &str,
) -> bool {
    let mut refused_kinds = Vec::new();
    for (question, expected) in questions().into_iter().zip(expected) {
        // A damaged root refuses hundreds of the same kind, and each connection costs a sync.
        let kind = std::mem::discriminant(&question);
        if refused_kinds.contains(&kind) {
            continue;
        }
        if !index.is_connected()
            && let Err(error) = index.connect().await
        {
            assert_points_to_rebuild(&error, case);
            return true;
        }
        match question.ask(index).await {
            Ok(answer) => assert!(answer == *expected, "{case}: a wrong answer to {question:?}"),
            Err(error) => {
                assert_points_to_rebuild(&error, case);
                assert_points_to_rebuild(&index.sync().await.unwrap_err(), case);
                refused_kinds.push(kind);
            }
        }
    }
    !refused_kinds.is_empty()
}

pub(super) fn assert_points_to_rebuild(error: &Error, case: &str) {
    let message = error.to_string();
    assert!(error.is(ErrorKind::Corrupt) && message.contains("`dal rebuild`"), "{case}: {message}");
    assert!(!message.contains("its structure is broken"), "{case}: redb panicked");
}
