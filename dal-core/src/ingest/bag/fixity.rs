//! The checksums that depositors state.

use std::path::Path;

use sha2::digest::DynDigest;
use sha2::digest::consts::{U20, U48};

use crate::Result;
use crate::ingest::SipFile;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Algorithm {
    Md5,
    Sha1,
    Sha224,
    Sha256,
    Sha384,
    Sha512,
    Sha512Half,
    /// With the bits of its digest, as for the next.
    Sha3(u16),
    Blake2b(u16),
    Blake2s,
}

impl Algorithm {
    /// In any case, with or without a hyphen.
    pub(crate) fn named(name: &str) -> Option<Self> {
        Some(match name.trim().to_ascii_lowercase().replace(['-', '_', '/'], "").as_str() {
            "md5" => Self::Md5,
            "sha1" => Self::Sha1,
            "sha224" => Self::Sha224,
            "sha256" => Self::Sha256,
            "sha384" => Self::Sha384,
            "sha512" => Self::Sha512,
            "sha512256" => Self::Sha512Half,
            "sha3224" => Self::Sha3(224),
            "sha3256" => Self::Sha3(256),
            "sha3384" => Self::Sha3(384),
            "sha3512" => Self::Sha3(512),
            "blake2b" | "blake2b512" | "b2" => Self::Blake2b(512),
            "blake2b160" => Self::Blake2b(160),
            "blake2b256" => Self::Blake2b(256),
            "blake2b384" => Self::Blake2b(384),
            "blake2s" | "blake2s256" => Self::Blake2s,
            _ => return None,
        })
    }

    /// Those whose checksums have so many hex digits, the usual one first.
    pub(crate) fn with_digits(digits: usize) -> impl Iterator<Item = Self> {
        let usual = [Self::Md5, Self::Sha1, Self::Sha224, Self::Sha256, Self::Sha384, Self::Sha512];
        let all = (usual.into_iter())
            .chain([160, 256, 384, 512].map(Self::Blake2b))
            .chain([224, 256, 384, 512].map(Self::Sha3))
            .chain([Self::Blake2s, Self::Sha512Half]);
        all.filter(move |algorithm| algorithm.digits() == digits)
    }

    pub(crate) fn digits(self) -> usize {
        2 * self.hasher().output_size()
    }

    pub(crate) fn hasher(self) -> Box<dyn DynDigest + Send> {
        match self {
            Self::Md5 => Box::new(md5::Md5::default()),
            Self::Sha1 => Box::new(sha1::Sha1::default()),
            Self::Sha224 => Box::new(sha2::Sha224::default()),
            Self::Sha256 => Box::new(sha2::Sha256::default()),
            Self::Sha384 => Box::new(sha2::Sha384::default()),
            Self::Sha512 => Box::new(sha2::Sha512::default()),
            Self::Sha512Half => Box::new(sha2::Sha512_256::default()),
            Self::Sha3(224) => Box::new(sha3::Sha3_224::default()),
            Self::Sha3(256) => Box::new(sha3::Sha3_256::default()),
            Self::Sha3(384) => Box::new(sha3::Sha3_384::default()),
            Self::Sha3(_) => Box::new(sha3::Sha3_512::default()),
            Self::Blake2b(160) => Box::new(blake2::Blake2b::<U20>::default()),
            Self::Blake2b(256) => Box::new(blake2::Blake2b256::default()),
            Self::Blake2b(384) => Box::new(blake2::Blake2b::<U48>::default()),
            Self::Blake2b(_) => Box::new(blake2::Blake2b512::default()),
            Self::Blake2s => Box::new(blake2::Blake2s256::default()),
        }
    }

    /// In lower-case hex.
    pub(crate) fn of_bytes(self, bytes: &[u8]) -> String {
        let mut hasher = self.hasher();
        hasher.update(bytes);
        const_hex::encode(hasher.finalize())
    }

    /// The checksum, in lower-case hex, of a file of the SIP in `folder`.
    pub(crate) fn of(self, file: &SipFile, folder: &Path) -> Result<String> {
        if self == Self::Sha256 {
            return Ok(file.sha256.to_string());
        }
        let (mut hasher, mut opened) = (self.hasher(), file.open(folder)?);
        loop {
            match opened.next_chunk()? {
                chunk if chunk.is_empty() => return Ok(const_hex::encode(hasher.finalize())),
                chunk => hasher.update(&chunk),
            }
        }
    }
}
