//! Weighing what matches, the name's extension and whether it is text, to one answer.

use std::collections::BTreeSet;
use std::io;

use super::Document;
use super::binary::Binary;
use super::container::Containers;
use super::members::{Budget, Members};
use super::sample::{FIRST_LOOK, SECOND_LOOK, Sample, Source, Work};
use crate::{Basis, Identification, SignatureVersions};

const PLAIN_TEXT: &str = "x-fmt/111";

/// The bytes that a media type is told by.
const FIRST_BYTES: usize = 16 << 10;

/// The most other formats that an answer names.
const MAX_OTHERS: usize = 10;

/// The signatures in use. With none, only media types are told.
#[derive(Default)]
pub(crate) struct Signatures {
    binary: Binary,
    containers: Containers,
    pub(crate) versions: SignatureVersions,
}

impl Signatures {
    /// It takes the place of any other of its kind.
    pub(crate) fn add(&mut self, document: Document) {
        match document {
            Document::Binary(version, binary) => {
                self.versions.binary = Some(version);
                self.binary = binary;
            }
            Document::Container(version, containers) => {
                self.versions.container = Some(version);
                self.containers = containers;
            }
        }
    }

    /// Also gives the media type that the first bytes alone tell, as with no signatures.
    pub(crate) fn identify(
        &self,
        file: &mut dyn Source,
        size: u64,
        name: &str,
    ) -> io::Result<(Identification, &'static str)> {
        let work = Work::new();
        let mut start = vec![0; size.min(FIRST_BYTES as u64) as usize];
        file.read_exact(&mut start)?;
        let (found, basis) = self.by_content(file, size, &work)?;
        let extension = extension_of(name);
        let mut answer = match found.is_empty() {
            true => self.by_name(extension.as_deref(), &start),
            false => self.answer(found, basis, extension.as_deref()),
        };
        let plain_type = media_type(&start);
        // A guess must not outrank the content.
        let is_vague = matches!(plain_type, "text/plain" | "application/octet-stream");
        let stated =
            answer.media_type.filter(|_| is_vague || answer.basis != Some(Basis::Extension));
        answer.media_type = stated.or(Some(plain_type.into()));
        // A zip that is cut short matches no signature, and still starts as its extension says.
        let begins_as_named =
            infer::get(&start).map(|known| known.extension()) == extension.as_deref();
        answer.wrong_extension &= answer.puid.is_some() || !begins_as_named;
        answer.signatures = self.versions;
        answer.incomplete = work.is_spent();
        Ok((answer, plain_type))
    }

    fn by_content(
        &self,
        file: &mut dyn Source,
        size: u64,
        work: &Work,
    ) -> io::Result<(BTreeSet<usize>, Basis)> {
        let mut found = BTreeSet::new();
        for look in
            [FIRST_LOOK, SECOND_LOOK].into_iter().filter(|_| !self.binary.formats.is_empty())
        {
            let sample = Sample::read(file, size, look, work)?;
            found.extend(self.binary.matches(&sample));
            if let Some(within) = self.by_members(&found, file, work)? {
                return Ok((self.binary.foremost(within), Basis::Container));
            }
            if !sample.fell_short.get() {
                break;
            }
        }
        Ok((self.binary.foremost(found), Basis::Signature))
    }

    fn by_members(
        &self,
        outside: &BTreeSet<usize>,
        file: &mut dyn Source,
        work: &Work,
    ) -> io::Result<Option<BTreeSet<usize>>> {
        let mut puids = outside.iter().map(|&format| &self.binary.formats[format].puid);
        let Some(kind) = puids.find_map(|puid| self.containers.triggered_by(puid)) else {
            return Ok(None);
        };
        let budget = Budget::default();
        let members = Members::open(kind, file, &budget);
        let puids = members.map(|mut members| self.containers.matches(&mut members, work));
        budget.failure.take().map_or(Ok(()), Err)?;
        let known = puids.into_iter().flatten().filter_map(|puid| self.binary.by_puid.get(puid));
        Ok(Some(known.copied().collect::<BTreeSet<_>>()).filter(|found| !found.is_empty()))
    }

    /// Where several match, one that has the extension comes first.
    fn answer(
        &self,
        found: BTreeSet<usize>,
        basis: Basis,
        extension: Option<&str>,
    ) -> Identification {
        let mut formats: Vec<_> = found.into_iter().map(|at| &self.binary.formats[at]).collect();
        let lacks = |extensions: &[String]| {
            extension.is_some_and(|own| extensions.iter().all(|known| known != own))
        };
        formats.sort_by_key(|format| lacks(&format.extensions));
        let Some((first, others)) = formats.split_first() else { return Identification::default() };
        // Plain text may have any extension.
        let can_contradict = basis != Basis::Text && !first.extensions.is_empty();
        Identification {
            puid: Some(first.puid.clone()),
            format_name: Some(first.name.clone()),
            media_type: first.media_type.clone(),
            basis: Some(basis),
            wrong_extension: can_contradict && lacks(&first.extensions),
            also_possible: others.iter().take(MAX_OTHERS).map(|own| own.puid.clone()).collect(),
            ..Identification::default()
        }
    }

    fn named(&self, extension: Option<&str>) -> impl Iterator<Item = usize> {
        extension.and_then(|own| self.binary.by_extension.get(own)).into_iter().flatten().copied()
    }

    /// The formats with that extension that no signature could have confirmed.
    fn guesses(&self, extension: Option<&str>) -> BTreeSet<usize> {
        let has_none = |&at: &usize| {
            let format = &self.binary.formats[at];
            !format.has_signature && !self.containers.puids.contains(&format.puid)
        };
        self.named(extension).filter(has_none).collect()
    }

    /// For a file that no signature matches.
    fn by_name(&self, extension: Option<&str>, start: &[u8]) -> Identification {
        let mut guesses = self.guesses(extension);
        let is_claimed = guesses.is_empty() && self.named(extension).next().is_some();
        let plain = self.binary.by_puid.get(PLAIN_TEXT).copied();
        if let Some(plain) = plain.filter(|_| is_text(&without_bells(start)))
            && (guesses.contains(&plain) || self.named(extension).next().is_none())
        {
            return self.answer([plain].into(), Basis::Text, extension);
        }
        let is_not_the_text_it_claims = plain.is_some_and(|plain| guesses.remove(&plain));
        if guesses.len() == 1 && !is_not_the_text_it_claims {
            return self.answer(guesses, Basis::Extension, extension);
        }
        let possible = self.named(extension).take(MAX_OTHERS);
        Identification {
            wrong_extension: !start.is_empty() && (is_claimed || is_not_the_text_it_claims),
            also_possible: possible.map(|at| self.binary.formats[at].puid.clone()).collect(),
            ..Identification::default()
        }
    }
}

fn extension_of(name: &str) -> Option<String> {
    let (_, extension) = name.rsplit('/').next()?.rsplit_once('.')?;
    Some(extension.to_lowercase()).filter(|own| !own.is_empty())
}

fn has_no_controls(start: &[u8]) -> bool {
    start.iter().all(|byte| !byte.is_ascii_control() || b"\t\n\x0C\r\x1B".contains(byte))
}

/// Scripts and manual pages have bells, backspaces and vertical tabs.
fn without_bells(start: &[u8]) -> Vec<u8> {
    start.iter().copied().filter(|byte| !b"\x07\x08\x0B".contains(byte)).collect()
}

fn is_text(start: &[u8]) -> bool {
    !start.is_empty() && (has_no_controls(start) || encoding_rs::Encoding::for_bom(start).is_some())
}

fn media_type(start: &[u8]) -> &'static str {
    match infer::get(start) {
        _ if start.is_empty() => "application/x-empty",
        // Some signatures are two letters, which text can start with too.
        Some(known)
            if !has_no_controls(start)
                || known.matcher_type() == infer::MatcherType::Text
                || matches!(start[0], b'%' | b'{') =>
        {
            known.mime_type()
        }
        _ if is_text(start) => "text/plain",
        _ => "application/octet-stream",
    }
}
