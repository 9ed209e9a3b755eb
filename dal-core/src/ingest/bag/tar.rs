//! The headers of the tars that ingest writes. They are GNU's, which every reader takes for long
//! names and large files.

use tar::{EntryType, Header};

pub(crate) const END: &[u8] = &[0; 1024];

pub(crate) fn padding(size: u64) -> &'static [u8] {
    &END[..(size.wrapping_neg() % 512) as usize]
}

/// What a tar says of a member.
pub(crate) struct Head<'a> {
    pub(crate) path: &'a [u8],
    pub(crate) kind: EntryType,
    pub(crate) size: u64,
    pub(crate) mode: u32,
    /// Its modification time.
    pub(crate) seconds: i64,
}

impl Head<'_> {
    /// All that comes before the member's content.
    pub(crate) fn bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        if self.path.len() > 100 {
            bytes = extension(EntryType::GNULongName, &[self.path, &[0]].concat());
        }
        bytes.extend(self.header().as_bytes());
        bytes
    }

    /// The same, with a pax record for a time that is no whole second.
    pub(crate) fn with_exact_time(&self, nanoseconds: i128) -> Vec<u8> {
        let (whole, fraction) =
            (nanoseconds.abs() / 1_000_000_000, nanoseconds.abs() % 1_000_000_000);
        if fraction == 0 {
            return self.bytes();
        }
        // A record starts with its own length, which these widths make a constant.
        let sign = if nanoseconds < 0 { '-' } else { '0' };
        let record = format!("40 mtime={sign}{whole:019}.{fraction:09}\n");
        [extension(EntryType::XHeader, record.as_bytes()), self.bytes()].concat()
    }

    fn header(&self) -> Header {
        let mut header = Header::new_gnu();
        header.as_old_mut().name.iter_mut().zip(self.path).for_each(|(to, &byte)| *to = byte);
        header.set_entry_type(self.kind);
        header.set_mode(self.mode);
        header.set_uid(0);
        header.set_gid(0);
        match u64::try_from(self.seconds) {
            Ok(seconds) => header.set_mtime(seconds),
            // GNU's way for a time before 1970: two's complement, in all twelve bytes.
            Err(_) => header
                .as_old_mut()
                .mtime
                .copy_from_slice(&i128::from(self.seconds).to_be_bytes()[4..]),
        }
        header.set_size(self.size);
        header.set_cksum();
        header
    }
}

/// A member that says more of the next one.
fn extension(kind: EntryType, content: &[u8]) -> Vec<u8> {
    let size = content.len() as u64;
    let head = Head { path: b"././@LongLink", kind, size, mode: 0o644, seconds: 0 };
    [head.header().as_bytes(), content, padding(size)].concat()
}

/// An AIP must be the same bytes for ever, so a new version of the tar crate must not change these.
#[test]
fn headers_keep_their_bytes() {
    let path = "é".repeat(60);
    let head = Head {
        path: path.as_bytes(),
        kind: EntryType::Regular,
        size: 9 << 30,
        mode: 0o644,
        seconds: 8,
    };
    assert_eq!(
        crate::Digest::of(head.bytes()).to_string(),
        "a60983919396085fa6896466d427307d8276bdc3422f51f444987d88de922457"
    );
}
