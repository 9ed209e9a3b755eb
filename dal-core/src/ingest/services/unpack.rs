//! `unpack`: the submission's files go into the work area.

use std::{fs::File, io::BufReader, path::Path};

use async_trait::async_trait;
use bytesize::ByteSize;
use tokio::runtime::Handle;

use super::{IngestService, Report, files};
use crate::backend::reader_of;
use crate::ingest::disk::{self, at, blocking};
use crate::ingest::items::UNPACKING;
use crate::ingest::unpack::{self, Member, Sink, dcp};
use crate::ingest::{FileRole, Sip, SipFile, SipRef, bag, ocfl, packaging};
use crate::{Error, Result};

/// Where a package keeps the DCP document that it was deposited as.
const DOCUMENT: &str = "dcp.xml";

pub(super) struct Unpack;

#[async_trait]
impl IngestService for Unpack {
    async fn execute(&self, sip: &SipRef) -> Result<Report> {
        let own = sip.clone();
        let (contents, report) = blocking(move || {
            disk::remove(&own.folder.join("data"))?;
            if own.deposit.packaging == packaging::DCP {
                of_document(&own)
            } else {
                of_package(&own)
            }
        })
        .await?;
        sip.save(contents).await.map(|()| report)
    }
}

/// The submission is checked beside its unpacking, and nothing of that counts unless it is sound.
fn of_package(sip: &SipRef) -> Result<(Sip, Report)> {
    let path = sip.submission();
    let (measured, unpacked) = std::thread::scope(|scope| {
        let measuring = scope.spawn(|| disk::measure(&path));
        let unpacked = take_apart(sip, &path);
        (measuring.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)), unpacked)
    });
    if Some(measured?.1) != sip.deposit.sha256 {
        return Err(Error::corrupt(
            "the submission has changed in the work area: deposit it again",
        ));
    }
    unpacked
}

fn take_apart(sip: &SipRef, path: &Path) -> Result<(Sip, Report)> {
    let (deposit, size) = (&sip.deposit, path.metadata().map_err(at(path))?.len());
    let read = |code_page| {
        let sink = Sink::new(&sip.folder, &sip.ingest.parts.limits, size)
            .reading_names_in(code_page)
            .leaving_in_place(sip.meets_only_built_in_services());
        unpack::unpack(
            BufReader::with_capacity(64 << 10, File::open(path).map_err(at(path))?),
            size,
            deposit,
            sink,
        )
    };
    let mut contents = read(deposit.code_page()?)?;
    if let Some(code_page) = bag::code_page_of_names(&contents.files, &sip.folder)? {
        disk::remove(&sip.folder.join("data"))?;
        contents = read(Some(code_page))?;
        let says = format!(
            "the names are not UTF-8, and were read as {code_page}, in which they match the bag's manifest"
        );
        contents.ledger.warn("", says);
    }
    if deposit.packaging == packaging::OCFL {
        ocfl::received::arrange(&mut contents, &sip.folder, &sip.ingest.parts.limits)?;
        contents.ledger.form = "OCFL version".into();
    }
    let (count, size) =
        (files(contents.files.len()), ByteSize(contents.files.iter().map(|file| file.size).sum()));
    let detail =
        format!("Took {count} ({size}) from the {} {}.", contents.ledger.form, deposit.file_name);
    let warnings = contents.ledger.take_warnings();
    Ok((contents, Report { warnings, ..Report::new(UNPACKING, detail) }))
}

fn of_document(sip: &SipRef) -> Result<(Sip, Report)> {
    let document = std::fs::read(sip.submission()).map_err(at(&sip.submission()))?;
    let ((entities, wanted), mut sink) =
        (dcp::read(&document)?, Sink::new(&sip.folder, &sip.ingest.parts.limits, 0));
    let mut sizes = std::collections::HashMap::new();
    for SipFile { path, sha256, entity, .. } in wanted {
        let upload =
            Handle::current().block_on(sip.ingest.open_upload(&sip.deposit.contractor, sha256))?;
        let file = sink.add_upload(
            &Member::at(path.to_bytes()),
            sizes.get(&sha256).copied(),
            reader_of(upload),
        )?;
        sizes.insert(sha256, file.size);
        if file.sha256 != sha256 {
            return Err(Error::corrupt(format!(
                "the upload of {path} has changed in the work area: upload it again"
            )));
        }
        file.entity = entity;
    }
    let mut contents = sink.finish()?;
    contents.ledger.form = "DCP document".into();
    let warnings = contents.ledger.take_warnings();
    let detail = format!(
        "Took {} entities from a DCP document, and {} from uploads.",
        entities.len(),
        files(contents.files.len())
    );
    let (path, size, sha256) = (
        DOCUMENT.parse::<crate::Name>()?,
        document.len() as u64,
        sip.deposit.sha256.unwrap_or_default(),
    );
    let stored = crate::ingest::deposit::SUBMISSION.into();
    contents.files.push(SipFile {
        submitted: path.clone(),
        path,
        role: FileRole::Tag,
        stored,
        size,
        sha256,
        ..SipFile::default()
    });
    contents.entities = entities;
    Ok((contents, Report { warnings, ..Report::new(UNPACKING, detail) }))
}
