//! Telling what a submission is by its content.

use std::io::{BufRead, Read, Seek};

use super::compressed::{Codec, Streams};
use super::{Sink, broken, kinds, tar, zip};
use crate::{Error, Result};

#[derive(Clone, Copy)]
pub(super) enum Form {
    Tar,
    Compressed(Codec),
    Zip,
}

impl Form {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Tar => "tar",
            Self::Compressed(Codec::Gzip) => "gzipped tar",
            Self::Compressed(Codec::Bzip2) => "bzipped tar",
            Self::Zip => "zip",
        }
    }
}

/// Members that only a document, a book or a program has at its root.
const DOCUMENT_MEMBERS: [&str; 6] = [
    "[Content_Types].xml",
    "META-INF/container.xml",
    "META-INF/manifest.xml",
    "META-INF/MANIFEST.MF",
    "AndroidManifest.xml",
    "Index/Document.iwa",
];

const ZIP_MARKS: [&[u8]; 3] = [b"PK\x03\x04", b"PK\x05\x06", b"PK00"];

/// `None` for a file that is no archive of a kind that is read.
pub(super) fn form(file: &mut (impl BufRead + Seek), name: &str) -> Result<Option<Form>> {
    let start = first_bytes(&mut *file).map_err(broken)?;
    file.rewind().map_err(broken)?;
    if tar::is_header(&start) {
        return Ok(Some(Form::Tar));
    }
    if let Some(codec) = Codec::of(&start) {
        return match first_bytes(Streams::new(file, codec)) {
            Ok(inner) => Ok(tar::is_header(&inner).then_some(Form::Compressed(codec))),
            Err(_) => {
                Err(Error::invalid("the submission is damaged or cut short within its first bytes"))
            }
        };
    }
    if start.starts_with(zip::SPLIT_MARK) && zip::is_only_part(file) {
        return Ok(Some(Form::Zip));
    }
    if start.starts_with(zip::SPLIT_MARK) || is_named_as_middle_part(name) {
        return Err(zip::split());
    }
    if ZIP_MARKS.iter().any(|mark| start.starts_with(mark)) {
        return Ok(Some(Form::Zip));
    }
    if zip::is_last_part(file) {
        return Err(zip::split());
    }
    if start.get(257..262) == Some(b"ustar") {
        // Its first header is damaged, or is not all there.
        return Ok(Some(Form::Tar));
    }
    if kinds::is_named_as_archive(name) && may_be_a_stump(&start, name) {
        return Err(Error::invalid(format!(
            "the submission is cut short: it has only {} bytes. `--packaging binary` keeps it as it is",
            start.len()
        )));
    }
    Ok(None)
}

/// Up to a tar header's worth.
fn first_bytes(reader: impl Read) -> std::io::Result<Vec<u8>> {
    let mut start = Vec::new();
    reader.take(512).read_to_end(&mut start).map(|_| start)
}

/// Such a part of a split zip has no mark of its own. Higher numbers are those of other formats, such as .z64.
fn is_named_as_middle_part(name: &str) -> bool {
    let number = kinds::extension(name).and_then(|extension| extension.strip_prefix(['z', 'Z']));
    number.is_some_and(|number| number.len() == 2 && number.parse().is_ok_and(|part: u8| part < 64))
}

/// Whether it may be an archive that ends before its mark.
fn may_be_a_stump(whole: &[u8], name: &str) -> bool {
    let marks = ZIP_MARKS.into_iter().chain([&b"\x1F\x8B\x08"[..]]);
    let is_of_mark = marks.into_iter().any(|mark| mark.starts_with(whole));
    let is_of_bzip2 = whole.len() < 10 && whole.iter().zip(b"BZh").all(|(one, other)| one == other);
    let is_prose = !whole.contains(&0) && whole.iter().any(u8::is_ascii_whitespace);
    let is_of_tar = name.to_ascii_lowercase().ends_with("tar") && whole.len() < 512 && !is_prose;
    is_of_mark || is_of_bzip2 || is_of_tar
}

/// Whether an archive is one work, such as a `.docx`. One with a bag in it is not.
pub(super) fn is_work(
    file: &mut (impl BufRead + Seek),
    form: Form,
    name: &str,
    sink: &mut Sink,
) -> bool {
    let is_named_so = kinds::is_named_as_work(name);
    let Form::Zip = form else { return is_named_so };
    let names = match zip::names(file, &sink.budget) {
        Ok(names) => names,
        Err(error) => {
            if is_named_so {
                sink.ledger.warn(
                    "",
                    format!("it is kept as it came, though as a zip it cannot be read: {error}"),
                );
            }
            return is_named_so;
        }
    };
    let has = |wanted: &str| names.iter().any(|name| name == wanted.as_bytes());
    let is_document = names.first().is_some_and(|first| first == b"mimetype")
        || DOCUMENT_MEMBERS.into_iter().any(has);
    is_document && !has("bagit.txt")
        || is_named_so && !names.iter().any(|name| name.ends_with(b"bagit.txt"))
}
