//! The code pages that names were written in before UTF-8.

use std::fmt;
use std::str::FromStr;

use encoding_rs::Encoding;
use oem_cp::code_table::DECODING_TABLE_CP_MAP;

use crate::{Error, Result};

/// Those that a name is tried in when something else can tell which is right, the commonest first.
const COMMON: [u16; 26] = [
    1252, 437, 850, 932, 936, 949, 950, 866, 1251, 852, 1250, 10000, 1253, 737, 1254, 857, 1255,
    862, 1256, 720, 1257, 775, 874, 20866, 20932, 28592,
];

/// An encoding in which ASCII, and so a slash, is itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CodePage {
    Web(&'static Encoding),
    /// One of DOS that browsers do not have, by its number.
    Dos(u16),
}

impl CodePage {
    fn numbered(number: u16) -> Option<Self> {
        let dos = || DECODING_TABLE_CP_MAP.contains_key(&number).then_some(Self::Dos(number));
        codepage::to_encoding_no_replacement(number).and_then(Self::web).or_else(dos)
    }

    fn web(encoding: &'static Encoding) -> Option<Self> {
        encoding.is_ascii_compatible().then_some(Self::Web(encoding))
    }

    pub(crate) fn common() -> impl Iterator<Item = Self> {
        COMMON.into_iter().filter_map(Self::numbered)
    }

    /// `None` if the bytes are no text in it.
    pub(crate) fn decode(self, bytes: &[u8]) -> Option<String> {
        match self {
            Self::Web(encoding) => encoding
                .decode_without_bom_handling_and_without_replacement(bytes)
                .map(String::from),
            Self::Dos(number) => DECODING_TABLE_CP_MAP.get(&number)?.decode_string_checked(bytes),
        }
    }

    /// The same for a path, of which each part that is UTF-8 already stays as it is.
    pub(crate) fn decode_odd_parts(self, path: &[u8]) -> Option<String> {
        let part = |bytes| {
            std::str::from_utf8(bytes).map(String::from).ok().or_else(|| self.decode(bytes))
        };
        let parts: Option<Vec<_>> = path.split(|&byte| byte == b'/').map(part).collect();
        Some(parts?.join("/"))
    }
}

/// Takes the names that iconv, Python, Windows and browsers have for one.
impl FromStr for CodePage {
    type Err = Error;

    fn from_str(label: &str) -> Result<Self> {
        let plain = label.trim().to_ascii_lowercase();
        let number = || {
            let starts = ["cp", "ibm", "windows", "ms", "oem", ""].into_iter();
            let mut rests = starts.filter_map(|start| plain.strip_prefix(start));
            rests.find_map(|rest| rest.trim_start_matches(['-', '_']).parse().ok())
        };
        let bare = plain.replace(['-', '_'], "");
        let alias = match bare.as_str() {
            "macroman" => "macintosh",
            "maccyrillic" => "x-mac-cyrillic",
            "shiftjis" => "shift_jis",
            "eucjp" => "euc-jp",
            "euckr" => "euc-kr",
            other => other,
        };
        let spellings = [&plain, &plain.replace('_', "-"), alias];
        let labelled = spellings
            .into_iter()
            .find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()));
        labelled.and_then(Self::web).or_else(|| Self::numbered(number()?)).ok_or_else(|| {
            Error::invalid(format!(
                "the encoding {label:?} is not known for names: write one like cp850, cp932, cp1251 or macroman"
            ))
        })
    }
}

impl fmt::Display for CodePage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Web(encoding) => f.write_str(encoding.name()),
            Self::Dos(number) => write!(f, "cp{number}"),
        }
    }
}

#[test]
fn every_usual_label_gives_its_letters() {
    for (labels, bytes, text) in [
        ("cp932 CP-932 932 shift_jis Shift-JIS sjis ms932", &b"\x95\x5C"[..], "表"),
        ("cp866 IBM866 866", b"\xAF", "п"),
        ("cp850 ibm850 oem850", b"\x9B", "ø"),
        ("cp437 437", b"\x9B", "¢"),
        ("cp1252 windows-1252 latin1 latin-1 iso-8859-1 iso8859_1", b"\xFC", "ü"),
        ("mac_roman macroman macintosh", b"\x9F", "ü"),
        ("gbk cp936 gb2312", b"\xD1\xA7", "学"),
    ] {
        for label in labels.split(' ') {
            assert_eq!(label.parse::<CodePage>().unwrap().decode(bytes).unwrap(), text, "{label}");
        }
    }
    assert_eq!(CodePage::common().count(), COMMON.len());
    assert!(
        ["utf-16", "cp1200", "klingon", ""].iter().all(|label| label.parse::<CodePage>().is_err())
    );
}
