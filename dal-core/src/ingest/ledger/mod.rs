//! The account of a submission: what each of its bytes was, and what became of each member.

mod tally;
mod write;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
pub(crate) use tally::{Part, Tally};
pub(crate) use write::document;

/// Its name in a package.
pub(crate) const FILE: &str = "ledger.jsonl";

/// The most members that one warning names.
const NAMED: usize = 20;

/// What the ledger has besides the files and folders of a [`Sip`](super::Sip).
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Ledger {
    /// What the submission turned out to be.
    pub(crate) form: String,
    /// The submission's bytes, and then those of the tar that they decompress to.
    pub(crate) tallies: Vec<Tally>,
    /// The package must keep the submission whole too.
    pub(crate) keeps_original: bool,
    /// It is a tar with no closing blocks, which only a manifest can prove whole.
    pub(crate) is_open_ended: bool,
    notes: Vec<Note>,
    /// The notes that no warning has told of yet: by what they say, their count and first members.
    #[serde(skip)]
    untold: BTreeMap<String, (usize, Vec<String>)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Note {
    #[serde(default, skip_serializing_if = "String::is_empty")]
    member: String,
    says: String,
}

impl Ledger {
    /// Records something of a member, or with an empty name of the whole submission.
    pub(crate) fn note(&mut self, member: &str, says: impl Into<String>) {
        self.notes.push(Note { member: member.into(), says: says.into() });
    }

    /// The same, for what the depositor should know too.
    pub(crate) fn warn(&mut self, member: &str, says: impl Into<String>) {
        let says = says.into();
        let (count, first) = self.untold.entry(says.clone()).or_default();
        *count += 1;
        first.extend((first.len() < NAMED && !member.is_empty()).then(|| member.into()));
        self.note(member, says);
    }

    /// Warns of bytes that may mean more than was read from them, and so keeps them.
    pub(crate) fn doubt(&mut self, why: impl std::fmt::Display) {
        self.keeps_original = true;
        self.warn(
            "",
            format!("{why}, so the package also keeps the submission whole, in submitted/"),
        );
    }

    /// One warning for each thing that was said since the last call.
    pub(crate) fn take_warnings(&mut self) -> Vec<String> {
        let warning =
            |(says, (count, first)): (String, (usize, Vec<String>))| match first.is_empty() {
                true => says,
                false => format!("{says}: {}", some_of(first, count)),
            };
        std::mem::take(&mut self.untold).into_iter().map(warning).collect()
    }
}

/// The first few of `count` names that the ledger has all of.
pub(crate) fn some_of(names: impl IntoIterator<Item = impl AsRef<str>>, count: usize) -> String {
    let first: Vec<_> =
        names.into_iter().take(NAMED).map(|name| crate::text::plain(name.as_ref())).collect();
    match count.saturating_sub(first.len()) {
        0 => first.join(", "),
        more => format!("{}, and {more} more that the package's {FILE} names", first.join(", ")),
    }
}
