//! What each file and folder of a submission is to its package, and its path there.

use std::collections::{BTreeSet, HashSet};

use crate::ingest::bag::{Layout, is_litter};
use crate::ingest::deposit::SUBMISSION;
use crate::ingest::sip::SipFolder;
use crate::ingest::{DepositInfo, FileRole, Sip, SipFile};
use crate::{Name, Result};

/// Where a zip from a Mac has the `._` files.
const MAC_FOLDER: &str = "__MACOSX/";

/// `listed` are the files that some manifest or list of checksums names.
pub(super) fn assign(sip: &mut Sip, layout: &Layout, listed: &HashSet<usize>) -> Result<()> {
    let submitted: BTreeSet<_> = sip.files.iter().map(|file| file.submitted.as_str()).collect();
    let mut places = Vec::new();
    for (at, file) in sip.files.iter().enumerate() {
        let path = file.submitted.as_str();
        let (role, path) = if !sip.unpacked || listed.contains(&at) || !is_litter(path) {
            place(layout, path).unwrap_or((FileRole::Tag, path))
        } else if file.has_fork {
            let beside = path.strip_prefix(MAC_FOLDER).filter(|beside| is_free(&submitted, beside));
            sip.ledger.note(path, "it is kept, since it has a resource fork");
            place(layout, beside.unwrap_or(path)).unwrap_or((FileRole::Tag, path))
        } else {
            sip.ledger.warn(path, "left out, as system files that no manifest lists");
            (FileRole::LeftOut, path)
        };
        places.push((role, path.parse()?));
    }
    sip.files.iter_mut().zip(places).for_each(|(file, place)| (file.role, file.path) = place);
    add_folders_of_litter(sip)?;

    for folder in &mut sip.folders {
        let path = format!("{}/", folder.submitted.as_str());
        let own = place(layout, &path).filter(|(_, own)| !own.is_empty() && !is_litter(&path));
        if own.is_none()
            && !is_litter(&path)
            && !layout.root.starts_with(&path)
            && !path.starts_with(&layout.root)
        {
            sip.ledger.warn(&path, "left out, as empty folders beside the bag");
        }
        let (role, own) = own.unwrap_or((FileRole::LeftOut, &path));
        (folder.role, folder.path) = (role, own.trim_end_matches('/').parse()?);
    }
    sip.top = layout.root.strip_suffix('/').map(str::parse).transpose()?;
    Ok(())
}

/// `None` for what lies outside the layout's root.
fn place<'a>(layout: &Layout, submitted: &'a str) -> Option<(FileRole, &'a str)> {
    let path = submitted.strip_prefix(&layout.root)?;
    Some(match path.strip_prefix("data/") {
        _ if !layout.is_bag => (FileRole::Payload, path),
        Some(path) => (FileRole::Payload, path),
        None => (FileRole::Tag, path),
    })
}

/// Whether a file can have this path beside the `taken` ones.
fn is_free(taken: &BTreeSet<&str>, path: &str) -> bool {
    let as_folder = format!("{path}/");
    let is_folder =
        taken.range(as_folder.as_str()..).next().is_some_and(|next| next.starts_with(&as_folder));
    !is_folder
        && !crate::ingest::unpack::folders_of(path).chain([path]).any(|path| taken.contains(path))
}

/// A folder that has no entry of its own, and holds only litter, is still a folder.
fn add_folders_of_litter(sip: &mut Sip) -> Result<()> {
    let left_out = sip.files_that_are(FileRole::LeftOut);
    let parents: BTreeSet<_> =
        left_out.filter_map(|file| Some(file.submitted.as_str().rsplit_once('/')?.0)).collect();
    let mut more = Vec::new();
    for parent in parents {
        if sip.folders.binary_search_by(|folder| folder.submitted.as_str().cmp(parent)).is_err() {
            more.push(SipFolder { submitted: parent.parse()?, ..SipFolder::default() });
        }
    }
    sip.folders.extend(more);
    sip.folders.sort_by(|one, other| one.submitted.cmp(&other.submitted));
    Ok(())
}

/// Adds the submission itself as a tag file, under its own name unless another has that.
pub(super) fn keep_original(sip: &mut Sip, deposit: &DepositInfo) -> Result<()> {
    let own = deposit.file_name.as_str().rsplit(['/', '\\']).next().unwrap_or_default();
    let is_plain = !matches!(own, "" | "." | "..") && own.len() <= 255;
    let tags = sip.files_that_are(FileRole::Tag).map(|file| file.path.as_str());
    let folders = sip.folders.iter().filter(|folder| folder.role == FileRole::Tag);
    let taken = tags.chain(folders.map(|folder| folder.path.as_str())).collect();
    let path: Name = match is_plain && is_free(&taken, own) {
        true => own.parse()?,
        false => format!("submission-{}", deposit.id).parse()?,
    };
    sip.files.push(SipFile {
        submitted: deposit.file_name.clone(),
        path,
        role: FileRole::Tag,
        stored: SUBMISSION.into(),
        size: deposit.size.unwrap_or(0),
        sha256: deposit.sha256.unwrap_or_default(),
        modified: deposit.modified,
        ..SipFile::default()
    });
    Ok(())
}
