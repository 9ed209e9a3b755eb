//! Reading a bag's tag files.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::{Error, Name, Result};

/// What `bagit.txt` says.
pub(super) struct Declaration {
    pub(super) version: (u8, u8),
    encoding: &'static Encoding,
}

fn split_lines(text: &str) -> impl Iterator<Item = &str> {
    text.split(['\r', '\n']).filter(|line| !line.trim().is_empty())
}

impl Declaration {
    pub(super) fn read(bytes: &[u8]) -> Result<Self> {
        if Encoding::for_bom(bytes).is_some() {
            return Err(Error::invalid(
                "bagit.txt starts with a byte-order mark, which BagIt forbids",
            ));
        }
        let text = String::from_utf8_lossy(bytes);
        let field = |label: &str| {
            let value =
                split_lines(&text).find_map(|line| line.strip_prefix(label)?.strip_prefix(':'));
            value.map(str::trim).ok_or_else(|| {
                Error::invalid(format!("bagit.txt has no line that starts with \"{label}:\""))
            })
        };
        let (version, encoding) = (field("BagIt-Version")?, field("Tag-File-Character-Encoding")?);
        let numbers = version
            .split_once('.')
            .and_then(|(major, minor)| major.parse().ok().zip(minor.parse().ok()));
        let unknown = |what: &str, value: &str| {
            Error::invalid(format!("bagit.txt has the {what} {value:?}, which is not known"))
        };
        Ok(Self {
            version: numbers
                .filter(|version| ((0, 93)..=(1, 0)).contains(version))
                .ok_or_else(|| unknown("version", version))?,
            encoding: Encoding::for_label_no_replacement(encoding.as_bytes())
                .ok_or_else(|| unknown("encoding", encoding))?,
        })
    }

    /// A tag file's lines.
    pub(super) fn lines(&self, bytes: &[u8]) -> Vec<String> {
        lines(bytes, self.encoding)
    }
}

/// The lines that are not blank. Where UTF-8 is `declared`, other bytes get a name's escape, so
/// that they still match a file's name.
pub(super) fn lines(bytes: &[u8], declared: &'static Encoding) -> Vec<String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, _, ..] => (UTF_16BE, 0),
        [_, 0, ..] => (UTF_16LE, 0),
        _ if declared == UTF_16LE || declared == UTF_16BE => (UTF_8, 0),
        _ => (declared, 0),
    });
    if encoding != UTF_8 {
        return split_lines(&encoding.decode_without_bom_handling(&bytes[mark..]).0)
            .map(String::from)
            .collect();
    }
    let lines = bytes[mark..]
        .split(|byte| b"\r\n".contains(byte))
        .filter(|line| !line.trim_ascii().is_empty());
    let text = |line| {
        Name::from_bytes(line).map_or_else(|_| String::from_utf8_lossy(line).into(), String::from)
    };
    lines.map(text).collect()
}

/// One line of a manifest.
pub(super) struct Listed<'a> {
    pub(super) checksum: String,
    pub(super) path: &'a str,
    /// It has `*` or `./` before its path.
    pub(super) is_sloppy: bool,
}

pub(super) fn listed(line: &str) -> Option<Listed<'_>> {
    let (checksum, stated) = line.trim_start().split_once([' ', '\t'])?;
    let stated = stated.trim_start_matches([' ', '\t']);
    let path = stated.strip_prefix('*').unwrap_or(stated).trim_start_matches("./");
    let is_sound = checksum.bytes().all(|byte| byte.is_ascii_hexdigit()) && !path.is_empty();
    is_sound.then(|| Listed {
        checksum: checksum.to_ascii_lowercase(),
        path,
        is_sloppy: path != stated,
    })
}

/// Undoes the three escapes of RFC 8493.
pub(super) fn unescaped(path: &str) -> String {
    let mut pieces = path.split('%');
    let first = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(first, |plain, piece| {
        match piece.get(..2).map(str::to_ascii_uppercase).as_deref() {
            Some("0A") => plain + "\n" + &piece[2..],
            Some("0D") => plain + "\r" + &piece[2..],
            Some("25") => plain + "%" + &piece[2..],
            _ => plain + "%" + piece,
        }
    })
}

/// Each `Payload-Oxum`, as bytes and files.
pub(super) fn oxums(lines: &[String]) -> impl Iterator<Item = Result<(u64, u64)>> {
    let fields = lines.iter().filter_map(|line| line.split_once(':'));
    fields.filter(|(label, _)| label.trim_end().eq_ignore_ascii_case("Payload-Oxum")).map(
        |(_, value)| {
            let numbers = value
                .trim()
                .split_once('.')
                .and_then(|(bytes, files)| bytes.parse().ok().zip(files.parse().ok()));
            numbers.ok_or_else(|| {
                Error::invalid(format!("the Payload-Oxum {:?} is not bytes.files", value.trim()))
            })
        },
    )
}
