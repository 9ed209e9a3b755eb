//! `validate`: finds the payload, checks all that the depositor stated of it, and reads its rights
//! and its description.

use std::{collections::HashMap, path::Path};

use async_trait::async_trait;

use super::checksums::Checks;
use super::{IngestService, Report, roles};
use crate::ingest::bag::{Algorithm, Layout};
use crate::ingest::disk::blocking;
use crate::ingest::{
    DepositInfo, FileRole, Right, Sip, SipFile, SipRef, description, packaging, rights,
};
use crate::{Error, Result, xml};

pub(super) struct Validate;

#[async_trait]
impl IngestService for Validate {
    async fn execute(&self, sip: &SipRef) -> Result<Report> {
        let (mut contents, own) = (sip.load_in_place().await?, sip.clone());
        if contents.ocfl.is_some() {
            return of_ocfl_version(own, contents).await;
        }
        if contents.ledger.keeps_original {
            // This may be a second run, after a crash.
            contents.files.retain(|file| !file.is_original());
        }
        let mut layout = Layout::of(&contents);
        if !contents.unpacked {
            layout = Layout { root: String::new(), is_bag: false };
        }
        let keeps_top = !layout.is_bag && is_part_of_item(sip, &layout.root).await?;
        let (contents, report) = blocking(move || {
            let mut report = match own.deposit.packaging.as_str() {
                packaging::DCP => check_stated_fixity(&contents, &own.folder)?,
                packaging::BAGIT if !layout.is_bag && !contents.ledger.is_open_ended => {
                    return Err(Error::invalid("it is not a bag: it has no bagit.txt"));
                }
                _ => {
                    let checks = Checks::make(&mut contents, &layout, &own.folder)?;
                    if keeps_top {
                        layout.root.clear();
                    }
                    roles::assign(&mut contents, &layout, &checks.listed())?;
                    checks.report(&mut contents)
                }
            };
            let has_payload = contents.files_that_are(FileRole::Payload).next().is_some();
            if !has_payload && !layout.is_bag && contents.entities.is_empty() {
                return Err(Error::invalid("the submission holds no file"));
            }
            if contents.ledger.keeps_original {
                roles::keep_original(&mut contents, &own.deposit)?;
            }
            report.warnings.extend(contents.ledger.take_warnings());
            contents.rights = rights_of(&contents, &own.deposit, &own.folder, &mut report)?;
            report.warnings.extend(description::read(&mut contents, &own.folder, &own.deposit));
            Ok((contents, report))
        })
        .await?;
        sip.save(contents).await.map(|()| report)
    }
}

/// Its files were checked as they were unpacked. No rights are read, so that moving in publishes nothing.
async fn of_ocfl_version(sip: SipRef, mut contents: Sip) -> Result<Report> {
    let own = sip.clone();
    let (contents, warnings) = blocking(move || {
        let warnings = description::read(&mut contents, &own.folder, &own.deposit);
        Ok((contents, warnings))
    })
    .await?;
    sip.save(contents).await?;
    let detail = "Each new file has the SHA-256 that it had when its OCFL object was validated.";
    Ok(Report { warnings, ..Report::new("fixity check", detail) })
}

/// A delta that holds only `scans/…` is not wrapped in a top folder if its item has a folder `scans`.
async fn is_part_of_item(sip: &SipRef, top: &str) -> Result<bool> {
    let deposit = &sip.deposit;
    if top.is_empty()
        || deposit.packaging == packaging::FOLDER
        || top.strip_suffix('/') == Some(&deposit.name)
    {
        return Ok(false);
    }
    let Some(item) = sip.ingest.items.item_named(&deposit.contractor, &deposit.name).await? else {
        return Ok(false);
    };
    let files = sip.ingest.items.files_of(&sip.ingest.items.packages(item.id).await?).await?;
    Ok(files.iter().any(|file| file.path.as_str().starts_with(top)))
}

fn check_stated_fixity(contents: &Sip, folder: &Path) -> Result<Report> {
    let by_entity: HashMap<_, _> =
        contents.files.iter().filter_map(|file| Some((file.entity.as_deref()?, file))).collect();
    let (mut checked, mut warnings) = (0, Vec::new());
    for (entity, file) in
        contents.entities.iter().filter_map(|entity| Some((entity, by_entity.get(entity.id())?)))
    {
        let (element, id) = (entity.element()?, entity.id());
        if let Some(stated) = element.field("size").filter(|stated| stated.parse() != Ok(file.size))
        {
            return Err(Error::invalid(format!(
                "File {id:?} has {} bytes, not the stated {stated}",
                file.size
            )));
        }
        for fixity in element.all("fixity") {
            let name = fixity.attribute("algorithm").unwrap_or_default();
            match Algorithm::named(name).map(|algorithm| algorithm.of(file, folder)).transpose()? {
                Some(found) if found.eq_ignore_ascii_case(fixity.text().trim()) => checked += 1,
                Some(found) => return Err(Error::invalid(format!("File {id:?} has the {name} {found}, not the stated fixity"))),
                None => warnings.push(format!("the fixity of File {id:?} was not checked, since its algorithm {name:?} is not known")),
            }
        }
    }
    Ok(Report {
        warnings,
        ..Report::new("fixity check", format!("All stated checksums match: {checked}."))
    })
}

/// The rights in its `premis.xml`. Where that cannot be told, nothing is granted.
fn rights_of(
    contents: &Sip,
    deposit: &DepositInfo,
    folder: &Path,
    report: &mut Report,
) -> Result<Option<Vec<Right>>> {
    let read = |file: &SipFile| {
        let stated = match file.size > xml::MAX_BYTES as u64 {
            true => {
                Err(Error::invalid(format!("it is past the limit of {} MiB", xml::MAX_BYTES >> 20)))
            }
            false => rights::read(&file.read(folder, file.size)?),
        };
        stated.map_err(|error| error.context(&file.path))
    };
    let all = contents
        .files_that_are(FileRole::Payload)
        .filter(|file| rights::is_premis(file.path.as_str()));
    let (own, deeper): (Vec<_>, Vec<_>) =
        all.partition(|file| rights::is_items_premis(file.path.as_str()));
    let misplaced = deeper.into_iter().find(|file| read(file).is_ok_and(|stated| stated.is_some()));
    report.warnings.extend(misplaced.map(|file| {
        format!("{} is in a subfolder, so it is not read as the item's rights. To use it, move it to the top", file.path)
    }));

    let mut stated = own.iter().map(|file| read(file)).collect::<Result<Vec<_>>>()?;
    stated.dedup();
    match (&own[..], stated.pop()) {
        ([first, .., last], _) if !stated.is_empty() => {
            Err(Error::invalid(format!("{} and {} state different rights", first.path, last.path)))
        }
        (_, Some(Some(rights))) => Ok(Some(rights)),
        ([], _) if misplaced.is_none() || deposit.publish.is_some() => Ok(None),
        _ => {
            let nobody = "no premis.xml at the top of the item has a <rightsGranted>. To be safe, nothing is published";
            report.warnings.extend(deposit.publish.is_none().then(|| nobody.into()));
            Ok(Some(Vec::new()))
        }
    }
}
