//! Objects' names: any bytes, carried as text.

use std::{fmt, fmt::Write as _, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

const ESCAPE: char = '\u{FFFD}';

/// The name of an object: up to [`Name::MAX_BYTES`] bytes, none of them zero.
///
/// As text, a byte that is not part of valid UTF-8 is U+FFFD followed by two upper-case hex
/// digits, and so is each byte of a real U+FFFD. Every other name is its own text.
///
/// ```
/// use dal_core::Name;
///
/// let name = Name::from_bytes(b"caf\xE9 100%")?;
/// assert_eq!(name.as_str(), "caf\u{FFFD}E9 100%");
/// assert_eq!(name.to_bytes(), b"caf\xE9 100%");
/// # Ok::<(), dal_core::Error>(())
/// ```
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Name(String);

impl Name {
    /// The longest name, in bytes before escaping.
    pub const MAX_BYTES: usize = 4096;

    /// The name made of exactly these bytes.
    pub fn from_bytes(bytes: impl AsRef<[u8]>) -> Result<Self> {
        let bytes = bytes.as_ref();
        if bytes.len() > Self::MAX_BYTES {
            let (length, most) = (bytes.len(), Self::MAX_BYTES);
            return Err(Error::invalid(format!(
                "a name of {length} bytes is past the limit of {most}"
            )));
        }
        if bytes.contains(&0) {
            return Err(Error::invalid("a name cannot hold a zero byte"));
        }
        let mut text = String::with_capacity(bytes.len());
        for chunk in bytes.utf8_chunks() {
            text.push_str(&chunk.valid().replace(ESCAPE, "\u{FFFD}EF\u{FFFD}BF\u{FFFD}BD"));
            for byte in chunk.invalid() {
                let _ = write!(text, "{ESCAPE}{byte:02X}");
            }
        }
        Ok(Self(text))
    }

    /// The bytes that it was made from.
    pub fn to_bytes(&self) -> Vec<u8> {
        unescape(&self.0)
    }

    /// The escaped text, as in journals and JSON. Names sort by its bytes.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The name as a relative path that cannot leave the folder it is joined to.
    ///
    /// Empty and `.` components are dropped and `..` becomes `__`. `None` if nothing is left.
    pub fn to_relative_path(&self) -> Option<Vec<u8>> {
        let bytes = self.to_bytes();
        let components: Vec<&[u8]> = bytes
            .split(|&byte| byte == b'/')
            .filter(|component| !matches!(*component, b"" | b"."))
            .map(|component| if component == b".." { b"__" } else { component })
            .collect();
        (!components.is_empty()).then(|| components.join(&b'/'))
    }
}

fn unescape(text: &str) -> Vec<u8> {
    let mut pieces = text.split(ESCAPE);
    let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
    for piece in pieces {
        let escaped = piece.split_at_checked(2).and_then(|(hex, rest)| {
            let [byte] = const_hex::decode_to_array(hex).ok()?;
            (byte >= 0x80 && hex == hex.to_ascii_uppercase()).then_some((byte, rest))
        });
        match escaped {
            Some((byte, rest)) => bytes.extend([byte].iter().chain(rest.as_bytes())),
            None => bytes.extend(format!("{ESCAPE}{piece}").bytes()),
        }
    }
    bytes
}

/// Reads the escaped text. A U+FFFD that starts no escape stands for itself.
impl TryFrom<String> for Name {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        if text.len() <= Self::MAX_BYTES && !text.contains([ESCAPE, '\0']) {
            return Ok(Self(text));
        }
        Self::from_bytes(unescape(&text))
    }
}

impl FromStr for Name {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        text.to_owned().try_into()
    }
}

impl From<Name> for String {
    fn from(name: Name) -> Self {
        name.0
    }
}

/// For people: controls are spelled out, so a name cannot drive a terminal or pass for another.
impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&crate::text::plain(&self.0))
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn any_bytes_come_back_through_json(
            bytes in prop::collection::vec(prop::sample::select(&b"\xEF\xBF\xBD\xFF\xC3\xA9E9%/\n"[..]), 0..24)
        ) {
            let json = serde_json::to_string(&Name::from_bytes(&bytes).unwrap()).unwrap();
            prop_assert_eq!(serde_json::from_str::<Name>(&json).unwrap().to_bytes(), bytes);
        }
    }

    #[test]
    fn a_relative_path_never_climbs() {
        let path = |name: &str| name.parse::<Name>().unwrap().to_relative_path();
        assert_eq!(path("/etc/../../x").unwrap(), b"etc/__/__/x");
        assert_eq!(path("a//./b./").unwrap(), b"a/b.");
        assert_eq!(path("/./"), None);
    }

    #[test]
    fn limits_are_named() {
        assert!(Name::from_bytes([0xFF; 4096]).unwrap().as_str().parse::<Name>().is_ok());
        assert!(Name::from_bytes([b'a'; 4097]).unwrap_err().to_string().contains("4096"));
        assert!("a\0".parse::<Name>().unwrap_err().to_string().contains("zero byte"));
    }
}
