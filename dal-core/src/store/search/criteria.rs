//! What a search asks for. The test here decides every result, with a search index or without.

use std::ops::Range;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_64;

use super::words;
use crate::backend::SearchEntry;
use crate::{Digest, Error, Identification, Metadata, Object, Result};

/// The most words, and the most keys, that one search may ask for.
const MAX_TERMS: usize = 100;

/// The characters of a word that the search index has.
const INDEXED_CHARS: usize = 32;

/// What to search for. A result meets all of it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct FindOptions {
    /// The name or a value of the metadata has a word that starts with each of these, in any case
    /// and with or without accents.
    pub words: Vec<String>,
    /// The metadata has each of these keys with that value, in any case and with or without accents.
    #[cfg_attr(feature = "openapi", schema(value_type = std::collections::BTreeMap<String, String>))]
    pub meta: Metadata,
    /// The SHA-256 of the bytes.
    pub sha256: Option<Digest>,
    /// A PUID such as `fmt/353`, a media type such as `image/tiff`, either half of one, or a name's extension.
    pub format: Option<String>,
    /// It was stored at this time or later.
    pub since: Option<Timestamp>,
    /// It was stored before this time.
    pub until: Option<Timestamp>,
    /// The name starts with this.
    pub prefix: String,
    /// The `next` of the page before.
    pub after: Option<String>,
    /// The most results in the page: 100 by default, and up to 1,000.
    pub limit: Option<usize>,
}

impl FindOptions {
    /// A search for the words in `text`.
    pub fn words(text: impl Into<String>) -> Self {
        Self { words: vec![text.into()], ..Self::default() }
    }

    pub(crate) fn page_size(&self) -> usize {
        self.limit.unwrap_or(100).clamp(1, 1000)
    }
}

/// The same, in the form that is compared.
pub(crate) struct Criteria {
    words: Vec<String>,
    pairs: Vec<String>,
    sha256: Option<Digest>,
    format: Option<String>,
    pub(crate) period: Range<Timestamp>,
}

impl Criteria {
    pub(crate) fn of(options: &FindOptions) -> Result<Self> {
        let words: Vec<_> = options.words.iter().flat_map(|text| words::of(text)).collect();
        if words.is_empty() && options.words.iter().any(|text| !text.trim().is_empty()) {
            return Err(Error::invalid("a word to search for needs a letter or a digit"));
        }
        if words.len().max(options.meta.len()) > MAX_TERMS {
            return Err(Error::invalid(format!("a search has at most {MAX_TERMS} words and keys")));
        }
        let period =
            options.since.unwrap_or(Timestamp::MIN)..options.until.unwrap_or(Timestamp::MAX);
        if period.is_empty() {
            return Err(Error::invalid("the period must start before it ends"));
        }
        let bare = |format: &String| format.trim().trim_matches(['.', '/', '*']).to_lowercase();
        Ok(Self {
            words,
            pairs: options.meta.iter().map(|(key, value)| pair(key, value)).collect(),
            sha256: options.sha256,
            format: options.format.as_ref().map(bare),
            period,
        })
    }

    pub(super) fn matches(&self, object: &Object) -> bool {
        self.period.contains(&object.stored)
            && self.matches_file(object.sha256, || formats_of(object))
            && self.matches_text(|| words::of_name(&object.name), &object.meta)
    }

    /// The words and the keys.
    pub(crate) fn matches_text(&self, name: impl FnOnce() -> Vec<String>, meta: &Metadata) -> bool {
        if !self.pairs.iter().all(|wanted| pairs(meta).any(|own| own == *wanted)) {
            return false;
        }
        if self.words.is_empty() {
            return true;
        }
        let own: Vec<_> = name().into_iter().chain(words_in(meta)).collect();
        self.words.iter().all(|start| own.iter().any(|word| word.starts_with(start)))
    }

    #[cfg(feature = "ingest")]
    pub(crate) fn asks_about_files(&self) -> bool {
        self.sha256.is_some() || self.format.is_some()
    }

    /// The digest and the format.
    pub(crate) fn matches_file(
        &self,
        sha256: Digest,
        formats: impl FnOnce() -> Vec<String>,
    ) -> bool {
        self.sha256.is_none_or(|wanted| wanted == sha256)
            && self.format.as_ref().is_none_or(|wanted| formats().contains(wanted))
    }

    /// What the terms of a match start with.
    pub(super) fn starts(&self) -> Vec<String> {
        let exact = self.pairs.iter().cloned().chain(self.format.clone());
        let exact = exact.chain(self.sha256.map(|sha256| sha256.to_string()));
        self.words.iter().cloned().map(shortened).chain(exact.map(term)).collect()
    }
}

pub(super) fn entry_of(object: Object) -> SearchEntry {
    let words = words::of_name(&object.name).into_iter().chain(words_in(&object.meta));
    let exact = pairs(&object.meta).chain(formats_of(&object));
    let exact = exact.chain([object.sha256.to_string()]);
    let terms = words.map(shortened).chain(exact.map(term)).collect();
    SearchEntry { name: object.name, id: object.id, stored: object.stored, terms }
}

fn formats_of(object: &Object) -> Vec<String> {
    formats(object.name.as_str(), object.media_type(), object.identification.as_deref())
}

fn words_in(meta: &Metadata) -> impl Iterator<Item = String> {
    meta.values().flat_map(|value| words::of(value))
}

fn pair(key: &str, value: &str) -> String {
    format!("{}\0{}", words::fold(key.trim()), words::fold(value.trim()))
}

/// A value of several lines matches as a whole, and by each line.
fn pairs(meta: &Metadata) -> impl Iterator<Item = String> {
    meta.iter().flat_map(|(key, value)| {
        let lines = value.lines().filter(|_| value.contains('\n'));
        lines.chain([value.as_str()]).map(|value| pair(key, value))
    })
}

/// All that `--format` may call it.
pub(crate) fn formats(
    name: &str,
    stated: Option<&str>,
    found: Option<&Identification>,
) -> Vec<String> {
    let file = name.rsplit('/').next().unwrap_or_default();
    let extension = file.rsplit_once('.').map(|(_, extension)| extension);
    let puid = found.and_then(|found| found.puid.as_deref());
    let media_types = stated.into_iter().chain(found.and_then(|found| found.media_type.as_deref()));
    let halves = media_types.clone().flat_map(|whole| whole.split('/'));
    media_types.chain(halves).chain(extension).chain(puid).map(str::to_lowercase).collect()
}

fn shortened(mut word: String) -> String {
    word.truncate(word.char_indices().nth(INDEXED_CHARS).map_or(word.len(), |(end, _)| end));
    word
}

/// A term for what is only ever asked for whole. No word starts as it does.
fn term(exact: String) -> String {
    format!("={:010x}", XxHash3_64::oneshot(exact.as_bytes()) >> 24)
}
