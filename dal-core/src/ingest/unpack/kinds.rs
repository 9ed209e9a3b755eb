//! What first bytes and extensions say of a file.

/// Formats that are a zip or a tar, and one work.
const WORKS: &str = "3mf aab aar aasx apk asice asics bdoc box cbt cbz docm docx dotm dotx dwfx ear eln \
    epub fcstd fla gem ggb h5p idml ipa jar keras key kmz kra love mlx mscz mxl npz numbers nupkg odb \
    odf odg odm odp ods odt ora otg otp ots ott ova oxps oxt pages pbix potx ppsx pptm pptx procreate \
    qdpx qgz sb2 sb3 siard sketch slx sprite3 stw sxc sxi sxw twbx unitypackage usdz vsdx vsix wacz \
    war whl xlsb xlsm xlsx xltx xmind xpi xps";

/// Those that say no more than "an archive", of a kind that is unpacked.
const ARCHIVES: &str = "bz2 gnutar gtar gz gzip pax tar taz tb2 tbz tbz2 tgz ustar zip zipx";

/// An archive's mark, and where it is.
const MARKS: [(usize, &[u8], &str); 19] = [
    (0, b"PK\x03\x04", "zip"),
    (257, b"ustar", "tar"),
    (0, b"\x1F\x8B\x08", "gzip"),
    (4, b"1AY&SY", "bzip2"),
    (0, b"\xFD7zXZ\0", "xz"),
    (0, b"\x28\xB5\x2F\xFD", "zstd"),
    (0, b"7z\xBC\xAF\x27\x1C", "7z"),
    (0, b"Rar!\x1A\x07", "rar"),
    (0, b"\x04\x22\x4D\x18", "lz4"),
    (0, b"LZIP\x01", "lzip"),
    (0, b"\x5D\0\0\x80\0", "lzma"),
    (0, b"\x1F\x9D\x90", "compress"),
    (0, b"MSCF\0\0\0\0", "cab"),
    (0, b"070701", "cpio"),
    (0, b"070707", "cpio"),
    (2, b"-lh5-", "lha"),
    (0, b"SIT!\0", "StuffIt"),
    (0, b"StuffIt (c)", "StuffIt"),
    (0x8001, b"CD001", "ISO 9660"),
];

/// What follows a name's last dot. A number is none, and neither is the rest of a sentence.
pub(crate) fn extension(name: &str) -> Option<&str> {
    let (stem, end) = name.rsplit_once('.')?;
    let is_word = end.bytes().all(|byte| byte.is_ascii_alphanumeric());
    let has_letter = end.bytes().any(|byte| byte.is_ascii_alphabetic());
    (!stem.is_empty() && end.len() <= 12 && is_word && has_letter).then_some(end)
}

fn is_among(name: &str, extensions: &str) -> bool {
    extension(name)
        .is_some_and(|own| extensions.split(' ').any(|known| own.eq_ignore_ascii_case(known)))
}

pub(crate) fn is_named_as_work(name: &str) -> bool {
    is_among(name, WORKS)
}

pub(super) fn is_named_as_archive(name: &str) -> bool {
    is_among(name, ARCHIVES)
}

/// The kind of archive, or of compressed file, that starts so.
pub(super) fn of_archive(start: &[u8]) -> Option<&'static str> {
    let has = |(at, mark, _): &&(usize, &[u8], _)| {
        start.get(*at..).is_some_and(|rest| rest.starts_with(mark))
    };
    let marked = MARKS.iter().find(has).map(|(_, _, kind)| *kind);
    marked.or_else(|| super::tar::is_header(start).then_some("tar"))
}

/// Whether it is an AppleDouble file with a fork, and not only the Finder's notes.
pub(super) fn has_resource_fork(start: &[u8]) -> bool {
    const FORKS: [usize; 2] = [1, 2];
    /// macOS writes a fork of this length, with these words, where a file has none.
    const BLANK: (usize, &[u8]) = (286, b"This resource fork intentionally left blank");

    let ([0, 5, 0x16, 7 | 0, ..], Some((count, entries))) =
        (start, start.get(24..).and_then(<[u8]>::split_first_chunk))
    else {
        return false;
    };
    entries.as_chunks::<12>().0.iter().take(u16::from_be_bytes(*count).into()).any(|entry| {
        let [kind, offset, length] =
            [0, 1, 2].map(|at| u32::from_be_bytes(entry.as_chunks().0[at]) as usize);
        let says_blank =
            start.get(offset.saturating_add(16)..).is_some_and(|text| text.starts_with(BLANK.1));
        FORKS.contains(&kind) && length > 0 && !(length == BLANK.0 && says_blank)
    })
}
