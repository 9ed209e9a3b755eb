//! Telling the code page of a submission's names from a bag's manifest.

use std::collections::HashSet;
use std::path::Path;

use unicode_normalization::UnicodeNormalization;

use super::evidence::{Evidence, MAX_LIST, odd_bytes};
use super::layout::is_manifest;
use super::tags::{self, Declaration};
use crate::Result;
use crate::ingest::SipFile;
use crate::ingest::code_page::CodePage;

/// So many names that are not UTF-8 are enough to tell by.
const SAMPLE: usize = 1000;

/// The one that all odd names are text in, and in which the most are what a manifest lists.
pub(crate) fn code_page_of_names(files: &[SipFile], folder: &Path) -> Result<Option<CodePage>> {
    let odd: Vec<_> = files.iter().filter_map(|file| odd_bytes(file.submitted.as_str())).collect();
    if odd.is_empty() {
        return Ok(None);
    }
    let listed = listed_paths(&Evidence::new(files, folder))?;
    let is_listed = |path: &String| {
        let path: String = path.replace('\\', "/").nfc().collect();
        path.match_indices("data/").any(|(at, _)| listed.contains(&path[at..]))
    };
    let matches = |page: CodePage| {
        let count = odd
            .iter()
            .take(SAMPLE)
            .filter_map(|path| page.decode_odd_parts(path))
            .filter(is_listed)
            .count();
        let fits_all = || odd.iter().all(|path| page.decode_odd_parts(path).is_some());
        (count > 0 && fits_all()).then_some((page, count))
    };
    let best =
        CodePage::common().filter_map(matches).min_by_key(|(_, count)| std::cmp::Reverse(*count));
    Ok(best.map(|(page, _)| page))
}

/// Those that are not ASCII, in NFC.
fn listed_paths(evidence: &Evidence<'_>) -> Result<HashSet<String>> {
    let mut listed = HashSet::new();
    for (path, at) in evidence.below("") {
        let name = path.rsplit(['/', '\\']).next().unwrap_or(path);
        let declaration =
            || evidence.exactly(&format!("{}bagit.txt", &path[..path.len() - name.len()]));
        if is_manifest(name)
            && evidence.files[at].size <= MAX_LIST
            && let Some(Ok(declaration)) =
                declaration().map(|at| Declaration::read(&evidence.read(at)?))
        {
            let lines = declaration.lines(&evidence.read(at)?);
            let paths = lines
                .iter()
                .filter_map(|line| tags::listed(line))
                .filter(|line| !line.path.is_ascii());
            listed.extend(paths.map(|line| {
                tags::unescaped(line.path).replace('\\', "/").nfc().collect::<String>()
            }));
        }
    }
    Ok(listed)
}
