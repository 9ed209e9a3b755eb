//! The signature files. They are facts, so every node and every rebuild has them.

use std::io::Read;
use std::sync::Arc;

use bytes::Bytes;
use flate2::{Compression, read::GzEncoder};
use serde::{Deserialize, Serialize};

use crate::ingest::Ingest;
use crate::ingest::disk::blocking;
use crate::pronom::{self, Document, Signatures};
use crate::store::NewFacts;
use crate::{Digest, Error, Result, SignatureVersions};

/// By `<resets before it>/<kind>/<the XML's digest>`. It is recorded after its pieces.
const FILE: &str = "signature-file";
/// By `<the gzip's digest>/<number>`: a piece of the gzip, in hex.
const PIECE: &str = "signature-piece";

/// By id: how many resets were before it.
const RESET: &str = "signature-reset";

const PIECE_BYTES: usize = 64 << 10;

const BINARY: &str = "binary";
const CONTAINER: &str = "container";

/// A signature file that the store keeps.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct SignatureFile {
    /// `binary` or `container`.
    pub kind: String,
    /// The version that it states.
    pub version: u32,
    /// The SHA-256 of its XML.
    pub sha256: Digest,
    /// How many of its signatures are used.
    pub signatures: usize,
    /// How many more were not understood.
    pub skipped: usize,
    /// The versions that the store uses now, which are the newest of each kind.
    pub in_use: SignatureVersions,
}

impl SignatureFile {
    /// The most bytes of one, unpacked: 32 MiB.
    pub const MAX_BYTES: usize = pronom::MAX_BYTES;
}

/// The greatest of a kind is in use.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Kept {
    version: u32,
    /// How many of its kind were there before, so that a mended file of one version wins.
    generation: usize,
    gzip: Digest,
}

#[derive(Default)]
pub(super) struct InUse {
    files: (u32, [Option<Kept>; 2]),
    signatures: Arc<Signatures>,
}

/// Signatures.
impl Ingest {
    /// Keeps one of DROID's signature files, binary or container, gzipped or not. The newest of each
    /// kind is used from then on. Loading a file again changes nothing.
    pub async fn load_signatures(&self, file: Bytes) -> Result<SignatureFile> {
        self.store.require_writable().await?;
        let (mut loaded, gzip) = blocking(move || {
            let xml = Document::unpacked(&file)?;
            let document = Document::read(&xml)?;
            let mut gzip = Vec::new();
            GzEncoder::new(&xml[..], Compression::default()).read_to_end(&mut gzip)?;
            Ok((describe(&document, &xml), gzip))
        })
        .await?;
        let resets = self.resets().await?;
        let key = format!("{resets}/{}/{}", loaded.kind, loaded.sha256);
        let known = self.store.facts::<Kept>(FILE).get(&key).await?;
        let generation = self.signature_files(resets, &loaded.kind).await?.len();
        let kept = Kept { version: loaded.version, generation, gzip: Digest::of(&gzip) };
        // The container with its pieces may have been lost.
        if self.gzip_of(known.as_ref().unwrap_or(&kept)).await?.is_none() {
            let mut pieces = NewFacts::default();
            for (number, piece) in gzip.chunks(PIECE_BYTES).enumerate() {
                pieces.add(
                    PIECE,
                    format_args!("{}/{number:04x}", kept.gzip),
                    &const_hex::encode(piece),
                );
            }
            self.store.record_facts(pieces).await?;
        }
        if known.is_none() {
            let mut file = NewFacts::default();
            file.add(FILE, key, &kept);
            self.store.record_facts(file).await?;
        }
        loaded.in_use = self.signature_versions().await?;
        Ok(loaded)
    }

    /// Takes every signature file out of use, so that one which states too high a version can be
    /// followed by the right one. Results stay until their objects are identified again.
    pub async fn reset_signatures(&self) -> Result<()> {
        let mut reset = NewFacts::default();
        reset.add(RESET, self.store.new_id::<uuid::Uuid>(), &self.resets().await?);
        self.store.record_facts(reset).await
    }

    /// Two histories that each reset once have done it once.
    async fn resets(&self) -> Result<u32> {
        Ok(self
            .store
            .facts::<u32>(RESET)
            .all("")
            .await?
            .into_iter()
            .max()
            .map_or(0, |before| before + 1))
    }

    /// The versions of the signatures in use.
    pub async fn signature_versions(&self) -> Result<SignatureVersions> {
        let (resets, files) = self.newest_files().await?;
        let [binary, container] = files.map(|file| Some(file?.version));
        Ok(SignatureVersions { resets, binary, container })
    }

    async fn signature_files(&self, resets: u32, kind: &str) -> Result<Vec<Kept>> {
        self.store.facts(FILE).all(&format!("{resets}/{kind}/")).await
    }

    async fn newest_files(&self) -> Result<(u32, [Option<Kept>; 2])> {
        let resets = self.resets().await?;
        let newest =
            async |kind| self.signature_files(resets, kind).await.map(|all| all.into_iter().max());
        Ok((resets, [newest(BINARY).await?, newest(CONTAINER).await?]))
    }

    /// `None` unless it is whole.
    async fn gzip_of(&self, file: &Kept) -> Result<Option<Vec<u8>>> {
        let pieces: Vec<String> = self.store.facts(PIECE).all(&format!("{}/", file.gzip)).await?;
        Ok(const_hex::decode(pieces.concat()).ok().filter(|gzip| Digest::of(gzip) == file.gzip))
    }

    /// They are read anew only when another file has become the newest.
    pub(crate) async fn signatures(&self) -> Result<Arc<Signatures>> {
        let files = self.newest_files().await?;
        let mut in_use = self.parts.formats.signatures.lock().await;
        if in_use.files != files {
            let mut signatures = Signatures::default();
            signatures.versions.resets = files.0;
            for file in files.1.iter().flatten() {
                let gzip = self.gzip_of(file).await?.ok_or_else(|| {
                    Error::other(format!(
                        "a part of the signature file of version {} is lost: run `dal formats load` again",
                        file.version
                    ))
                })?;
                signatures
                    .add(blocking(move || Document::read(&Document::unpacked(&gzip)?)).await?);
            }
            *in_use = InUse { files, signatures: Arc::new(signatures) };
        }
        Ok(in_use.signatures.clone())
    }
}

fn describe(document: &Document, xml: &[u8]) -> SignatureFile {
    let (signatures, skipped) = document.counts();
    SignatureFile {
        kind: if let Document::Binary(..) = document { BINARY } else { CONTAINER }.into(),
        version: document.version(),
        sha256: Digest::of(xml),
        signatures,
        skipped,
        in_use: SignatureVersions::default(),
    }
}
