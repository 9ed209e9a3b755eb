//! The checksums that a submission states apart from its own bag: in bags within it, and in lists.

use std::collections::HashSet;

use super::evidence::Evidence;
use super::layout::is_manifest;
use super::lists::{self, Kind};
use super::{Layout, is_litter, judge};
use crate::ingest::ledger::Ledger;
use crate::ingest::unpack::folders_of;
use crate::{Error, Result};

/// Each bag has all within it checked again, so a deeper one is not judged.
const MAX_NESTING: usize = 8;

const FAULTS_NAMED: usize = 20;

#[derive(Default)]
pub(crate) struct Stated {
    /// The bags and the lists that there are.
    pub(crate) sources: Vec<String>,
    /// Those among them that all is as stated in.
    pub(crate) sound: usize,
    /// The files that any of them names.
    pub(crate) listed: HashSet<usize>,
}

/// The first few, as the cause of a refusal.
pub(crate) fn first_faults(faults: &[String]) -> String {
    let first = faults[..faults.len().min(FAULTS_NAMED)].join("; ");
    match faults.len().saturating_sub(FAULTS_NAMED) {
        0 => first,
        more => format!("{first}; and {more} more"),
    }
}

/// Refuses if a list for the whole submission is wrong, and warns of any other fault.
pub(crate) fn check_stated(
    evidence: &Evidence<'_>,
    layout: &Layout,
    ledger: &mut Ledger,
) -> Result<Stated> {
    let is_bag = |root: &str| evidence.exactly(&format!("{root}bagit.txt")).is_some();
    let payload = if layout.is_bag { format!("{}data/", layout.root) } else { String::new() };
    let mut stated = Stated::default();
    for (path, at) in evidence.below("").filter(|(path, _)| !is_litter(path)) {
        let folder = path.trim_end_matches(|c| c != '/');
        let name = &path[folder.len()..];
        let (source, faults, unchecked) = if name == "bagit.txt" && path.starts_with(&payload) {
            let source = format!("the bag {folder}");
            if folders_of(path).filter(|above| is_bag(&format!("{above}/"))).count() > MAX_NESTING {
                (source, Vec::new(), vec![format!("it lies within {MAX_NESTING} others")])
            } else {
                let verdict = judge(evidence, folder)?;
                stated.listed.extend(verdict.listed);
                (source, verdict.faults, verdict.warnings.into_iter().collect())
            }
        } else if let Some(kind) = Kind::of(name)
            .filter(|_| !(is_bag(folder) && is_manifest(name.trim_start_matches("tag"))))
        {
            let checked = lists::check(evidence, at, kind)?;
            if !checked.faults.is_empty() && layout.is_spoken_for_from(folder) {
                return Err(Error::invalid(format!(
                    "the submission is not as {path} states: {}",
                    first_faults(&checked.faults)
                )));
            }
            stated.listed.extend(checked.listed);
            (path.to_owned(), checked.faults, checked.unchecked)
        } else {
            continue;
        };
        stated.sound += usize::from(faults.is_empty() && unchecked.is_empty());
        faults.iter().for_each(|fault| {
            ledger.warn(
                &format!("{source}: {fault}"),
                "files are not as the sender's checksums state",
            )
        });
        unchecked.iter().for_each(|why| {
            ledger.warn(
                &format!("{source}: {why}"),
                "not all of the sender's checksums could be checked as stated",
            )
        });
        stated.sources.push(source);
    }
    Ok(stated)
}
