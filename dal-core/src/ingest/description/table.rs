//! A description in a `metadata.csv`, as Archivematica takes it and as spreadsheets save it.
//!
//! The first column names a file or a folder, and `objects` is the whole. A column may come twice.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use super::{add, fit};
use crate::ingest::ledger::some_of;
use crate::ingest::{FileRole, Sip};
use crate::{Error, Metadata, Object, Result};

/// What a file's own keys leave room for.
const MAX_FILE_BYTES: usize = Object::MAX_META_BYTES - (16 << 10);

#[derive(Default)]
pub(super) struct Table {
    pub(super) whole: Metadata,
    /// By the path of a file or a folder, with the columns' own names.
    pub(super) files: Vec<(String, Metadata)>,
}

/// The most lines of titles and remarks above the headings.
const MAX_LINES_ABOVE: usize = 20;

fn names_a_path(heading: &str) -> bool {
    ["filename", "parts"].iter().any(|it| heading.trim().eq_ignore_ascii_case(it))
}

/// The text from the line on whose first cell is the heading of the paths.
fn from_headings(mut text: &str) -> Option<&str> {
    for _ in 0..MAX_LINES_ABOVE {
        let (cell, _) = text.split_once([',', ';', '\t', '|'])?;
        if names_a_path(cell.trim_matches('"')) && !cell.contains(['\r', '\n']) {
            return Some(text);
        }
        text = text.split_once(['\r', '\n'])?.1;
    }
    None
}

/// The separator, and the text from the headings on.
fn separated(text: &str) -> (u8, &str) {
    let text = text.trim_start_matches(['\r', '\n']);
    let text = from_headings(text).unwrap_or(text);
    let first = text.split(['\r', '\n']).next().unwrap_or_default();
    if let Some([stated, ..]) = first.trim_matches('"').strip_prefix("sep=").map(str::as_bytes) {
        return (*stated, &text[first.len()..]);
    }
    let unquoted: String = first.split('"').step_by(2).collect();
    let count = |separator: &u8| unquoted.bytes().filter(|byte| byte == separator).count();
    (b"|\t;,".iter().copied().max_by_key(count).unwrap_or(b','), text)
}

/// `objects/a/` and `data\objects\a` are both `a`.
fn path_in_objects(stated: &str) -> String {
    let path: String = stated.trim().replace('\\', "/").nfc().collect();
    let mut parts: Vec<_> = path.split('/').filter(|part| !["", "."].contains(part)).collect();
    for top in ["data", "objects"] {
        if parts.first() == Some(&top) {
            parts.remove(0);
        }
    }
    parts.join("/")
}

pub(super) fn read(text: &str) -> Result<Table> {
    let (separator, text) = separated(text);
    let mut reader =
        csv::ReaderBuilder::new().delimiter(separator).flexible(true).from_reader(text.as_bytes());
    let headings = reader.headers().map_err(Error::invalid)?.clone();
    let path_column = headings.iter().position(names_a_path);
    let mut rows = Vec::new();
    for row in reader.records() {
        let row = row.map_err(Error::invalid)?;
        let mut meta = Metadata::new();
        for (_, (heading, cell)) in
            headings.iter().zip(&row).enumerate().filter(|(at, _)| Some(*at) != path_column)
        {
            add(&mut meta, heading, cell);
        }
        let path = path_column.and_then(|at| row.get(at)).map(path_in_objects);
        rows.extend((!meta.is_empty()).then(|| (path.unwrap_or_default(), meta)));
    }
    if path_column.is_none() && rows.len() > 1 {
        return Err(Error::invalid(
            "it has several rows, and no column `filename` that says what each is of",
        ));
    }

    let mut table = Table::default();
    // The only row there is speaks for the whole too.
    let is_alone = rows.len() == 1;
    for (path, meta) in rows {
        for (heading, values) in meta.iter().filter(|_| is_alone || path.is_empty()) {
            values.lines().for_each(|value| add(&mut table.whole, plain_key(heading), value));
        }
        table.files.extend((!path.is_empty()).then_some((path, meta)));
    }
    Ok(table)
}

/// `dc.title` is `title`, as in a `dc.xml`.
fn plain_key(heading: &str) -> &str {
    let is_scheme =
        |scheme: &str| ["dc", "dcterms"].iter().any(|it| scheme.eq_ignore_ascii_case(it));
    heading
        .split_once(['.', ':'])
        .filter(|(scheme, _)| is_scheme(scheme))
        .map_or(heading, |(_, key)| key)
}

/// Gives each file its row, and that of each folder that it is in. Gives what is wrong, if anything.
pub(super) fn describe_files(rows: Vec<(String, Metadata)>, sip: &mut Sip) -> Option<String> {
    let mut by_path = HashMap::<String, (Metadata, bool)>::new();
    for (path, row) in rows {
        let (meta, _) = by_path.entry(path).or_default();
        for (heading, values) in row {
            // The store's own keys of a file have no dot.
            let key = if heading.contains('.') { heading } else { format!("csv.{heading}") };
            values.lines().for_each(|value| add(meta, &key, value));
        }
    }
    let mut too_long = Vec::new();
    for file in sip
        .files
        .iter_mut()
        .filter(|file| file.role == FileRole::Payload && !by_path.is_empty())
        .collect::<Vec<_>>()
    {
        let path = path_in_objects(file.path.as_str());
        file.meta.clear();
        for end in path.match_indices('/').map(|(slash, _)| slash).chain([path.len()]) {
            if let Some((meta, is_used)) = by_path.get_mut(&path[..end]) {
                file.meta.extend(meta.clone());
                *is_used = true;
            }
        }
        too_long.extend((!fit(&mut file.meta, MAX_FILE_BYTES).is_empty()).then_some(path));
    }
    let mut absent: Vec<_> =
        by_path.into_iter().filter(|(_, (_, is_used))| !is_used).map(|(path, _)| path).collect();
    absent.sort();
    let fault = |what: &str, paths: &[String]| {
        (!paths.is_empty()).then(|| format!("{what}: {}", some_of(paths, paths.len())))
    };
    fault("describes files that are not there", &absent)
        .or(fault("says more of these files than can be kept with them", &too_long))
}
