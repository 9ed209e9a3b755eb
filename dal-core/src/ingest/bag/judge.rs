//! Judging a submitted bag: its declaration, every manifest, its completeness and its Payload-Oxum.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::evidence::{Evidence, Found, odd_bytes};
use super::tags::{self, Declaration, Listed};
use super::{Algorithm, is_litter};
use crate::{Error, Result};

#[derive(Default)]
pub(crate) struct Verdict {
    pub(crate) version: (u8, u8),
    /// The manifests that were checked.
    pub(crate) manifests: Vec<String>,
    /// Whether one of them is of the payload.
    pub(crate) has_payload_manifest: bool,
    /// The files that any of them lists.
    pub(crate) listed: HashSet<usize>,
    /// Why it is not valid.
    pub(crate) faults: Vec<String>,
    pub(crate) warnings: BTreeSet<String>,
}

/// Judges the bag at `root`, which is empty or ends in a slash.
pub(crate) fn judge(evidence: &Evidence<'_>, root: &str) -> Result<Verdict> {
    let declaration = match evidence.exactly(&format!("{root}bagit.txt")) {
        Some(at) => Declaration::read(&evidence.read(at)?),
        None => Err(Error::invalid("it has no bagit.txt")),
    };
    let declaration = match declaration {
        Ok(declaration) => declaration,
        Err(fault) => return Ok(Verdict { faults: vec![fault.to_string()], ..Verdict::default() }),
    };
    let verdict = Verdict { version: declaration.version, ..Verdict::default() };
    let mut bag = Judge { evidence, root, declaration, verdict };
    bag.check_manifests()?;
    bag.check_fetch_list()?;
    bag.check_oxum()?;
    Ok(bag.verdict)
}

struct Judge<'a> {
    evidence: &'a Evidence<'a>,
    root: &'a str,
    declaration: Declaration,
    verdict: Verdict,
}

impl<'a> Judge<'a> {
    fn find(&self, stated: &str) -> Option<Found> {
        self.evidence.find(self.root, stated, self.declaration.version >= (1, 0))
    }

    fn lines_of(&self, name: &str) -> Result<Vec<String>> {
        let at = self.evidence.exactly(&format!("{}{name}", self.root));
        Ok(self
            .declaration
            .lines(&at.map(|at| self.evidence.read(at)).transpose()?.unwrap_or_default()))
    }

    /// The payload, without the litter that no manifest lists.
    fn payload(&self) -> impl Iterator<Item = (&'a str, usize)> {
        self.evidence.below(self.root).filter(|&(path, at)| {
            path.starts_with("data/") && (self.verdict.listed.contains(&at) || !is_litter(path))
        })
    }

    fn check_manifests(&mut self) -> Result<()> {
        let (evidence, mut of_payload) = (self.evidence, Vec::new());
        for (name, _) in evidence.below(self.root).filter(|(path, _)| !path.contains('/')) {
            let Some((kind @ ("manifest" | "tagmanifest"), algorithm)) =
                name.strip_suffix(".txt").and_then(|stem| stem.split_once('-'))
            else {
                continue;
            };
            let Some(algorithm) = Algorithm::named(algorithm) else {
                self.verdict
                    .warnings
                    .insert(format!("{name} was not checked, since its algorithm is not known"));
                continue;
            };
            let covered = self.check_manifest(name, algorithm, kind == "manifest")?;
            of_payload.extend((kind == "manifest").then_some((name, covered)));
            self.verdict.manifests.push(name.into());
        }
        self.verdict.has_payload_manifest = !of_payload.is_empty();
        // For no payload, bagit.py writes no manifest.
        if of_payload.is_empty() && self.payload().next().is_some() {
            self.verdict
                .faults
                .push("it has no payload manifest in MD5, SHA-1, SHA-2, SHA-3 or BLAKE2".into());
            return Ok(());
        }
        let mut unlisted = Vec::new();
        for (path, at) in self.payload() {
            // Before 1.0 it was enough to be in one manifest.
            let lacking = of_payload.iter().find(|(_, covered)| !covered.contains_key(&at));
            let lacking = lacking.filter(|_| {
                self.declaration.version >= (1, 0)
                    || of_payload.iter().all(|(_, covered)| !covered.contains_key(&at))
            });
            let hint = if odd_bytes(path).is_some() {
                ", and its name is not UTF-8: try --encoding"
            } else {
                ""
            };
            unlisted.extend(lacking.map(|(name, _)| format!("{path:?} is not in {name}{hint}")));
        }
        self.verdict.faults.extend(unlisted);
        Ok(())
    }

    /// Gives the files that it lists, each with the number of its line.
    fn check_manifest(
        &mut self,
        name: &str,
        algorithm: Algorithm,
        is_of_payload: bool,
    ) -> Result<HashMap<usize, usize>> {
        let (lines, mut covered) = (self.lines_of(name)?, HashMap::new());
        for (number, line) in lines.iter().enumerate() {
            let Some(Listed { checksum, path, is_sloppy }) = tags::listed(line) else {
                self.verdict
                    .faults
                    .push(format!("line {} of {name} is not a checksum and a path", number + 1));
                continue;
            };
            if is_sloppy {
                self.verdict.warnings.insert(format!("{name} has * or ./ before paths"));
            }
            let found = self.find(path).filter(|_| !is_of_payload || path.starts_with("data"));
            let Some(Found { at, code_page }) = found else {
                self.verdict.faults.push(why_not_found(path, name, is_of_payload));
                continue;
            };
            if let Some(page) = code_page {
                self.verdict
                    .warnings
                    .insert(format!("{name} is not UTF-8, and was read as {page}"));
            }
            self.verdict.listed.insert(at);
            let earlier =
                covered.insert(at, number).and_then(|earlier| tags::listed(&lines[earlier]));
            match earlier {
                Some(earlier)
                    if earlier.checksum != checksum || self.declaration.version >= (1, 0) =>
                {
                    self.verdict.faults.push(format!("{name} lists {path:?} twice"));
                }
                Some(_) => _ = self.verdict.warnings.insert(format!("{name} lists {path:?} twice")),
                None if self.evidence.has(at, algorithm, &checksum)? => {}
                None => self
                    .verdict
                    .faults
                    .push(format!("{path:?} does not have the checksum that {name} states")),
            }
        }
        Ok(covered)
    }

    fn check_fetch_list(&mut self) -> Result<()> {
        for line in self.lines_of("fetch.txt")? {
            let after = |text: &'_ str| {
                text.trim_start()
                    .split_once([' ', '\t'])
                    .map(|(_, rest)| rest.trim_start().to_owned())
            };
            match after(&line).and_then(|rest| after(&rest)) {
                Some(path)
                    if self
                        .find(path.trim_start_matches("./").trim_start_matches('/'))
                        .is_some() => {}
                Some(path) => self
                    .verdict
                    .faults
                    .push(format!("{path:?} is only in fetch.txt, and nothing is fetched")),
                None => self
                    .verdict
                    .faults
                    .push("a line of fetch.txt is not an address, a length and a path".into()),
            }
        }
        Ok(())
    }

    fn check_oxum(&mut self) -> Result<()> {
        let lines = [self.lines_of("bag-info.txt")?, self.lines_of("package-info.txt")?].concat();
        let (bytes, files) = self.payload().fold((0, 0), |(bytes, files), (_, at)| {
            (bytes + self.evidence.files[at].size, files + 1)
        });
        for stated in tags::oxums(&lines) {
            match stated {
                Ok(stated) if stated == (bytes, files) => {}
                Ok((stated_bytes, stated_files)) => {
                    self.verdict.faults.push(format!("the Payload-Oxum is {stated_bytes}.{stated_files}, and the payload has {bytes}.{files}"));
                }
                Err(error) => self.verdict.faults.push(error.to_string()),
            }
        }
        Ok(())
    }
}

fn why_not_found(path: &str, manifest: &str, is_of_payload: bool) -> String {
    let leaves = path.starts_with(['/', '~'])
        || path.contains("../")
        || is_of_payload && !path.starts_with("data");
    match (leaves, odd_bytes(path)) {
        (true, _) => format!("{path:?} lies outside the bag's payload, and {manifest} lists it"),
        (_, Some(_)) => format!(
            "{manifest} is not UTF-8, and no file matches its {path:?} in any usual code page"
        ),
        _ => format!("{path:?} is missing, and {manifest} lists it"),
    }
}

#[cfg(test)]
mod tests {
    use crate::fuzz::fuzz;
    use crate::ingest::Limits;
    use crate::ingest::unpack::{Member, Sink};

    #[test]
    fn a_fuzzed_bag_is_refused_unless_its_payload_is_right() {
        let sample = "BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n|900150983cd24fb0d6963f7d28e17f72  data/e\u{301}%0A\r\n\
                      |Payload-Oxum: 3.1\n|http://example.org - data/é%0A\n|abc";
        fuzz(sample.as_bytes(), |bytes| {
            let (folder, parts) = (
                tempfile::tempdir().unwrap(),
                bytes.split(|&byte| byte == b'|').collect::<Vec<_>>(),
            );
            let mut sink = Sink::new(folder.path(), &Limits::default(), 0);
            for (name, part) in
                ["bagit.txt", "manifest-md5.txt", "bag-info.txt", "fetch.txt", "data/é\n"]
                    .into_iter()
                    .zip(parts.clone())
            {
                sink.add_file(&Member::at(name), part.len() as u64, part).unwrap();
            }
            let files = sink.finish().unwrap().files;
            let verdict = super::judge(&super::Evidence::new(&files, folder.path()), "").unwrap();
            let is_valid = verdict.faults.is_empty();
            assert!(!is_valid || parts.get(4).is_none_or(|payload| *payload == b"abc"));
            is_valid
        });
    }
}
