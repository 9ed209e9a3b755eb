//! A submission's files, as those who state checksums name them.

use std::cell::RefCell;
use std::collections::HashMap;
use std::path::Path;

use unicode_normalization::UnicodeNormalization;

use super::{Algorithm, tags};
use crate::ingest::SipFile;
use crate::ingest::code_page::CodePage;
use crate::{Error, Name, Result};

/// Enough for a million files with long paths.
pub(super) const MAX_LIST: u64 = 1 << 30;

/// A file of this size is not read again for each list that names it.
const REMEMBERED: u64 = 16 << 10;

pub(crate) struct Evidence<'a> {
    /// In order of their submitted paths.
    pub(super) files: &'a [SipFile],
    folder: &'a Path,
    /// By its path in NFC. `None` where that is not one file's alone.
    composed: HashMap<String, Option<usize>>,
    checksums: RefCell<HashMap<(usize, Algorithm), String>>,
}

/// A file that a list names.
pub(super) struct Found {
    pub(super) at: usize,
    /// That of the list, if it is not UTF-8.
    pub(super) code_page: Option<CodePage>,
}

impl<'a> Evidence<'a> {
    pub(crate) fn new(files: &'a [SipFile], folder: &'a Path) -> Self {
        let (mut composed, paths) =
            (HashMap::new(), files.iter().map(|file| file.submitted.as_str()));
        for (at, path) in paths.enumerate().filter(|(_, path)| !path.is_ascii()) {
            composed
                .entry(path.nfc().collect())
                .and_modify(|only| *only = None)
                .or_insert(Some(at));
        }
        Self { files, folder, composed, checksums: RefCell::default() }
    }

    pub(super) fn path(&self, at: usize) -> &'a str {
        self.files[at].submitted.as_str()
    }

    /// The files whose paths start with `root`, each by the rest of its path.
    pub(super) fn below(&self, root: &str) -> impl Iterator<Item = (&'a str, usize)> {
        let first = self.files.partition_point(|file| file.submitted.as_str() < root);
        (first..self.files.len()).map_while(move |at| Some((self.path(at).strip_prefix(root)?, at)))
    }

    pub(super) fn exactly(&self, path: &str) -> Option<usize> {
        self.files.binary_search_by(|file| file.submitted.as_str().cmp(path)).ok()
    }

    /// Programs differ in what they escape, a Mac in how it composes accents, and old ones in their code page.
    pub(super) fn find(&self, root: &str, stated: &str, is_escaped: bool) -> Option<Found> {
        if let Some(at) = self.find_text(root, stated, is_escaped) {
            return Some(Found { at, code_page: None });
        }
        let bytes = odd_bytes(stated)?;
        CodePage::common().find_map(|page| {
            let at = self.find_text(root, &page.decode(&bytes)?, is_escaped)?;
            Some(Found { at, code_page: Some(page) })
        })
    }

    fn find_text(&self, root: &str, stated: &str, is_escaped: bool) -> Option<usize> {
        let mut spellings =
            [stated, &tags::unescaped(stated), &stated.replace('\\', "/"), stated.trim_end()]
                .map(|path| format!("{root}{path}"));
        if is_escaped {
            spellings.swap(0, 1);
        }
        let by_accents = || {
            spellings.iter().find_map(|path| *self.composed.get(&path.nfc().collect::<String>())?)
        };
        spellings.iter().find_map(|path| self.exactly(path)).or_else(by_accents)
    }

    pub(super) fn read(&self, number: usize) -> Result<Vec<u8>> {
        let file = &self.files[number];
        if file.size > MAX_LIST {
            return Err(Error::invalid(format!(
                "{} is past the limit of 1 GiB for a tag file",
                file.submitted
            )));
        }
        file.read(self.folder, MAX_LIST)
    }

    pub(super) fn has(&self, at: usize, algorithm: Algorithm, checksum: &str) -> Result<bool> {
        if let Some(known) = self.checksums.borrow().get(&(at, algorithm)) {
            return Ok(known == checksum);
        }
        let found = algorithm.of(&self.files[at], self.folder)?;
        let is_right = found == checksum;
        if self.files[at].size >= REMEMBERED && algorithm != Algorithm::Sha256 {
            self.checksums.borrow_mut().insert((at, algorithm), found);
        }
        Ok(is_right)
    }
}

/// The bytes of a name's text, if they are not UTF-8.
pub(super) fn odd_bytes(text: &str) -> Option<Vec<u8>> {
    let bytes = text.contains('\u{FFFD}').then(|| text.parse::<Name>().ok())??.to_bytes();
    std::str::from_utf8(&bytes).is_err().then_some(bytes)
}
