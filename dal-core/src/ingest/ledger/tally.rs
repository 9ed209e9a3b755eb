//! Counting what each byte of a file is.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Part {
    /// Of members, as they are stored.
    Content,
    /// A compressed stream, which has a tally of its own.
    Compressed,
    /// What describes members.
    Headers,
    /// Zeros and blanks, and what fills a tar's block.
    Padding,
    /// Anything else. The submission is then kept whole.
    Unexplained,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Tally {
    of: String,
    parts: BTreeMap<Part, u64>,
}

impl Tally {
    pub(crate) fn of(what: &str) -> Self {
        Self { of: what.into(), parts: BTreeMap::new() }
    }

    pub(crate) fn add(&mut self, part: Part, bytes: u64) {
        if bytes > 0 {
            let sum = self.parts.entry(part).or_default();
            *sum = sum.saturating_add(bytes);
        }
    }

    pub(crate) fn unexplained(&self) -> u64 {
        self.parts.get(&Part::Unexplained).copied().unwrap_or(0)
    }

    /// Refuses unless the parts add up to `size`, which was measured apart from them.
    pub(crate) fn balanced(self, size: u64) -> Result<Self> {
        match self.parts.values().fold(0u64, |sum, &bytes| sum.saturating_add(bytes)) {
            sum if sum == size => Ok(self),
            sum => Err(Error::invalid(format!(
                "the submission is damaged: the {} has {size} bytes, and its parts add up to {sum}",
                self.of
            ))),
        }
    }
}
