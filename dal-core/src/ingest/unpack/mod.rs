//! Unpacking submissions. Files land under numbers, so no path of a user's ever reaches the filesystem.

mod budget;
mod compressed;
pub(super) mod dcp;
mod folder;
pub(super) mod kinds;
mod paths;
mod sink;
mod sniff;
mod tar;
#[cfg(test)]
mod tests;
mod zip;

use std::io::{BufRead, Seek};

use compressed::Streams;
pub use folder::submission;
pub(super) use folder::walk;
pub(super) use paths::{clean, folders_of};
pub(super) use sink::{Member, Sink, stored_name};
use sniff::Form;

use super::code_page::CodePage;
use super::ledger::{Part, Tally};
use super::{DepositOptions, Sip, packaging};
use crate::{Error, Mode, Result};

/// Reads a submission of `size` bytes, and gives its files with the ledger that accounts for it.
pub(super) fn unpack(
    mut file: impl BufRead + Seek,
    size: u64,
    deposit: &DepositOptions,
    mut sink: Sink,
) -> Result<Sip> {
    let name = deposit.file_name.as_str();
    let form = choose_form(&mut file, deposit, &mut sink)?;
    file.rewind().map_err(broken)?;
    sink.ledger.tallies = match form {
        None => vec![take_whole(file, size, deposit, &mut sink)?],
        Some(Form::Tar) => vec![tar::read(file, &mut sink)?.balanced(size)?],
        Some(Form::Zip) => vec![zip::read(file, &mut sink)?],
        Some(Form::Compressed(codec)) => {
            sink.leaves_in_place = false;
            let mut streams = Streams::new(file, codec);
            let inner = tar::read(std::io::BufReader::new(&mut streams), &mut sink)?;
            vec![streams.tally.balanced(size)?, inner]
        }
    };
    let is_folder = [packaging::FOLDER, packaging::OCFL].contains(&&*deposit.packaging);
    let ledger = &mut sink.ledger;
    let kind = if is_folder { "folder" } else { form.map_or("file", Form::name) };
    ledger.form = kind.into();

    let unexplained: u64 = ledger.tallies.iter().map(Tally::unexplained).sum();
    if unexplained > 0 {
        let place =
            if let Some(Form::Zip) = form { "outside its members" } else { "after its end" };
        ledger.doubt(format_args!(
            "the {kind} has {unexplained} bytes {place}, which could be more members"
        ));
    }
    if let Some(extension) = kinds::extension(name)
        && form.is_some()
        && !is_folder
        && !kinds::is_named_as_archive(name)
    {
        ledger
            .doubt(format_args!("it was unpacked as a {kind}, but a .{extension} may be one work"));
    }
    Ok(Sip { unpacked: form.is_some(), ..sink.finish()? })
}

/// `None` if it is to be kept as one file.
fn choose_form(
    file: &mut (impl BufRead + Seek),
    deposit: &DepositOptions,
    sink: &mut Sink,
) -> Result<Option<Form>> {
    let name = deposit.file_name.as_str();
    match deposit.packaging.as_str() {
        packaging::BINARY => Ok(None),
        packaging::FOLDER | packaging::OCFL => Ok(Some(Form::Tar)),
        packaging::ARCHIVE | packaging::BAGIT => match sniff::form(file, name)? {
            None => Err(Error::invalid("the submission is neither a zip nor a tar")),
            form => Ok(form),
        },
        _ => {
            let form = sniff::form(file, name)?;
            if form.is_none()
                && [".zip", ".tar", ".tgz"]
                    .iter()
                    .any(|end| name.to_ascii_lowercase().ends_with(end))
            {
                let says = "the submission is no zip, tar, gzipped tar or bzipped tar by its first bytes, so it is kept as one file";
                sink.ledger.warn("", says);
            }
            Ok(form.filter(|&form| !sniff::is_work(file, form, name, sink)))
        }
    }
}

fn take_whole(
    file: impl BufRead,
    size: u64,
    deposit: &DepositOptions,
    sink: &mut Sink,
) -> Result<Tally> {
    let name = sink.decoded(&deposit.file_name.to_bytes(), CodePage::decode_odd_parts)?;
    // A browser on Windows may send the whole path. In a code page a backslash can be part of a letter.
    let separators: &[u8] = if std::str::from_utf8(&name).is_ok() { b"/\\" } else { b"/" };
    let member = Member {
        path: name.rsplit(|byte| separators.contains(byte)).next().unwrap_or_default().into(),
        modified: deposit.modified.map(|time| time.as_nanosecond()),
        mode: deposit.mode.map(Mode::bits),
        offset: Some(0),
    };
    let mut tally = Tally::of("submission");
    tally.add(Part::Content, sink.add_stream(&member, size, file)?);
    tally.balanced(size)
}

/// What a reader of an archive file says, as a cause.
fn broken(error: std::io::Error) -> Error {
    match error.kind() {
        std::io::ErrorKind::UnexpectedEof => Error::invalid("the submission is cut short"),
        _ => Error::invalid(format!("the submission is damaged or cut short ({error})")),
    }
}
