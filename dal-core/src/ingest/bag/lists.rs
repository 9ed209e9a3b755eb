//! Lists of checksums outside BagIt, as `md5sum`, BSD's `md5` and their like write them.

use encoding_rs::UTF_8;

use super::evidence::{Evidence, MAX_LIST};
use super::{Algorithm, is_litter, tags};
use crate::Result;

/// What a file's name says of it as a list.
#[derive(Clone, Copy)]
pub(super) struct Kind<'a> {
    algorithm: Option<Algorithm>,
    /// For `a.iso.md5`, the file that it is beside.
    beside: Option<&'a str>,
}

impl<'a> Kind<'a> {
    /// `None` unless it is named like `SHA256SUMS`, `a.iso.md5`, `manifest-md5.txt` or `checksums.txt`.
    pub(super) fn of(name: &'a str) -> Option<Self> {
        let lower = name.to_ascii_lowercase();
        let bare = [".txt", ".asc", ".csv", ".tsv"].iter().find_map(|end| lower.strip_suffix(end));
        let (bare, is_text) = (bare.unwrap_or(&lower), bare.is_some());
        let of_word = |word: &str| {
            let short = word.strip_suffix("sums").or(word.strip_suffix("sum"));
            // By itself, "b2" is more often a shelf mark.
            Algorithm::named(short.unwrap_or(word)).filter(|_| word != "b2")
        };
        if let Some((stem, extension)) = bare.rsplit_once('.')
            && let Some(algorithm) = of_word(extension)
        {
            return Some(Self { algorithm: Some(algorithm), beside: Some(&name[..stem.len()]) });
        }
        let words = || bare.split(['-', '_', ' ']);
        let algorithm =
            of_word(bare.strip_prefix("manifest-").unwrap_or(bare)).or(words().find_map(of_word));
        let is_generic = words().any(|word| ["checksum", "checksums", "hashes"].contains(&word));
        let is_plain = is_text || !bare.contains('.');
        (is_plain && (algorithm.is_some() || is_generic) || bare.ends_with(".sfv"))
            .then_some(Self { algorithm, beside: None })
    }
}

/// What came of checking one list.
#[derive(Default)]
pub(super) struct Checked {
    /// The files that it names.
    pub(super) listed: Vec<usize>,
    pub(super) matching: usize,
    /// Files that are not as it says.
    pub(super) faults: Vec<String>,
    /// What in it was not checked.
    pub(super) unchecked: Vec<String>,
}

struct Line {
    algorithm: Option<Algorithm>,
    checksum: String,
    /// Empty if the line is a checksum alone.
    path: String,
}

impl Line {
    /// The one that is named, or else all that give a checksum of this length.
    fn algorithms(&self, kind: Kind<'_>) -> Vec<Algorithm> {
        let digits = self.checksum.len();
        match self.algorithm.or(kind.algorithm).filter(|named| named.digits() == digits) {
            Some(named) => vec![named],
            None => Algorithm::with_digits(digits).collect(),
        }
    }

    fn read(line: &str) -> Option<Self> {
        let (line, is_escaped) =
            line.strip_prefix('\\').map_or((line.trim_start(), false), |rest| (rest, true));
        let is_checksum =
            |text: &str| text.len() >= 32 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        let (first, rest) = line.split_once([' ', '\t']).unwrap_or((line, ""));
        let (algorithm, checksum, path) = if is_checksum(first) {
            let path = rest.trim_start_matches([' ', '\t']);
            (None, first, path.strip_prefix('*').filter(|_| rest.starts_with('*')).unwrap_or(path))
        } else {
            // `MD5 (path) = checksum`
            let ((name, rest), (_, checksum)) = (line.split_once('(')?, line.rsplit_once('=')?);
            let name = name.replace("SHA2-", "SHA");
            (Some(Algorithm::named(&name)?), checksum.trim(), rest.rsplit_once(')')?.0)
        };
        let unescape = |part: &str| part.replace("\\n", "\n").replace("\\r", "\r");
        let path = match is_escaped {
            true => path.split("\\\\").map(unescape).collect::<Vec<_>>().join("\\"),
            false => path.into(),
        };
        is_checksum(checksum).then(|| Self {
            algorithm,
            checksum: checksum.to_ascii_lowercase(),
            path,
        })
    }
}

/// Checks the list that is file number `own`.
pub(super) fn check(evidence: &Evidence<'_>, own: usize, kind: Kind<'_>) -> Result<Checked> {
    let mut checked = Checked::default();
    if evidence.files[own].size > MAX_LIST {
        checked.unchecked.push("it is past the limit of 1 GiB".into());
        return Ok(checked);
    }
    let folder = evidence.path(own).trim_end_matches(|c| c != '/');
    let lines = tags::lines(&evidence.read(own)?, UTF_8);
    let mut unread = 0;
    let lines = lines.iter().flat_map(|line| line.split_terminator('\0'));
    for text in lines.filter(|line| !line.starts_with(['#', ';'])) {
        let Some(line) = Line::read(text) else {
            unread += 1;
            continue;
        };
        let is_bare = matches!(line.path.trim(), "" | "-");
        let path = if is_bare { kind.beside.unwrap_or_default() } else { &line.path };
        let algorithms = line.algorithms(kind);
        let found = readings(path).find_map(|path| find(evidence, folder, path));
        match (found, algorithms.first()) {
            // `md5sum * > MD5SUMS` lists the list as it was while empty.
            (Some(at), _) if at == own => {}
            (Some(at), Some(_)) => {
                checked.listed.push(at);
                let has = |&algorithm| evidence.has(at, algorithm, &line.checksum);
                let mut answers = algorithms.iter().map(has);
                match answers.find(|answer| !matches!(answer, Ok(false))).transpose()? {
                    Some(_) => checked.matching += 1,
                    None => {
                        checked.faults.push(format!("{path:?} does not have the stated checksum"))
                    }
                }
            }
            (Some(_), None) => {
                checked.unchecked.push(format!("the algorithm for {path:?} is not known"))
            }
            (None, _)
                if is_bare || is_litter(path) || kind.beside == path.rsplit(['/', '\\']).next() =>
            {
                checked.unchecked.push(format!("{path:?} is not in the submission"));
            }
            (None, _) => checked.faults.push(format!("{path:?} is missing")),
        }
    }
    if unread > 0 {
        checked.unchecked.push(format!("lines that are not a checksum and a path: {unread}"));
    }
    Ok(checked)
}

/// The path as it stands, then without a size before it, or a comment after it.
fn readings(path: &str) -> impl Iterator<Item = &str> {
    let sized = path.split_once([' ', '\t']).filter(|(size, _)| size.parse::<u64>().is_ok());
    let after_size = sized.map(|(_, rest)| rest.trim_start());
    let before_comment = path.split_once(" #").map(|(path, _)| path.trim_end());
    [Some(path), after_size, before_comment].into_iter().flatten()
}

/// A path is from the list's folder, or from where its maker stood.
fn find(evidence: &Evidence<'_>, folder: &str, stated: &str) -> Option<usize> {
    let stated = stated.trim_start_matches("./").trim_start_matches(".\\");
    let from = |root: &str, path: &str| evidence.find(root, path, false).map(|found| found.at);
    let above = parent(folder);
    // Archivematica's lists are in metadata/, and its files in objects/.
    let from_above = || from(above, stated.strip_prefix("../").unwrap_or(stated));
    let in_objects =
        || from(&format!("{above}objects/"), stated).filter(|_| folder.ends_with("metadata/"));
    let by_its_end = || {
        let is_absolute = stated.starts_with(['/', '\\']) || stated.get(1..2) == Some(":");
        // The submission's top folder may have been left out, or been given another name.
        let most = if is_absolute { 64 } else { usize::from(above.is_empty()) };
        let mut ends = stated.match_indices(['/', '\\']).take(most);
        ends.find_map(|(at, _)| {
            from(folder, &stated[at + 1..])
                .filter(|_| is_absolute || !is_folder(evidence, folder, &stated[..at]))
        })
    };
    from(folder, stated).or_else(from_above).or_else(in_objects).or_else(by_its_end)
}

fn is_folder(evidence: &Evidence<'_>, within: &str, name: &str) -> bool {
    evidence.below(&format!("{within}{name}/")).next().is_some()
}

/// Of a folder that ends in a slash, or is empty.
fn parent(folder: &str) -> &str {
    folder.trim_end_matches('/').trim_end_matches(|c| c != '/')
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fuzz::fuzz;
    use crate::ingest::Limits;
    use crate::ingest::unpack::{Member, Sink};

    #[test]
    fn a_fuzzed_list_passes_a_file_only_by_its_checksum() {
        let md5 = "900150983cd24fb0d6963f7d28e17f72";
        let sample = format!(
            "# made by hand\r\n{md5} *./a\nMD5 (C:\\in\\a) = {md5}\n\\{md5}  top/a\n{md5}\n"
        );
        fuzz(sample.as_bytes(), |bytes| {
            let folder = tempfile::tempdir().unwrap();
            let mut sink = Sink::new(folder.path(), &Limits::default(), 0);
            sink.add_file(&Member::at("a"), 3, &b"abc"[..]).unwrap();
            sink.add_file(&Member::at("a.md5"), bytes.len() as u64, bytes).unwrap();
            let files = sink.finish().unwrap().files;
            let checked =
                check(&Evidence::new(&files, folder.path()), 1, Kind::of("a.md5").unwrap())
                    .unwrap();
            assert!(
                checked.matching
                    <= String::from_utf8_lossy(bytes).to_lowercase().matches(md5).count()
            );
            checked.faults.is_empty() && checked.unchecked.is_empty()
        });
    }
}
