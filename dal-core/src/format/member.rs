//! Tar members. Each has exactly one valid header, so a damaged one can be told and made again.

use bytes::Bytes;
use jiff::Timestamp;
use tar::EntryType;

use crate::ContainerId;

/// Tar's unit: every header and every padded content is a multiple of it.
pub(crate) const SECTOR: u64 = 512;

/// The zeros that end a tar.
pub(crate) const END_MARKER: u64 = 2 * SECTOR;

/// The folder of the journal members.
pub(crate) const JOURNALS: &str = "dal/journal/";

/// The largest number that a ustar field of 11 octal digits holds.
const USTAR_MAX: u64 = (1 << 33) - 1;

static ZEROS: [u8; END_MARKER as usize] = [0; END_MARKER as usize];

pub(crate) fn padded(size: u64) -> u64 {
    size.div_ceil(SECTOR).saturating_mul(SECTOR)
}

/// The zeros that follow content of `size` bytes.
pub(crate) fn padding(size: u64) -> Bytes {
    Bytes::from_static(&ZEROS[..(padded(size) - size) as usize])
}

pub(crate) fn end_marker() -> Bytes {
    Bytes::from_static(&ZEROS)
}

/// A whole regular file: header, content and padding.
pub(crate) fn file(
    container: ContainerId,
    path: &str,
    time: Timestamp,
    content: Bytes,
) -> Vec<Bytes> {
    let size = content.len() as u64;
    vec![file_header(container, path, time, size), content, padding(size)]
}

pub(crate) fn file_header(container: ContainerId, path: &str, time: Timestamp, size: u64) -> Bytes {
    encode(container, path, EntryType::Regular, seconds(time), size)
}

pub(crate) fn folder(container: ContainerId, path: &str, time: Timestamp) -> Bytes {
    encode(container, path, EntryType::Directory, seconds(time), 0)
}

/// The three sectors before a file of any size: a pax member with the size, then its own header.
pub(crate) fn pax_headers(container: ContainerId, path: &str, time: Timestamp, size: u64) -> Bytes {
    // A pax record starts with its own length, which 20 digits of size make a constant.
    let record = format!("29 size={size:020}\n");
    let length = record.len() as u64;
    let pax = encode(container, "dal/pax", EntryType::XHeader, seconds(time), length);
    let header = file_header(container, path, time, if size > USTAR_MAX { 0 } else { size });
    [pax, record.into(), padding(length), header].concat().into()
}

/// The size in the second of those sectors.
pub(crate) fn pax_size(sector: &[u8]) -> Option<u64> {
    std::str::from_utf8(sector.strip_prefix(b"29 size=")?.get(..20)?).ok()?.parse().ok()
}

/// The file name and the size in a ustar header of any container.
pub(crate) fn peek(sector: &[u8]) -> Option<(String, u64)> {
    let header = tar::Header::from_byte_slice(sector.get(..SECTOR as usize)?);
    let path = header.as_ustar()?.path_bytes();
    let name = path.rsplit(|&byte| byte == b'/').next()?;
    Some((String::from_utf8_lossy(name).into(), header.entry_size().ok()?))
}

/// GNU tar warns of a time of zero.
fn seconds(time: Timestamp) -> u64 {
    time.as_second().clamp(1, USTAR_MAX as i64) as u64
}

fn encode(container: ContainerId, path: &str, kind: EntryType, mtime: u64, size: u64) -> Bytes {
    let mut header = tar::Header::new_ustar();
    let name = format!("{container}/{path}");
    // Paths are ids and fixed words, which always fit the 100 bytes.
    header.as_old_mut().name.iter_mut().zip(name.bytes()).for_each(|(to, byte)| *to = byte);
    header.set_entry_type(kind);
    header.set_mode(if kind.is_dir() { 0o755 } else { 0o644 });
    header.set_uid(0);
    header.set_gid(0);
    header.set_mtime(mtime);
    header.set_size(size);
    header.set_cksum();
    Bytes::copy_from_slice(header.as_bytes())
}

/// An intact header.
#[derive(Debug)]
pub(crate) struct Header {
    /// The path within the bag.
    pub(crate) path: String,
    pub(crate) size: u64,
    pub(crate) kind: EntryType,
}

impl Header {
    /// `None` unless `sector` is, to the bit, a header that this format writes for `container`.
    pub(crate) fn parse(container: ContainerId, sector: &[u8]) -> Option<Self> {
        let header = tar::Header::from_byte_slice(sector.get(..SECTOR as usize)?);
        let name = header.as_old().name.split(|&byte| byte == 0).next()?;
        let (folder, path) = std::str::from_utf8(name).ok()?.split_once('/')?;
        if folder.parse::<ContainerId>().ok()? != container {
            return None;
        }
        let (kind, size) = (header.entry_type(), header.entry_size().ok()?);
        let intact =
            encode(container, path, kind, header.mtime().ok()?, size) == header.as_bytes()[..];
        (intact && size <= USTAR_MAX).then(|| Self { path: path.into(), size, kind })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ID: &str = "0199f3a0-0000-7000-8000-000000000001";

    #[test]
    fn every_flipped_bit_of_a_header_shows() {
        let id = ID.parse().unwrap();
        let header = file_header(id, "data/x", Timestamp::UNIX_EPOCH, 1234);
        assert_eq!(Header::parse(id, &header).unwrap().size, 1234);
        for bit in 0..512 * 8 {
            let mut flipped = header.to_vec();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert!(Header::parse(id, &flipped).is_none(), "bit {bit}");
        }
    }

    /// Stored headers are judged against these bytes, so a new version of the tar crate must not
    /// change them.
    #[test]
    fn headers_keep_their_bytes() {
        let header = file_header(ID.parse().unwrap(), "a", Timestamp::from_second(8).unwrap(), 9);
        let fields: Vec<_> =
            header.split(|&byte| byte == 0).filter(|field| !field.is_empty()).collect();
        let fields = String::from_utf8(fields.join(&b' ')).unwrap();
        assert_eq!(
            fields,
            format!("{ID}/a 0000644 0000000 0000000 00000000011 00000000010 0011661 0 ustar 00")
        );
    }

    #[test]
    fn a_size_past_8_gib_is_read_by_tar() {
        let headers = pax_headers(ID.parse().unwrap(), "data/x", Timestamp::UNIX_EPOCH, 9 << 30);
        assert_eq!(pax_size(&headers[512..]), Some(9 << 30));
        let mut archive = tar::Archive::new(&headers[..]);
        assert_eq!(archive.entries().unwrap().next().unwrap().unwrap().size(), 9 << 30);
    }
}
