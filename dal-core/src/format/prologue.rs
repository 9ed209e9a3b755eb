//! The members that every container starts with. Only the text of `README.txt` differs between releases.

use bytes::Bytes;

use super::cursor::File;
use super::member::{self, SECTOR};
use crate::error::unless_corrupt;
use crate::{ContainerId, Result};

const BAGIT: &str = "BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n";

const README: &[u8] = include_bytes!("README.txt");

/// Those of earlier releases, whose containers must still be found intact. They never change.
const EARLIER_READMES: [&[u8]; 1] = [include_bytes!("README-release-1.txt")];

/// Where the header of `README.txt` ends. It states the text's length, which tells the releases apart.
const README_HEADER_END: u64 = 3 * SECTOR;

fn with_readme(container: ContainerId, readme: &'static [u8]) -> Vec<Bytes> {
    let time = container.created();
    let mut chunks = member::file(container, "bagit.txt", time, BAGIT.into());
    chunks.extend(member::file(container, "README.txt", time, Bytes::from_static(readme)));
    chunks.push(member::folder(container, "data/", time));
    chunks
}

/// That of a container that is made now.
pub(crate) fn new(container: ContainerId) -> Vec<Bytes> {
    with_readme(container, README)
}

/// What `file` should start with, judging by the release that made it.
pub(crate) async fn of(container: ContainerId, file: &File) -> Result<Vec<u8>> {
    let start = unless_corrupt(file.bytes(0..README_HEADER_END).await)?.unwrap_or_default();
    let readme_header =
        |bytes: &[u8]| bytes.get(2 * SECTOR as usize..README_HEADER_END as usize).map(Vec::from);
    let mut earlier = EARLIER_READMES.iter().map(|readme| with_readme(container, readme).concat());
    let matching = earlier.find(|prologue| readme_header(prologue) == readme_header(&start));
    Ok(matching.unwrap_or_else(|| new(container).concat()))
}
