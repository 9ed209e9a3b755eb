//! One member of a tar.

use std::io::Read;

use tar::Header;

use super::super::paths::{clean, not_a_file, shown};
use super::super::sink::{Member, NANOSECONDS};
use super::Tar;
use super::records::Records;
use crate::ingest::code_page::CodePage;
use crate::ingest::ledger::Part;
use crate::{Error, Result};

/// The most bytes of the list of a folder's names that `tar -g` writes.
const MAX_LISTING: u64 = 256 << 20;

impl<R: Read> Tar<'_, R> {
    pub(super) fn read_member(
        &mut self,
        header: &Header,
        own: &Records,
        global: &Records,
    ) -> Result<()> {
        let raw = own
            .get("GNU.sparse.name")
            .or(own.get("path"))
            .map_or_else(|| header.path_bytes(), Into::into);
        let in_header = || Some(i128::from(header.mtime().ok()?.cast_signed()) * NANOSECONDS);
        let member = Member {
            path: self.sink.decoded(&raw, CodePage::decode_odd_parts)?,
            modified: own.modified().or(global.modified()).or_else(in_header),
            mode: header.mode().ok(),
            offset: None,
        };
        let kind = header.entry_type().as_byte();
        if kind == b'V' {
            self.sink.ledger.note("", format!("the tar has the label {}", shown(&member.path)));
            return self.sink.budget.spend(1, 0);
        }
        let size =
            own.text("size").map_or_else(|| header.entry_size().ok(), |size| size.parse().ok());
        let size = size.ok_or_else(|| self.damaged())?;
        self.note_attributes(&member, own)?;
        match kind {
            b'0' | b'7' | b'S'
                if let Some(map) = self.sparse_map(header, own, size, &member)? =>
            {
                self.tally.add(Part::Content, map.stored());
                self.sink.add_file(&member, map.size(), map.fill(&mut self.input))
            }
            b'0' if member.path.ends_with(b"/") && size == 0 => self.sink.add_folder(&member),
            b'0' | b'7' => {
                self.tally.add(Part::Content, size);
                let member = Member { offset: Some(self.position()), ..member };
                self.sink.add_file(&member, size, &mut self.input)
            }
            b'5' => self.add_listed_folder(&member, own.get("GNU.dumpdir").unwrap_or_default()),
            b'D' if size <= MAX_LISTING => {
                let listing = self.description(size)?;
                self.add_listed_folder(&member, &listing)
            }
            b'D' => Err(Error::invalid(format!(
                "the list of names in {} is past the limit of {} MiB",
                shown(&member.path),
                MAX_LISTING >> 20
            ))),
            // As for GNU tar, a link has no content whatever size it states.
            b'1' => {
                let target = own
                    .get("linkpath")
                    .map(Into::into)
                    .or(header.link_name_bytes())
                    .unwrap_or_default();
                let decoded = self.sink.code_page.and_then(|page| page.decode_odd_parts(&target));
                self.sink.add_hard_link(
                    &member,
                    decoded.as_ref().map_or(&target, |text| text.as_bytes()),
                )
            }
            b'2' => Err(not_a_file(&member.path, "a symlink")),
            b'M' => Err(Error::invalid(
                "the submission is one volume of a tar that has several: unpack them together, and deposit the folder",
            )),
            _ => Err(not_a_file(&member.path, "a device, a pipe or another special member")),
        }
    }

    /// An incremental tar lists what a folder held, and marks with `N` what it leaves to an earlier one.
    fn add_listed_folder(&mut self, member: &Member, listing: &[u8]) -> Result<()> {
        self.sink.add_folder(member)?;
        for name in listing.split(|&byte| byte == 0).filter_map(|entry| entry.strip_prefix(b"N")) {
            self.sink.budget.spend(1, 0)?;
            let path = clean(&[&member.path[..], name].join(&b'/'))?;
            self.sink.ledger.warn(
                path.as_str(),
                "the tar is incremental, and names files that it does not hold",
            );
        }
        Ok(())
    }

    fn note_attributes(&mut self, member: &Member, own: &Records) -> Result<()> {
        let is_attribute =
            |key: &&str| [".xattr.", ".acl.", ".selinux"].iter().any(|part| key.contains(part));
        let keys: Vec<_> =
            own.keys().filter(is_attribute).take(20).map(|key| shown(key.as_bytes())).collect();
        if !keys.is_empty() {
            let says = format!("its extended attributes are not kept: {}", keys.join(", "));
            self.sink.ledger.note(clean(&member.path)?.as_str(), says);
        }
        if own.keys().any(|key| key.ends_with("com.apple.ResourceFork")) {
            self.sink.ledger.doubt("the tar has resource forks among its headers");
        }
        Ok(())
    }
}
