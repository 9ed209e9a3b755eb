//! The readers, on mutations of sound archives and on archives that are too large to make.

use std::io::{self, BufReader, Cursor, Read, SeekFrom, Write};

use super::*;
use crate::fuzz::fuzz;
use crate::ingest::Limits;

fn unpacked(bytes: &[u8]) -> Result<Sip> {
    let (folder, options) =
        (tempfile::tempdir().unwrap(), DepositOptions::of_file("a.zip".parse()?));
    // With no size of its own, it may unpack only to the least that any submission may.
    let sink = Sink::new(folder.path(), &Limits::default(), 0);
    unpack(Cursor::new(bytes), bytes.len() as u64, &options, sink)
}

fn is_unpacked(bytes: &[u8]) -> bool {
    unpacked(bytes).is_ok_and(|sip| sip.unpacked)
}

fn sample_tar() -> Vec<u8> {
    let (mut builder, mut header) = (::tar::Builder::new(Vec::new()), ::tar::Header::new_gnu());
    let mut add = |path: &str, records: &[(&str, &str)], content: &[u8]| {
        header.set_size(content.len() as u64);
        builder
            .append_pax_extensions(records.iter().map(|(key, value)| (*key, value.as_bytes())))
            .unwrap();
        builder.append_data(&mut header, path, content).unwrap();
    };
    add("a", &[("mtime", "-1.5"), ("path", "a\nb"), ("size", "4")], b"text");
    add(&("long/".repeat(30) + "b"), &[], b"text");
    add("c", &[("GNU.sparse.size", "90"), ("GNU.sparse.map", "1,2,80,2")], b"text");
    let map_first = [&b"1\n7\n4\n"[..], &[0; 506], b"text"].concat();
    add("d", &[("GNU.sparse.major", "1"), ("GNU.sparse.realsize", "20")], &map_first);
    builder.into_inner().unwrap()
}

/// Otherwise hardly any mutation of a header would get past its checksum.
fn with_right_checksums(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for sector in bytes
        .as_chunks_mut::<512>()
        .0
        .iter_mut()
        .filter(|sector| sector[257..].starts_with(b"ustar"))
    {
        let mut header = ::tar::Header::from_byte_slice(sector).clone();
        header.set_cksum();
        *sector = *header.as_bytes();
    }
    bytes
}

#[test]
fn fuzzed_tars_are_read_or_refused() {
    fuzz(&sample_tar(), |bytes| is_unpacked(&with_right_checksums(bytes)));
}

#[test]
fn a_fuzzed_gzipped_tar_is_refused_or_has_all_of_its_files() {
    let gzipped = |bytes: &[u8]| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
    };
    let tar = sample_tar();
    fuzz(&[gzipped(&tar[..2048]), gzipped(&tar[2048..]), vec![0; 9]].concat(), |bytes| {
        let Some(sip) = unpacked(bytes).ok().filter(|sip| sip.unpacked) else { return false };
        assert!(sip.files.len() == 4 || sip.ledger.is_open_ended);
        true
    });
}

#[test]
fn a_fuzzed_zip_is_refused_or_has_all_of_its_files() {
    let mut writer = ::zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, large) in [("a", false), ("b/é", true)] {
        writer
            .start_file(name, ::zip::write::SimpleFileOptions::default().large_file(large))
            .unwrap();
        writer.write_all(&[7; 99]).unwrap();
    }
    fuzz(&writer.finish().unwrap().into_inner(), |bytes| {
        let Some(sip) = unpacked(bytes).ok().filter(|sip| sip.unpacked) else { return false };
        let whole = sip.files.iter().filter(|file| file.sha256 == crate::Digest::of([7; 99]));
        assert!(whole.count() == 2 || sip.ledger.keeps_original);
        true
    });
}

/// A file that is zeros but for a few stretches.
struct Holey {
    stretches: Vec<(u64, Vec<u8>)>,
    size: u64,
    at: u64,
}

impl Read for Holey {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = (buffer.len() as u64).min(self.size.saturating_sub(self.at));
        buffer[..length as usize].fill(0);
        for (start, bytes) in &self.stretches {
            let shared = self.at.max(*start)..(self.at + length).min(start + bytes.len() as u64);
            shared.for_each(|at| buffer[(at - self.at) as usize] = bytes[(at - start) as usize]);
        }
        self.at += length;
        Ok(length as usize)
    }
}

impl Seek for Holey {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.at = match to {
            SeekFrom::Start(at) => at,
            SeekFrom::End(by) => self.size.wrapping_add_signed(by),
            SeekFrom::Current(by) => self.at.wrapping_add_signed(by),
        };
        Ok(self.at)
    }
}

/// Stored members of zeros with no Zip64, so that every number is cut to 32 bits.
fn wrapped_zip(members: &[(&str, u64, u32)]) -> Holey {
    let (mut stretches, mut list, mut at) = (Vec::new(), Vec::new(), 0u64);
    for &(name, size, crc) in members {
        let (low, lengths) = ((size as u32).to_le_bytes(), [name.len() as u8, 0, 0, 0]);
        let common =
            [&[20, 0, 0, 0, 0, 0, 0, 0, 33, 0][..], &crc.to_le_bytes(), &low, &low, &lengths]
                .concat();
        list.extend(
            [
                b"PK\x01\x02\x14\0",
                &common[..],
                &[0; 10],
                &(at as u32).to_le_bytes(),
                name.as_bytes(),
            ]
            .concat(),
        );
        stretches.push((at, [b"PK\x03\x04", &common[..], name.as_bytes()].concat()));
        at += 30 + name.len() as u64 + size;
    }
    let (count, places) =
        ([members.len() as u8, 0], [list.len() as u32, at as u32].map(u32::to_le_bytes));
    let end =
        [&list[..], b"PK\x05\x06\0\0\0\0", &count, &count, &places.concat(), &[0; 2]].concat();
    let size = at + end.len() as u64;
    stretches.push((at, end));
    Holey { stretches, size, at: 0 }
}

#[test]
#[ignore = "writes 4 GiB"]
fn a_zip_whose_sizes_and_offsets_wrap_at_4_gib_is_read_whole() {
    let crc_of_zeros = |size: u64| {
        let (mut crc, block) = (flate2::Crc::new(), vec![0; 1 << 20]);
        (0..size >> 20).for_each(|_| crc.update(&block));
        crc.update(&block[..size as usize % block.len()]);
        crc.sum()
    };
    let members = [("first", 3), ("large", (4 << 30) + 5), ("last", 7)];
    let zip = wrapped_zip(&members.map(|(name, size)| (name, size, crc_of_zeros(size))));
    let (folder, size) = (tempfile::tempdir().unwrap(), zip.size);
    let sink = Sink::new(folder.path(), &Limits::default(), size);
    let options = DepositOptions::of_file("a.zip".parse().unwrap());
    let sip = unpack(BufReader::with_capacity(1 << 16, zip), size, &options, sink).unwrap();
    let found: Vec<_> = sip.files.iter().map(|file| (file.path.as_str(), file.size)).collect();
    assert_eq!((found, sip.ledger.keeps_original), (members.to_vec(), false));
}
