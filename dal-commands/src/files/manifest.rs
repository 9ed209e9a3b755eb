//! Reading a list of checksums: `sha256sum`'s, with or without `--tag` or `--zero`, or a bag's manifest.

use std::io::Read;
use std::path::Path;

use dal_core::{Digest, Error, ErrorKind, Name, Result};

use super::at;

/// About ten million files.
const MAX_BYTES: u64 = 1 << 30;

const HEX_DIGITS: usize = 64;

/// Each file's name and SHA-256. Any line that is not understood fails the whole.
pub(crate) fn read(path: &Path) -> Result<Vec<(Name, Digest)>> {
    let source: Box<dyn Read> = match path.as_os_str() == "-" {
        true => Box::new(std::io::stdin()),
        false => Box::new(std::fs::File::open(path).map_err(at(path))?),
    };
    let mut bytes = Vec::new();
    source.take(MAX_BYTES + 1).read_to_end(&mut bytes).map_err(at(path))?;
    let parsed = match bytes.len() as u64 > MAX_BYTES {
        true => Err(Error::new(ErrorKind::Invalid, "the manifest is larger than 1 GiB: split it")),
        false => parse(&as_utf8(bytes)),
    };
    parsed.map_err(|error| error.context(path.display()))
}

/// PowerShell writes what is redirected as UTF-16, and some editors put a mark before UTF-8.
fn as_utf8(bytes: Vec<u8>) -> Vec<u8> {
    let from_utf16 = |text: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<_> = text.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units).into_bytes()
    };
    match &bytes[..] {
        [0xFF, 0xFE, text @ ..] => from_utf16(text, u16::from_le_bytes),
        [0xFE, 0xFF, text @ ..] => from_utf16(text, u16::from_be_bytes),
        [0xEF, 0xBB, 0xBF, text @ ..] => text.into(),
        _ => bytes,
    }
}

fn parse(text: &[u8]) -> Result<Vec<(Name, Digest)>> {
    let end = [0, b'\n', b'\r'].into_iter().find(|end| text.contains(end)).unwrap_or(b'\n');
    let mut files = Vec::new();
    for (line, number) in text.split(|&byte| byte == end).zip(1..) {
        let line = line.strip_suffix(b"\r").unwrap_or(line).trim_ascii_start();
        if line.is_empty() || line.starts_with(b"#") {
            continue;
        }
        files.push(parse_line(line).ok_or_else(|| {
            let message =
                format!("line {number} is not a SHA-256 and a name, as sha256sum writes them");
            Error::new(ErrorKind::Invalid, message)
        })?);
    }
    Ok(files)
}

fn parse_line(line: &[u8]) -> Option<(Name, Digest)> {
    let (is_escaped, line) = line.strip_prefix(b"\\").map_or((false, line), |rest| (true, rest));
    let (hex, name) = tagged(line).or_else(|| plain(line))?;
    let sha256 = std::str::from_utf8(hex).ok()?.to_ascii_lowercase().parse().ok()?;
    let name = if is_escaped { unescape(name) } else { name.to_vec() };
    Some((Name::from_bytes(name).ok()?, sha256)).filter(|(name, _)| !name.as_str().is_empty())
}

/// `SHA256 (name) = hex`, or OpenSSL's `SHA2-256(name)= hex`.
fn tagged(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let rest = line.strip_prefix(b"SHA256").or(line.strip_prefix(b"SHA2-256"))?;
    let rest = rest.trim_ascii().strip_prefix(b"(")?;
    let (name, hex) = rest.split_at_checked(rest.len().checked_sub(HEX_DIGITS)?)?;
    let name = name.trim_ascii_end().strip_suffix(b"=")?.trim_ascii_end().strip_suffix(b")")?;
    Some((hex, name))
}

/// `hex  name`, `hex *name`, or with one space or a tab between.
fn plain(line: &[u8]) -> Option<(&[u8], &[u8])> {
    match line.split_at_checked(HEX_DIGITS)? {
        (hex, [b' ', b' ' | b'*', name @ ..] | [b' ' | b'\t', name @ ..]) => Some((hex, name)),
        _ => None,
    }
}

fn unescape(name: &[u8]) -> Vec<u8> {
    let (mut bytes, mut unescaped) = (name.iter().copied(), Vec::new());
    while let Some(byte) = bytes.next() {
        unescaped.push(match (byte == b'\\').then(|| bytes.next()).flatten() {
            Some(b'n') => b'\n',
            Some(b'r') => b'\r',
            other => other.unwrap_or(byte),
        });
    }
    unescaped
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(text: impl Into<Vec<u8>>) -> Result<Vec<String>> {
        Ok(parse(&as_utf8(text.into()))?.into_iter().map(|(name, _)| name.into()).collect())
    }

    #[test]
    fn every_usual_form_is_read() {
        let hex = Digest::of("x").to_string();
        let text = format!(
            "\u{FEFF}# made today\r\n{hex}  a b\r\n\n{} *c\n\\{hex}  d\\ne\\\\\n\
             SHA256 (f) = g) = {hex}\nSHA2-256(h)= {hex}\n{hex}\ti",
            hex.to_uppercase()
        );
        let expected = ["a b", "c", "d\ne\\", "f) = g", "h", "i"];
        assert_eq!(names(text.clone()).unwrap(), expected);
        let wide: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(names(wide).unwrap(), expected);
        assert_eq!(names(format!("{hex}  a\nb\0{hex}  c\0")).unwrap(), ["a\nb", "c"]);
        assert_eq!(names(format!("{hex}  a\r{hex}  b\r")).unwrap(), ["a", "b"]);
    }

    #[test]
    fn another_algorithm_or_a_cut_line_is_refused_by_its_number() {
        let hex = Digest::of("x").to_string();
        for bad in [format!("{}  md5", &hex[..32]), format!("{hex}{hex}  sha512"), hex.clone()] {
            let error = names(format!("{hex}  good\n{bad}\n")).unwrap_err();
            assert!(error.to_string().starts_with("line 2 is not"), "{error}");
        }
    }
}
