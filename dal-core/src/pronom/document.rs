//! A signature file of either kind, gzipped or not.

use std::io::Read;

use super::binary::Binary;
use super::container::Containers;
use crate::{Error, Result, xml};

/// The longest file, unpacked. PRONOM's has under 4 MiB.
pub(crate) const MAX_BYTES: usize = 32 << 20;

pub(crate) enum Document {
    Binary(u32, Binary),
    Container(u32, Containers),
}

impl Document {
    /// The XML itself.
    pub(crate) fn unpacked(bytes: &[u8]) -> Result<Vec<u8>> {
        let mut xml = Vec::new();
        let file: Box<dyn Read> = match bytes {
            [0x1F, 0x8B, ..] => Box::new(flate2::read::MultiGzDecoder::new(bytes)),
            _ => Box::new(bytes),
        };
        let read = file.take(MAX_BYTES as u64 + 1).read_to_end(&mut xml);
        read.map_err(|error| {
            Error::invalid(format!("its gzip is damaged or cut short ({error})"))
        })?;
        if xml.len() > MAX_BYTES {
            let most = MAX_BYTES >> 20;
            return Err(Error::invalid(format!("a signature file has at most {most} MiB")));
        }
        Ok(xml)
    }

    pub(crate) fn read(xml: &[u8]) -> Result<Self> {
        let root =
            xml::parse(xml).map_err(|error| error.context("it is no DROID signature file"))?;
        let version = |name| {
            let stated = root.attribute(name).and_then(|text| text.trim().parse().ok());
            stated.ok_or_else(|| Error::invalid(format!("its {name} is not stated as a number")))
        };
        let document = match root.local_name() {
            "FFSignatureFile" => Self::Binary(version("Version")?, Binary::read(&root)),
            "ContainerSignatureMapping" => {
                Self::Container(version("signatureVersion")?, Containers::read(&root))
            }
            other => {
                return Err(Error::invalid(format!(
                    "it is no DROID signature file: its root is <{other}>, and neither \
                     <FFSignatureFile> nor <ContainerSignatureMapping>"
                )));
            }
        };
        match document.counts() {
            (0, _) => Err(Error::invalid("it has no signature that can be used")),
            _ => Ok(document),
        }
    }

    pub(crate) fn version(&self) -> u32 {
        let (Self::Binary(version, _) | Self::Container(version, _)) = self;
        *version
    }

    /// How many signatures it has, and how many more that were not understood.
    pub(crate) fn counts(&self) -> (usize, usize) {
        match self {
            Self::Binary(_, own) => (own.signatures.len(), own.skipped),
            Self::Container(_, own) => (own.signatures.len(), own.skipped),
        }
    }
}
