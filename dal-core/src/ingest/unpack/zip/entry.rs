//! What a zip's directory says of one member.

use std::io::{BufRead, Read};

use jiff::{civil::DateTime, tz::TimeZone};

use super::super::Sink;
use super::super::paths::shown;
use super::super::sink::Member;
use super::{WRAP, extra, number};
use crate::ingest::code_page::CodePage;
use crate::{Error, Result};

const ENCRYPTED: u16 = 1;
const UTF_8: u16 = 1 << 11;

const STORED: u16 = 0;
const DEFLATE: u16 = 8;
const DEFLATE_64: u16 = 9;
const BZIP2: u16 = 12;

/// The systems that state a Unix mode.
const UNIX: [u8; 2] = [3, 19];
const DOS_READ_ONLY: u32 = 0x01;
const DOS_FOLDER: u32 = 0x10;

pub(super) struct Entry {
    pub(super) name: Vec<u8>,
    pub(super) crc: u32,
    pub(super) packed: u64,
    pub(super) size: u64,
    pub(super) offset: u64,
    /// Its sizes have 64 bits, and so have not wrapped.
    pub(super) is_zip64: bool,
    system: u8,
    flags: u16,
    method: u16,
    /// The date and then the time, as DOS has them.
    local_time: u32,
    attributes: u32,
    extra: Vec<u8>,
    comment: Vec<u8>,
}

pub(super) fn comment(bytes: &[u8]) -> String {
    match std::str::from_utf8(bytes) {
        Ok(text) => format!("it has the comment: {text}"),
        Err(_) => format!("it has a comment of the bytes {}", const_hex::encode(bytes)),
    }
}

impl Entry {
    pub(super) fn new(fixed: &[u8], [name, extra, comment]: [Vec<u8>; 3]) -> Self {
        // A field that is all ones stands for the next of these.
        let mut wide = extra::field(&extra, extra::ZIP64).unwrap_or_default().chunks_exact(8);
        let [size, packed, offset] = [24, 20, 42].map(|at| {
            let narrow = number(fixed, at, 4);
            let wider = if narrow == WRAP - 1 { wide.next() } else { None };
            wider.map_or((narrow, false), |bytes| (number(bytes, 0, 8), true))
        });
        Self {
            crc: number(fixed, 16, 4) as u32,
            packed: packed.0,
            size: size.0,
            offset: offset.0,
            is_zip64: size.1 || packed.1,
            system: number(fixed, 5, 1) as u8,
            flags: number(fixed, 8, 2) as u16,
            method: number(fixed, 10, 2) as u16,
            local_time: number(fixed, 12, 4) as u32,
            attributes: number(fixed, 38, 4) as u32,
            name,
            extra,
            comment,
        }
    }

    pub(super) fn require_readable(&self) -> Result<()> {
        if self.flags & ENCRYPTED != 0 {
            return Err(Error::invalid(
                "the zip is password-protected: deposit it without a password",
            ));
        }
        let method = match self.method {
            STORED | DEFLATE | DEFLATE_64 | BZIP2 => return Ok(()),
            _ if self.size == 0 && self.crc == 0 => return Ok(()),
            1..=6 => "of PKZIP 1".into(),
            14 => "LZMA".into(),
            20 | 93 => "Zstandard".into(),
            95 => "xz".into(),
            98 => "PPMd".into(),
            other => other.to_string(),
        };
        Err(Error::invalid(format!(
            "{} has the compression method {method}, which is not read: \
             use Deflate, Deflate64, bzip2 or none, or keep the zip whole with `--packaging binary`",
            shown(&self.name)
        )))
    }

    /// What the `packed` bytes that are `stored` unpack to.
    pub(super) fn decoder<'a>(&self, stored: impl BufRead + 'a, packed: u64) -> Box<dyn Read + 'a> {
        match self.method {
            _ if packed == 0 => Box::new(stored),
            STORED => Box::new(stored),
            DEFLATE => Box::new(flate2::bufread::DeflateDecoder::new(stored)),
            DEFLATE_64 => Box::new(deflate64::Deflate64Decoder::with_buffer(stored)),
            BZIP2 => Box::new(bzip2::bufread::BzDecoder::new(stored)),
            _ => Box::new(std::io::empty()),
        }
    }

    fn unix_mode(&self) -> Option<u32> {
        Some(self.attributes >> 16).filter(|&mode| mode != 0 && UNIX.contains(&self.system))
    }

    pub(super) fn is_symlink(&self) -> bool {
        self.unix_mode().is_some_and(|mode| mode & 0o170000 == 0o120000)
    }

    pub(super) fn is_folder(&self, member: &Member) -> bool {
        member.path.ends_with(b"/") || self.attributes & DOS_FOLDER != 0
    }

    /// `own_extra` is the extra field of the member's own header, which can say more.
    pub(super) fn member(&self, own_extra: &[u8], sink: &mut Sink) -> Result<Member> {
        let mut member = Member::at(self.path(own_extra, sink)?);
        let name = String::from_utf8_lossy(&member.path).into_owned();
        let is_late = 1980 + (self.local_time >> 25) >= 2038;
        let exact =
            [&self.extra, own_extra].into_iter().find_map(|extra| extra::modified(extra, is_late));
        member.modified = exact.or_else(|| self.in_local_time());
        if member.modified.is_none() {
            sink.ledger
                .warn(&name, "the zip states no valid date, so that of the deposit stands in");
        }
        let is_folder = self.is_folder(&member);
        member.mode = match self.unix_mode() {
            // Nobody could enter it. Programs write this when they give a folder a file's mode.
            Some(mode) if is_folder && mode & 0o170000 != 0o040000 && mode & 0o100 == 0 => None,
            None if !is_folder && self.attributes & DOS_READ_ONLY != 0 => Some(0o444),
            stated => stated,
        };
        if !self.comment.is_empty() {
            sink.ledger.note(&name, comment(&self.comment));
        }
        Ok(member)
    }

    /// Many programs write UTF-8 without saying so, so a name that is valid in it stays if no code page is given.
    fn path(&self, own_extra: &[u8], sink: &mut Sink) -> Result<Vec<u8>> {
        let stated = [&self.extra, own_extra]
            .into_iter()
            .find_map(|extra| extra::unicode_path(extra, &self.name));
        let mut path = match stated {
            Some(unicode) => unicode.into(),
            None if self.flags & UTF_8 != 0 => {
                sink.decoded(&self.name, CodePage::decode_odd_parts)?
            }
            None => sink.decoded(&self.name, CodePage::decode)?,
        };
        // On Unix a backslash can be part of a name.
        let is_of_unix = UNIX.contains(&self.system);
        if is_of_unix && path.contains(&b'/') {
            return Ok(path);
        }
        // In a code page it can be the second byte of a letter.
        let (is_text, before) = (std::str::from_utf8(&path).is_ok(), path.clone());
        for at in 0..path.len() {
            if path[at] == b'\\' && (is_text || at == 0 || before[at - 1].is_ascii()) {
                path[at] = b'/';
            }
        }
        if is_of_unix && path != before {
            sink.ledger.warn(
                &String::from_utf8_lossy(&before),
                "a backslash was taken to end a folder's name",
            );
        }
        Ok(path)
    }

    /// The plain time is in its maker's zone, which is taken to be ours.
    fn in_local_time(&self) -> Option<i128> {
        let bits = |from: u32, count: u32| (self.local_time >> from & ((1 << count) - 1)) as i8;
        let (year, second) = (1980 + i16::from(bits(25, 7)), (bits(0, 5) * 2).min(59));
        let time =
            DateTime::new(year, bits(21, 4), bits(16, 5), bits(11, 5), bits(5, 6), second, 0);
        Some(TimeZone::system().to_timestamp(time.ok()?).ok()?.as_nanosecond())
    }
}
