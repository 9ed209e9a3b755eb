//! What is known of a file's format.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::words;

words! {
    /// What a format was told by.
    Basis {
        /// A signature of the file's bytes.
        Signature = "signature",
        /// A signature of the members of a zip or an OLE2 file.
        Container = "container",
        /// Its first bytes are text, and nothing tells more.
        Text = "text",
        /// Its name's extension alone, so it is a guess.
        Extension = "extension",
    }
}

/// Which of PRONOM's signature files were used. With neither, only media types are told.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct SignatureVersions {
    /// How often the store had been told to forget its signature files. A later result outranks an earlier.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub resets: u32,
    /// The version of the binary signatures.
    pub binary: Option<u32>,
    /// The version of the container signatures.
    pub container: Option<u32>,
}

fn is_zero(number: &u32) -> bool {
    *number == 0
}

impl fmt::Display for SignatureVersions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.binary, self.container) {
            (None, _) => write!(f, "no signatures"),
            (Some(binary), None) => write!(f, "PRONOM signatures {binary}"),
            (Some(binary), Some(container)) => {
                write!(f, "PRONOM signatures {binary} and container signatures {container}")
            }
        }
    }
}

/// What one look at a file found its format to be.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default)]
#[non_exhaustive]
pub struct Identification {
    /// PRONOM's id of the format, such as `fmt/353`. `None` if it is unknown.
    pub puid: Option<String>,
    /// The format's name and version.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub format_name: Option<String>,
    /// The format's media type, or else the one that the first bytes tell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub media_type: Option<String>,
    /// What the format was told by.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub basis: Option<Basis>,
    /// The name's extension contradicts the content.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub wrong_extension: bool,
    /// Other formats that match as well or, where none does, those that have the extension.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub also_possible: Vec<String>,
    /// The file took more work than one may, so some signatures were not tried.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub incomplete: bool,
    /// The signatures that were used.
    pub signatures: SignatureVersions,
}

impl Identification {
    /// Whether only the name's extension speaks for the format.
    pub fn is_guess(&self) -> bool {
        self.basis == Some(Basis::Extension)
    }

    /// What a person should know beside the format, in a few words each.
    pub fn remarks(&self) -> Vec<String> {
        let others = match self.puid {
            Some(_) => "it also matches",
            None => "its extension is that of",
        };
        let remarks = [
            (self.is_guess(), "a guess by its extension".into()),
            (self.wrong_extension, "its extension contradicts its content".into()),
            (!self.also_possible.is_empty(), format!("{others} {}", self.also_possible.join(", "))),
            (self.incomplete, "not all signatures were tried".into()),
        ];
        remarks.into_iter().filter_map(|(holds, remark)| holds.then_some(remark)).collect()
    }
}

impl fmt::Display for Identification {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let media_type = self.media_type.as_deref().unwrap_or("no media type");
        match (&self.puid, &self.format_name) {
            (Some(puid), Some(name)) => write!(f, "{puid}, {name} ({media_type})")?,
            _ if self.signatures.binary.is_some() => write!(f, "unknown to PRONOM ({media_type})")?,
            _ => write!(f, "{media_type}")?,
        }
        self.remarks().iter().try_for_each(|remark| write!(f, "; {remark}"))
    }
}
