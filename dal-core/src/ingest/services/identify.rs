//! `identify`: each file's media type and, where signatures are loaded, its format in PRONOM.

use std::collections::BTreeMap;
use std::path::Path;

use async_trait::async_trait;

use super::{IngestService, Report};
use crate::Result;
use crate::ingest::disk::{at, blocking};
use crate::ingest::{FileRole, Sip, SipFile, SipRef};
use crate::pronom::Signatures;

pub(super) struct Identify;

#[async_trait]
impl IngestService for Identify {
    async fn execute(&self, sip: &SipRef) -> Result<Report> {
        let (mut contents, folder) = (sip.load_in_place().await?, sip.folder.clone());
        let signatures = sip.ingest.signatures().await?;
        let (contents, report) = blocking(move || {
            for file in contents.files.iter_mut().filter(|file| file.role == FileRole::Payload) {
                identify(file, &folder, &signatures)?;
            }
            let report = report(&mut contents, &signatures);
            Ok((contents, report))
        })
        .await?;
        sip.save(contents).await.map(|()| report)
    }
}

/// `folder` is the SIP's.
pub(super) fn identify(file: &mut SipFile, folder: &Path, signatures: &Signatures) -> Result<()> {
    let mut opened = file.open(folder)?;
    let told = signatures.identify(&mut opened, file.size, file.path.as_str());
    let (found, media_type) = told.map_err(at(opened.path()))?;
    file.format = Some(media_type.into());
    file.identification = found.signatures.binary.map(|_| Box::new(found));
    Ok(())
}

fn report(contents: &mut Sip, signatures: &Signatures) -> Report {
    let mut counts = BTreeMap::<_, u64>::new();
    for file in contents.files.iter().filter(|file| file.role == FileRole::Payload) {
        let media_type = file.format.as_deref().unwrap_or_default();
        let label = match file.identification.as_deref() {
            None => media_type.into(),
            Some(found) => {
                if found.wrong_extension {
                    contents
                        .ledger
                        .warn(file.path.as_str(), "the extension contradicts the content");
                }
                let guess = if found.is_guess() { " as a guess by extension" } else { "" };
                format!("{} {media_type}{guess}", found.puid.as_deref().unwrap_or("unknown"))
            }
        };
        *counts.entry(label).or_default() += 1;
    }
    let counts: Vec<_> = counts.iter().map(|(label, count)| format!("{label} ({count})")).collect();
    let counts = if counts.is_empty() { "no files".into() } else { counts.join(", ") };
    let detail = match signatures.versions.binary {
        Some(_) => format!("By {}: {counts}.", signatures.versions),
        None => format!("By content: {counts}."),
    };
    Report {
        warnings: contents.ledger.take_warnings(),
        ..Report::new("format identification", detail)
    }
}
