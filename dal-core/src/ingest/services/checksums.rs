//! Checking all that the sender of a folder, an archive or a file has stated of it.

use std::collections::HashSet;
use std::path::Path;

use super::{Report, files};
use crate::ingest::bag::{self, Evidence, Layout, Stated, Verdict};
use crate::ingest::ledger::some_of;
use crate::ingest::unpack::kinds;
use crate::ingest::{FileRole, Sip};
use crate::{Error, Result};

const OPEN_END: &str = "the submission is cut short, or its tar has no closing blocks";

/// What was checked.
#[derive(Default)]
pub(super) struct Checks {
    /// Of the submission's own bag.
    bag: Option<Verdict>,
    stated: Stated,
}

impl Checks {
    pub(super) fn make(sip: &mut Sip, layout: &Layout, folder: &Path) -> Result<Self> {
        if !sip.unpacked {
            return Ok(Self::default());
        }
        let (evidence, ledger) = (Evidence::new(&sip.files, folder), &mut sip.ledger);
        let bag = layout.is_bag.then(|| bag::judge(&evidence, &layout.root)).transpose()?;
        if let Some(Verdict { faults, .. }) = bag.as_ref().filter(|bag| !bag.faults.is_empty()) {
            let error =
                Error::invalid(format!("the bag is not valid: {}", bag::first_faults(faults)));
            return Err(if ledger.is_open_ended { error.context(OPEN_END) } else { error });
        }
        if ledger.is_open_ended {
            if !bag.as_ref().is_some_and(|bag| bag.has_payload_manifest) {
                return Err(Error::invalid(format!(
                    "{OPEN_END}, and no bag's manifest proves it whole"
                )));
            }
            ledger.warn(
                "",
                "the tar has no closing blocks, but its bag's manifest proves the payload whole",
            );
        }
        bag.iter().flat_map(|bag| &bag.warnings).for_each(|warning| ledger.warn("", warning));
        Ok(Self { bag, stated: bag::check_stated(&evidence, layout, ledger)? })
    }

    /// The files that anything lists.
    pub(super) fn listed(&self) -> HashSet<usize> {
        self.bag.iter().flat_map(|bag| &bag.listed).chain(&self.stated.listed).copied().collect()
    }

    /// For a SIP whose files have their roles.
    pub(super) fn report(&self, sip: &mut Sip) -> Report {
        let (Stated { sources, sound, .. }, whole) = (&self.stated, tell_of_archives(sip));
        let computed = format!(
            "Computed the SHA-256 of {}.",
            files(sip.files_that_are(FileRole::Payload).count())
        );
        let own = match &self.bag {
            Some(Verdict { version: (major, minor), manifests, .. }) if manifests.is_empty() => {
                format!("The bag (BagIt {major}.{minor}) has no payload.")
            }
            Some(Verdict { version: (major, minor), manifests, .. }) => {
                format!(
                    "The bag (BagIt {major}.{minor}) is complete, and matches {}.",
                    manifests.join(", ")
                )
            }
            None if sources.is_empty() && whole.is_none() => {
                format!("It is no bag, and states no checksums. {computed}")
            }
            None => computed,
        };
        let others = (!sources.is_empty()).then(|| {
            let (first, count) = (sources[..sources.len().min(5)].join(", "), sources.len());
            let more = if count > 5 { " and more" } else { "" };
            let outcome = match count - sound {
                0 => "all of it is right".into(),
                doubtful => format!("see the warnings for {doubtful} of these"),
            };
            format!("Checked what is stated in {first}{more}: {outcome}.")
        });
        let is_check = self.bag.is_some() || others.is_some();
        let sentences: Vec<_> = [own].into_iter().chain(others).chain(whole).collect();
        Report::new(
            if is_check { "fixity check" } else { "message digest calculation" },
            sentences.join(" "),
        )
    }
}

/// Gives a sentence if any file of the payload is an archive. It warns if that is all there is.
fn tell_of_archives(sip: &mut Sip) -> Option<String> {
    let payload: Vec<_> = sip.files.iter().filter(|file| file.role == FileRole::Payload).collect();
    let archives: Vec<_> = payload
        .iter()
        .filter_map(|file| Some((file.path.as_str(), file.archive.as_ref()?)))
        .collect();
    for (path, kind) in &archives {
        let says = format!("kept whole, as a {kind} file in which nothing was unpacked or checked");
        match payload.len() == 1 && !kinds::is_named_as_work(path) {
            true => sip.ledger.warn(path, says),
            false => sip.ledger.note(path, says),
        }
    }
    let names = some_of(archives.iter().map(|(path, _)| path), archives.len());
    (!archives.is_empty())
        .then(|| format!("Kept whole, with nothing in them unpacked or checked: {names}."))
}
