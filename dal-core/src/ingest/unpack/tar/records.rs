//! What the members before a header say in its place: pax records, and GNU's long names.

use std::collections::BTreeMap;
use std::io::Read;

use tar::Header;

use super::super::sink::NANOSECONDS;
use super::{SECTOR, Tar};
use crate::{Error, Result};

/// The most bytes of them for one member. A resource fork can be among them.
const MAX_BYTES: u64 = 32 << 20;
const MAX_RECORDS: usize = 10_000;

pub(super) const SPARSE_MAP: &str = "GNU.sparse.map";

#[derive(Default)]
pub(super) struct Records {
    values: BTreeMap<String, Vec<u8>>,
    bytes: u64,
}

impl Records {
    pub(super) fn get(&self, key: &str) -> Option<&[u8]> {
        self.values.get(key).map(Vec::as_slice).filter(|value| !value.is_empty())
    }

    pub(super) fn text(&self, key: &str) -> Option<&str> {
        std::str::from_utf8(self.get(key)?).ok()
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = &str> {
        self.values.keys().map(String::as_str)
    }

    /// In nanoseconds. It is stated as seconds, with a fraction.
    pub(super) fn modified(&self) -> Option<i128> {
        let text = self.text("mtime")?;
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        let fraction = i128::from(format!("{fraction:0<9}").get(..9)?.parse::<u32>().ok()?);
        let whole = i128::from(whole.parse::<i64>().ok()?) * NANOSECONDS;
        Some(if text.starts_with('-') { whole - fraction } else { whole + fraction })
    }

    /// Each record is `<length> <key>=<value>\n`, and only its length tells where it ends.
    fn add_pax(&mut self, mut records: &[u8]) -> Option<()> {
        while records.first().is_some_and(|&byte| byte != 0) {
            let space = records.iter().position(|&byte| byte == b' ')?;
            let length = std::str::from_utf8(&records[..space]).ok()?.parse().ok()?;
            let pair = records.split_off(..length)?.get(space + 1..)?.strip_suffix(b"\n")?;
            let equals = pair.iter().position(|&byte| byte == b'=')?;
            let (key, value) = (String::from_utf8_lossy(&pair[..equals]), &pair[equals + 1..]);
            match &*key {
                // The oldest way to state a map repeats these two.
                "GNU.sparse.offset" | "GNU.sparse.numbytes" => self
                    .values
                    .entry(SPARSE_MAP.into())
                    .or_default()
                    .extend(value.iter().chain(b",")),
                _ if self.values.len() >= MAX_RECORDS => return None,
                _ => drop(self.values.insert(key.into(), value.into())),
            }
        }
        Some(())
    }
}

impl<R: Read> Tar<'_, R> {
    pub(super) fn read_records(&mut self, header: &Header, records: &mut Records) -> Result<()> {
        let size = header.entry_size().map_err(|_| self.damaged())?;
        records.bytes = records.bytes.saturating_add(size).saturating_add(SECTOR as u64);
        if records.bytes > MAX_BYTES {
            return Err(Error::invalid(format!(
                "the tar's headers for one member are past the limit of {} MiB",
                MAX_BYTES >> 20
            )));
        }
        let bytes = self.description(size)?;
        let name = || bytes.split(|&byte| byte == 0).next().unwrap_or_default().to_vec();
        match header.entry_type().as_byte() {
            b'L' => drop(records.values.insert("path".into(), name())),
            b'K' => drop(records.values.insert("linkpath".into(), name())),
            _ => records.add_pax(&bytes).ok_or_else(|| self.damaged())?,
        }
        Ok(())
    }
}
