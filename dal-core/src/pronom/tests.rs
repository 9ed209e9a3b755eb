use std::io::{Cursor, Write};

use super::{Document, Signatures};
use crate::fuzz::fuzz;
use crate::{Basis, Identification};

/// A binary signature file with the formats `t/1` and on, which each have one of these sequences.
/// Each has priority over the one before it.
fn binary(sequences: &[&str]) -> String {
    let (mut signatures, mut formats) = (String::new(), String::new());
    for (sequence, id) in sequences.iter().zip(1..) {
        signatures += &format!("<InternalSignature ID='{id}'>{sequence}</InternalSignature>");
        formats += &format!(
            "<FileFormat ID='{id}' PUID='t/{id}' Name='T'><InternalSignatureID>{id}</InternalSignatureID>\
             <Extension>t{id}</Extension>\
             <HasPriorityOverFileFormatID>{}</HasPriorityOverFileFormatID></FileFormat>",
            id - 1
        );
    }
    format!(
        "<FFSignatureFile Version='7'><InternalSignatureCollection>{signatures}</InternalSignatureCollection>\
         <FileFormatCollection>{formats}<FileFormat ID='90' PUID='t/bare'><Extension>bare</Extension></FileFormat>\
         <FileFormat ID='91' PUID='t/doc'/></FileFormatCollection></FFSignatureFile>"
    )
}

fn sequence(reference: &str, parts: &[(&str, &str)]) -> String {
    let part = |((offsets, inner), position): (&(&str, &str), u32)| {
        let offsets = offsets.replace("min", "SubSeqMinOffset").replace("max", "SubSeqMaxOffset");
        let inner = if inner.contains('<') {
            (*inner).into()
        } else {
            format!("<Sequence>{inner}</Sequence>")
        };
        format!("<SubSequence Position='{position}' {offsets}>{inner}</SubSequence>")
    };
    let parts: String = parts.iter().zip(1..).map(part).collect();
    format!("<ByteSequence Reference='{reference}'>{parts}</ByteSequence>")
}

fn at_start(pattern: &str) -> String {
    sequence("BOFoffset", &[("max='0'", pattern)])
}

const WITH_FRAGMENTS: &str = "<Sequence>'cc'</Sequence>\
    <LeftFragment Position='1' MinOffset='1' MaxOffset='2'>'b'</LeftFragment>\
    <LeftFragment Position='2' MinOffset='0' MaxOffset='0'>'a'</LeftFragment>\
    <RightFragment Position='1' MinOffset='0' MaxOffset='3'>'d'</RightFragment>\
    <RightFragment Position='1' MinOffset='0' MaxOffset='0'>'xx'</RightFragment>\
    <RightFragment Position='2' MinOffset='0' MaxOffset='0'>'e'</RightFragment>";

fn containers() -> String {
    let signature = |id, kind| {
        format!(
            "<ContainerSignature Id='{id}' ContainerType='{kind}'><Files><File><Path>Main</Path></File>\
             <File><Path>CompObj</Path><BinarySignatures><InternalSignatureCollection><InternalSignature>{}\
             </InternalSignature></InternalSignatureCollection></BinarySignatures></File></Files></ContainerSignature>",
            sequence("Variable", &[("", "'Word.' ['6'-'7']")])
        )
    };
    format!(
        "<ContainerSignatureMapping signatureVersion='3'><ContainerSignatures>{}{}</ContainerSignatures>\
         <FileFormatMappings><FileFormatMapping signatureId='1' Puid='t/doc'/>\
         <FileFormatMapping signatureId='2' Puid='t/doc'/></FileFormatMappings><TriggerPuids>\
         <TriggerPuid ContainerType='ZIP' Puid='t/1'/><TriggerPuid ContainerType='OLE2' Puid='t/2'/>\
         </TriggerPuids></ContainerSignatureMapping>",
        signature(1, "ZIP"),
        signature(2, "OLE2")
    )
}

fn loaded(documents: &[&str]) -> Signatures {
    let mut signatures = Signatures::default();
    documents.iter().for_each(|xml| signatures.add(Document::read(xml.as_bytes()).unwrap()));
    signatures
}

fn identified(signatures: &Signatures, name: &str, bytes: &[u8]) -> Identification {
    signatures.identify(&mut Cursor::new(bytes), bytes.len() as u64, name).unwrap().0
}

#[track_caller]
fn assert_tells(sequence: &str, matching: &[&str], others: &[&str]) {
    let signatures = loaded(&[&binary(&[sequence])]);
    for text in matching.iter().chain(others) {
        let found = identified(&signatures, "file", text.as_bytes()).puid;
        assert_eq!(found.is_some(), matching.contains(text), "{text:?} by {sequence}");
    }
}

#[test]
fn each_kind_of_pattern_tells_its_bytes() {
    assert_tells(&at_start("61[30:39]"), &["a0", "a9z"], &["a:", "a", "za0"]);
    assert_tells(&at_start("[!6162]63"), &["aac"], &["abc"]);
    assert_tells(&at_start("[&amp;03][!&amp;01][~06]"), &["cbd"], &["abd", "ccd", "cba"]);
    assert_tells(&at_start("'a' ?? {2} (62|'c') [22 27]"), &["a...b'", "a...c\""], &["a...d'"]);
    assert_tells(&at_start("[6170:6261]"), &["az", "bA"], &["aa", "bb"]);
}

#[test]
fn offsets_count_from_either_end_and_between_parts() {
    let near = |reference| sequence(reference, &[("min='1' max='2'", "'ab'")]);
    assert_tells(&near("BOFoffset"), &[".ab", "..ab"], &["ab", "...ab"]);
    assert_tells(&near("EOFoffset"), &["ab.", "abab.."], &["ab", "ab..."]);
    let apart = |reference| sequence(reference, &[("max='0'", "'a'"), ("min='2'", "'b'")]);
    assert_tells(&apart("BOFoffset"), &["a..b", "ab...b."], &["a.b", ".a..b", "b..a"]);
    assert_tells(&apart("EOFoffset"), &["b..a", ".b...ba"], &["b.a", "b..a.", "a..b"]);
}

#[test]
fn every_way_to_place_the_fragments_is_tried() {
    let matching = ["ab.ccde", "abb.ccd.de", "ab..ccxxe"];
    let others = ["abccde", "ab...ccde", "ab.cc.xxe", "ab.cc....de", ".ab.ccde"];
    assert_tells(&at_start(WITH_FRAGMENTS), &matching, &others);
}

#[test]
fn priority_decides_and_an_extension_is_only_a_guess() {
    let sequences = [at_start("'a'"), at_start("'zz'"), at_start("'ab'")];
    let signatures = loaded(&[&binary(&sequences.each_ref().map(String::as_str))]);
    let told = |name, text: &str| {
        let found = identified(&signatures, name, text.as_bytes());
        (found.puid.unwrap_or_default(), found.basis, found.wrong_extension)
    };
    assert_eq!(told("x.T3", "ab"), ("t/3".into(), Some(Basis::Signature), false));
    assert_eq!(told("x.t1", "ab"), ("t/3".into(), Some(Basis::Signature), true));
    assert_eq!(told("x.d/x", "a"), ("t/1".into(), Some(Basis::Signature), false));
    assert_eq!(told("x.bare", "?"), ("t/bare".into(), Some(Basis::Extension), false));
    assert_eq!(told("x.t1", "?"), (String::new(), None, true));
}

#[test]
fn more_of_a_long_file_is_read_only_where_a_signature_has_begun_to_match() {
    let signatures =
        loaded(&[&binary(&[&sequence("BOFoffset", &[("max='0'", "'a'"), ("", "'deep'")])])]);
    let mut bytes = vec![b'.'; 5 << 20];
    bytes[3 << 20..][..4].copy_from_slice(b"deep");
    // Its middle cannot be read.
    let mut ends_only = Hollow(Cursor::new(&bytes));
    assert_eq!(signatures.identify(&mut ends_only, 5 << 20, "x").unwrap().0.puid, None);
    bytes[0] = b'a';
    assert_eq!(identified(&signatures, "x", &bytes).puid.unwrap(), "t/1");
}

struct Hollow<'a>(Cursor<&'a Vec<u8>>);

impl std::io::Read for Hollow<'_> {
    fn read(&mut self, into: &mut [u8]) -> std::io::Result<usize> {
        assert!(self.0.position() + into.len() as u64 <= 1 << 20 || self.0.position() >= 4 << 20);
        self.0.read(into)
    }
}

impl std::io::Seek for Hollow<'_> {
    fn seek(&mut self, to: std::io::SeekFrom) -> std::io::Result<u64> {
        self.0.seek(to)
    }
}

#[test]
fn a_file_that_matches_everywhere_ends_at_the_bound_and_says_so() {
    let never = sequence("Variable", &[("", "00 {60000} [!00]")]);
    let found = identified(&loaded(&[&binary(&[&never])]), "x", &vec![0; 2 << 20]);
    assert!(found.incomplete && found.puid.is_none());
}

#[test]
fn fuzzed_signature_files_are_read_or_refused() {
    let kinds = at_start("'a' ?? {2} (62|'c') [22 27][!&amp;01][0000:1000]");
    let ending = sequence("EOFoffset", &[("max='9'", WITH_FRAGMENTS), ("min='2'", "'b'")]);
    for sample in [binary(&[&kinds, &ending]), containers()] {
        fuzz(sample.as_bytes(), |xml| {
            let Ok(document) = Document::read(xml) else { return false };
            let mut signatures = Signatures::default();
            signatures.add(document);
            identified(&signatures, "x.t1", b"a...b' b\0\0b..ab.ccde").signatures
                != Default::default()
        });
    }
}

#[test]
fn fuzzed_zips_and_ole2_files_are_matched_or_not() {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let mut ole =
        cfb::CompoundFile::create_with_version(cfb::Version::V3, Cursor::new(Vec::new())).unwrap();
    for name in ["Main", "CompObj"] {
        zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(b"... Word.6").unwrap();
        ole.create_stream(format!("\u{1}{name}")).unwrap().write_all(b"... Word.6").unwrap();
    }
    let outside = binary(&[&at_start("'PK'"), &at_start("D0CF11E0")]);
    let signatures = loaded(&[&outside, &containers()]);
    for sample in [zip.finish().unwrap().into_inner(), ole.into_inner().into_inner()] {
        fuzz(&sample, |bytes| identified(&signatures, "x", bytes).basis == Some(Basis::Container));
    }
}
