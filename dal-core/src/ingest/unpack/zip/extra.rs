//! The extra fields of a zip's member.

use super::super::sink::NANOSECONDS;
use super::number;

pub(super) const ZIP64: u64 = 0x0001;
const NTFS: u64 = 0x000A;
const PKWARE_UNIX: u64 = 0x000D;
const EXTENDED_TIME: u64 = 0x5455;
const OLD_UNIX: u64 = 0x5855;
const UNICODE_PATH: u64 = 0x7075;

const SECONDS_FROM_1601_TO_1970: i128 = 11_644_473_600;

/// The content of the first field with this id.
pub(super) fn field(mut extra: &[u8], wanted: u64) -> Option<&[u8]> {
    loop {
        let head = extra.split_off(..4)?;
        let content = extra.split_off(..number(head, 2, 2) as usize)?;
        if number(head, 0, 2) == wanted {
            return Some(content);
        }
    }
}

/// The name in UTF-8, unless the member was renamed since that was written.
pub(super) fn unicode_path(extra: &[u8], name: &[u8]) -> Option<String> {
    let (content, mut crc) = (field(extra, UNICODE_PATH)?, flate2::Crc::new());
    crc.update(name);
    let path = content
        .get(5..)
        .filter(|path| !path.is_empty() && number(content, 1, 4) == u64::from(crc.sum()));
    String::from_utf8(path?.into()).ok()
}

/// In nanoseconds since 1970. Only the member's plain time tells the years after 2038 from those before 1970.
pub(super) fn modified(extra: &[u8], is_late: bool) -> Option<i128> {
    let windows = field(extra, NTFS).and_then(|content| field(content.get(4..)?, 1));
    let ticks = windows.map(|times| number(times, 0, 8)).filter(|&ticks| ticks > 0);
    let exact =
        ticks.map(|ticks| i128::from(ticks) * 100 - SECONDS_FROM_1601_TO_1970 * NANOSECONDS);

    let extended = field(extra, EXTENDED_TIME).filter(|content| number(content, 0, 1) & 1 == 1);
    let older = || field(extra, OLD_UNIX).or(field(extra, PKWARE_UNIX))?.get(4..8);
    let seconds = extended.and_then(|content| content.get(1..5)).or_else(older).map(|bytes| {
        let bits = number(bytes, 0, 4) as u32;
        if is_late { i128::from(bits) } else { i128::from(bits.cast_signed()) }
    });
    exact.or(seconds.map(|seconds| seconds * NANOSECONDS))
}
