//! PREMIS 3: its elements, and the `premis.xml` that each package gets.

use std::fmt::Write as _;

use futures::{Stream, StreamExt, TryStreamExt};

use super::{ItemEvent, ItemId, Right, SipFile};
use crate::backend::{ByteStream, stream_of};
use crate::xml::{self, Element};
use crate::{Digest, Identification, Result};

const OPENING: &str = "<premis xmlns=\"http://www.loc.gov/premis/v3\" xmlns:xsi=\"http://www.w3.org/2001/XMLSchema-instance\" version=\"3.0\">";
const CLOSING: &str = "</premis>\n";

/// `<kindIdentifier>` with its type and value, and likewise for links.
pub(super) fn identifier(kind: &str, scheme: &str, value: impl ToString) -> Element {
    let name = |part| format!("{kind}Identifier{part}");
    Element::new(&name("")).with_leaf(&name("Type"), scheme).with_leaf(&name("Value"), value)
}

pub(super) fn work(id: impl ToString, name: &str) -> Element {
    let object = Element::new("object").with_attribute("xsi:type", "intellectualEntity");
    object.with(identifier("object", "UUID", id)).with_leaf("originalName", name)
}

pub(super) fn characteristics(sha256: Option<Digest>, size: u64, format: Element) -> Element {
    let fixity = sha256.map(|sha256| {
        Element::new("fixity")
            .with_leaf("messageDigestAlgorithm", "SHA-256")
            .with_leaf("messageDigest", sha256)
    });
    Element::new("objectCharacteristics").with_all(fixity).with_leaf("size", size).with(format)
}

pub(super) fn format(media_type: Option<&str>, found: Option<&Identification>) -> Element {
    let name = found.and_then(|found| found.format_name.as_deref()).or(media_type);
    let designation =
        Element::new("formatDesignation").with_leaf("formatName", name.unwrap_or("unknown"));
    let registry = found.and_then(|found| found.puid.as_ref()).map(|puid| {
        Element::new("formatRegistry")
            .with_leaf("formatRegistryName", "PRONOM")
            .with_leaf("formatRegistryKey", puid)
    });
    let notes = found.filter(|found| found.signatures.binary.is_some()).map(|found| {
        let media_type = media_type.map(|own| format!("media type {own}"));
        let used = format!("identified with {}", found.signatures);
        [used].into_iter().chain(media_type).chain(found.remarks())
    });
    let notes = notes.into_iter().flatten().map(|note| Element::leaf("formatNote", note));
    Element::new("format").with(designation).with_all(registry).with_all(notes)
}

pub(super) fn relationship(kind: &str, subtype: &str, scheme: &str, to: impl ToString) -> Element {
    Element::new("relationship")
        .with_leaf("relationshipType", kind)
        .with_leaf("relationshipSubType", subtype)
        .with(identifier("relatedObject", scheme, to))
}

pub(super) fn event(event: &ItemEvent, who: Option<&str>, object: impl ToString) -> Element {
    Element::new("event")
        .with(identifier("event", "URI", &event.id))
        .with_leaf("eventType", &event.kind)
        .with_leaf("eventDateTime", event.time)
        .with(Element::new("eventDetailInformation").with_leaf("eventDetail", &event.detail))
        .with(Element::new("eventOutcomeInformation").with_leaf("eventOutcome", &event.outcome))
        .with_all(who.map(|who| identifier("linkingAgent", "local", who)))
        .with(identifier("linkingObject", "UUID", object))
}

/// A document of any length. Its objects must come before its events.
pub(super) fn document(
    elements: impl Stream<Item = Result<Element>> + Send + 'static,
) -> ByteStream {
    let lines = elements.map_ok(|element| format!("{element}\n")).try_chunks(100);
    let chunks = lines.map_ok(|lines| lines.concat().into()).map_err(|error| error.1);
    stream_of(Premis::new().0).chain(chunks).chain(stream_of(CLOSING)).boxed()
}

/// A package's document, which is written piece by piece: objects, then events, then rights.
pub(crate) struct Premis(String);

impl Premis {
    pub(crate) fn new() -> Self {
        Self(format!("{}{OPENING}\n", xml::DECLARATION))
    }

    fn add(&mut self, element: &Element) {
        let _ = writeln!(self.0, "{element}");
    }

    pub(super) fn item(&mut self, id: ItemId, name: &str) {
        self.add(&work(id, name));
    }

    /// `place` is its path in the package, and `source` the entity that it was converted from.
    pub(super) fn file(&mut self, file: &SipFile, place: &str, source: Option<&str>) {
        let object = Element::new("object")
            .with_attribute("xsi:type", "file")
            .with_all(file.entity.iter().map(|id| identifier("object", "URI", id)))
            .with(identifier("object", "path", place))
            .with(characteristics(
                Some(file.sha256),
                file.size,
                format(file.format.as_deref(), file.identification.as_deref()),
            ))
            .with_leaf("originalName", file.submitted.as_str())
            .with_all(source.map(|source| relationship("derivation", "has source", "URI", source)));
        self.add(&object);
    }

    pub(crate) fn event(&mut self, happened: &ItemEvent, object: impl ToString) {
        self.add(&event(happened, None, object));
    }

    /// In the form that a submission states them in, so that the package alone tells them.
    pub(super) fn rights(&mut self, rights: &[Right]) {
        let stated = rights.iter().filter(|right| !right.withheld).map(|right| {
            let restriction = Element::new("restrictions")
                .with_leaf("restrictImage", "see the submitted premis.xml");
            Element::new("publicationRight")
                .with_leaf("audience", right.audience.as_str().to_uppercase())
                .with_all(right.start.map(|start| Element::leaf("startDate", start)))
                .with_all(right.law.iter().map(|law| Element::leaf("lawID", law)))
                .with_all(right.restricted.then_some(restriction))
        });
        let contract = Element::new("rightsGranted")
            .with_attribute("xmlns", "http://www.danrw.de/contract/v1")
            .with_all(stated);
        self.add(&Element::new("rights").with(Element::new("rightsExtension").with(contract)));
    }

    pub(crate) fn finish(self) -> String {
        self.0 + CLOSING
    }
}
