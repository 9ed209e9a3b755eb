//! What is wrong with an object, by the specification's codes.

use std::collections::HashSet;
use std::fmt::Display;

use crate::ingest::unpack::folders_of;
use crate::{Error, Result};

/// The most faults of one code that are told.
const OF_ONE_CODE: usize = 3;

#[derive(Default)]
pub(super) struct Faults {
    told: Vec<(&'static str, String)>,
    count: usize,
    /// The file that the next ones are in, if they are in one.
    pub(super) place: String,
}

impl Faults {
    pub(super) fn add(&mut self, code: &'static str, says: impl Display) {
        self.count += 1;
        if self.told.iter().filter(|(own, _)| *own == code).count() < OF_ONE_CODE {
            let says = format!("{}{says}", self.place);
            self.told.push((code, says[..says.floor_char_boundary(500)].into()));
        }
    }

    /// Gives `value`, and adds a fault if there is none.
    pub(super) fn expect<T>(
        &mut self,
        value: Option<T>,
        code: &'static str,
        says: impl Display,
    ) -> Option<T> {
        if value.is_none() {
            self.add(code, says);
        }
        value
    }

    pub(super) fn count(&self) -> usize {
        self.count
    }

    pub(super) fn verdict(&self) -> Result<()> {
        if self.count == 0 { Ok(()) } else { Err(self.error()) }
    }

    pub(super) fn error(&self) -> Error {
        let mut told: Vec<_> =
            self.told.iter().map(|(code, says)| format!("{code}: {says}")).collect();
        let more = self.count - told.len();
        told.extend((more > 0).then(|| format!("and {more} more")));
        Error::invalid(format!("it is not valid OCFL. {}", told.join("; ")))
    }

    /// The codes are for a slash at either end, for an odd component, and for a clash.
    pub(super) fn check_paths<'a>(
        &mut self,
        paths: impl Iterator<Item = &'a str> + Clone,
        [of_ends, of_parts, of_clash]: [&'static str; 3],
    ) {
        let mut seen = HashSet::new();
        for path in paths.clone() {
            if path.starts_with('/') || path.ends_with('/') {
                self.add(of_ends, format_args!("the path {path:?} starts or ends with a slash"));
            } else if path.split('/').any(|part| matches!(part, "" | "." | "..")) {
                self.add(
                    of_parts,
                    format_args!("the path {path:?} has a part that is empty, . or .."),
                );
            }
            if !seen.insert(path) {
                self.add(of_clash, format_args!("the path {path:?} is there twice"));
            }
        }
        // A longer one is refused anyway, and would take its length squared.
        let short = paths.filter(|path| path.len() <= crate::Name::MAX_BYTES);
        for both in short.flat_map(folders_of).filter(|folder| seen.contains(folder)) {
            self.add(of_clash, format_args!("the path {both:?} is a file and a folder"));
        }
    }
}

pub(super) const LOGICAL_PATHS: [&str; 3] = ["E053", "E052", "E095"];
pub(super) const CONTENT_PATHS: [&str; 3] = ["E100", "E099", "E101"];
