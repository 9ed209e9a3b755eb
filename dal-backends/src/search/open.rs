//! An open tantivy index, with a document for each entry.
//!
//! A document's place is its name, a zero and its id. Those sort as a listing does, and each segment
//! numbers its own in that order, so a page is the lowest numbers among the matches.

use std::collections::BTreeSet;
use std::ops::Bound;
use std::path::{Path, PathBuf};

use dal_core::backend::{SearchEntry, SearchQuery};
use dal_core::{Name, ObjectId};
use tantivy::indexer::NoMergePolicy;
use tantivy::query::{
    AllQuery, BooleanQuery, EnableScoring, InvertedIndexRangeQuery, Query, Weight,
};
use tantivy::schema::{FAST, Field, IndexRecordOption, Schema, TextFieldIndexing, TextOptions};
use tantivy::{
    Index, IndexReader, IndexWriter, ReloadPolicy, Result, SegmentReader, TantivyDocument,
    TantivyError, Term,
};

use super::files::Files;

const TERM: &str = "term";
const PLACE: &str = "place";
const STORED: &str = "stored";

/// The memory that entries are gathered in.
const WRITER_BYTES: usize = 24 << 20;

/// So many segments of about one size are merged, up to [`LARGE`] documents each.
const MERGED_AT_ONCE: usize = 8;

/// Merging segments of this many documents would take more memory than it saves time.
const LARGE: u32 = 20_000;

pub(super) struct Open {
    place: PathBuf,
    index: Index,
    reader: IndexReader,
    files: Files,
    bookmark: Option<String>,
    /// Only between an entry and its commit, since it holds memory and threads.
    writer: Option<IndexWriter>,
}

fn schema() -> Schema {
    let terms = TextFieldIndexing::default()
        .set_tokenizer("raw")
        .set_index_option(IndexRecordOption::Basic)
        .set_fieldnorms(false);
    let mut schema = Schema::builder();
    schema.add_text_field(TERM, TextOptions::default().set_indexing_options(terms));
    schema.add_bytes_field(PLACE, FAST);
    schema.add_i64_field(STORED, FAST);
    schema.build()
}

fn place_of(name: &Name, id: ObjectId) -> Vec<u8> {
    [name.as_str().as_bytes(), &[0], id.as_bytes()].concat()
}

fn parse_place(place: &[u8]) -> Option<(Name, ObjectId)> {
    let (name, id) = place.split_last_chunk()?;
    let name = str::from_utf8(name.strip_suffix(&[0])?).ok()?.parse().ok()?;
    Some((name, uuid::Uuid::from_bytes(*id).into()))
}

/// What follows all that starts with `start`. No text has this byte.
fn end_of(start: &str) -> Vec<u8> {
    [start.as_bytes(), &[0xFF]].concat()
}

impl Open {
    /// Makes an empty one if nothing is there.
    pub(super) fn at(place: &Path) -> Result<Self> {
        let (files, index) = if place.exists() {
            (Files::verify(place)?, Index::open_in_dir(place)?)
        } else {
            std::fs::create_dir_all(place)?;
            (Files::default(), Index::create_in_dir(place, schema())?)
        };
        Ok(Self {
            place: place.into(),
            reader: index.reader_builder().reload_policy(ReloadPolicy::Manual).try_into()?,
            bookmark: index.load_metas()?.payload,
            index,
            files,
            writer: None,
        })
    }

    pub(super) fn require_untouched(&self) -> Result<()> {
        Ok(self.files.require_untouched(&self.place)?)
    }

    pub(super) fn bookmark(&self) -> Option<String> {
        self.bookmark.clone()
    }

    /// Waits until none of its threads writes a file any more.
    pub(super) fn close(self) {
        // Its files are about to go, so a failure means nothing.
        let _ = self.writer.map(IndexWriter::wait_merging_threads);
    }

    fn take_writer(&mut self) -> Result<IndexWriter> {
        if let Some(writer) = self.writer.take() {
            return Ok(writer);
        }
        let writer = self.index.writer_with_num_threads(1, WRITER_BYTES)?;
        writer.set_merge_policy(Box::new(NoMergePolicy));
        Ok(writer)
    }

    fn field(&self, name: &str) -> Result<Field> {
        self.index.schema().get_field(name)
    }

    pub(super) fn add(&mut self, entries: Vec<SearchEntry>) -> Result<()> {
        let (term, place, stored) = (self.field(TERM)?, self.field(PLACE)?, self.field(STORED)?);
        let writer = self.take_writer()?;
        let writer = self.writer.insert(writer);
        for entry in entries {
            let mut document = TantivyDocument::with_capacity(256);
            entry.terms.iter().for_each(|text| document.add_text(term, text));
            document.add_bytes(place, &place_of(&entry.name, entry.id));
            document.add_i64(stored, entry.stored.as_second());
            writer.add_document(document)?;
        }
        Ok(())
    }

    pub(super) fn commit(&mut self, bookmark: String) -> Result<()> {
        let mut writer = self.take_writer()?;
        let mut commit = writer.prepare_commit()?;
        commit.set_payload(&bookmark);
        commit.commit()?;
        self.merge_small_segments(&mut writer)?;
        self.reader.reload()?;
        writer.garbage_collect_files().wait()?;
        writer.wait_merging_threads()?;

        self.files.note(&self.place)?;
        self.bookmark = Some(bookmark);
        Ok(())
    }

    /// Each search that follows a put adds a small one.
    fn merge_small_segments(&self, writer: &mut IndexWriter) -> Result<()> {
        for size in 0..=LARGE.ilog(MERGED_AT_ONCE as u32) {
            let mut segments = self.index.searchable_segment_metas()?;
            segments.retain(|segment| {
                let documents = segment.num_docs().max(1);
                documents < LARGE && documents.ilog(MERGED_AT_ONCE as u32) == size
            });
            if segments.len() >= MERGED_AT_ONCE {
                let ids: Vec<_> = segments.iter().map(|segment| segment.id()).collect();
                writer.merge(&ids).wait()?;
            }
        }
        Ok(())
    }

    pub(super) fn search(&self, query: &SearchQuery) -> Result<Vec<(Name, ObjectId)>> {
        let field = self.field(TERM)?;
        let starting_with = |start: &String| -> Box<dyn Query> {
            let from = Bound::Included(Term::from_field_text(field, start));
            let to =
                Bound::Included(Term::from_field_text(field, &format!("{start}{}", char::MAX)));
            Box::new(InvertedIndexRangeQuery::new(from, to))
        };
        let all: Box<dyn Query> = match &query.starts[..] {
            [] => Box::new(AllQuery),
            starts => {
                Box::new(BooleanQuery::intersection(starts.iter().map(starting_with).collect()))
            }
        };
        let searcher = self.reader.searcher();
        let weight = all.weight(EnableScoring::disabled_from_searcher(&searcher))?;
        let mut places = BTreeSet::new();
        for segment in searcher.segment_readers() {
            // Once the page is full, only what sorts before its end can still get in.
            let end = places.iter().nth(query.limit - 1).cloned().unwrap_or(end_of(&query.prefix));
            places.extend(first_places(segment, &*weight, query, &end)?);
        }
        let odd = || TantivyError::InternalError("a document has no name".into());
        places.iter().take(query.limit).map(|place| parse_place(place).ok_or_else(odd)).collect()
    }
}

/// The places of a segment's first matches that sort before `end`.
fn first_places(
    segment: &SegmentReader,
    weight: &dyn Weight,
    query: &SearchQuery,
    end: &[u8],
) -> Result<Vec<Vec<u8>>> {
    let Some(places) = segment.fast_fields().bytes(PLACE)? else { return Ok(Vec::new()) };
    let stored = segment.fast_fields().i64(STORED)?;
    // A zero at its end makes the place that follows.
    let after = query.after.as_ref().map(|(name, id)| [place_of(name, *id), vec![0]].concat());
    let start = after.unwrap_or_default().max(query.prefix.clone().into_bytes());
    let number_of = |place: &[u8]| -> Result<u64> {
        use tantivy::columnar::TermOrdHit::{Exact, Next};
        let (Exact(number) | Next(number)) = places.dictionary().term_ord_or_next(place)?;
        Ok(number.min(places.num_terms() as u64))
    };
    let numbers = number_of(&start)?..number_of(end)?;
    if numbers.is_empty() {
        return Ok(Vec::new());
    }

    let seconds = query.period.start.as_second() - 1..=query.period.end.as_second() + 1;
    let mut is_match = vec![false; places.num_terms()];
    weight.for_each_no_score(segment, &mut |documents| {
        for &document in documents {
            let number = places.ords().first(document).filter(|number| numbers.contains(number));
            if let Some(number) = number
                && stored.first(document).is_some_and(|second| seconds.contains(&second))
            {
                is_match[number as usize] = true;
            }
        }
    })?;
    let first: Vec<_> =
        numbers.filter(|&number| is_match[number as usize]).take(query.limit).collect();
    let mut found = Vec::new();
    places.dictionary().sorted_ords_to_term_cb(&first, |place| found.push(place.to_vec()))?;
    Ok(found)
}
