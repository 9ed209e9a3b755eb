//! PREMIS 3: its elements, and the `premis.xml` that each package gets.

use std::collections::HashMap;

use futures::{Stream, StreamExt, TryStreamExt};

use super::items::layout::Place;
use super::{FileRole, ItemEvent, Package, Right, SipFile};
use crate::backend::{ByteStream, stream_of};
use crate::xml::{self, Element};
use crate::{Digest, Identification, Name, Result};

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
    stream_of(opening()).chain(chunks).chain(stream_of(CLOSING)).boxed()
}

fn opening() -> String {
    format!("{}{OPENING}\n", xml::DECLARATION)
}

/// The lines of a package's document: objects, then events, then rights. `name` is its item's.
pub(super) fn of_package<'a>(
    package: &'a Package,
    name: &str,
    files: &'a [SipFile],
    events: &'a [ItemEvent],
) -> Box<dyn Iterator<Item = String> + Send + 'a> {
    let sources = entities_of_sources(files);
    let objects = files.iter().filter(|own| own.role != FileRole::Tag).map(move |own| {
        let source = own.source.as_ref().and_then(|source| *sources.get(source)?);
        file(own, &Place::of(own).path(package), source)
    });
    let elements = std::iter::once(work(package.item, name))
        .chain(objects)
        .chain(events.iter().map(|happened| event(happened, None, package.item)))
        .chain(package.rights.iter().map(|stated| rights(stated)));
    let lines = elements.map(|element| format!("{element}\n"));
    Box::new(std::iter::once(opening()).chain(lines).chain([CLOSING.into()]))
}

/// By its path, the entity of each file that another was converted from.
fn entities_of_sources(files: &[SipFile]) -> HashMap<&Name, Option<&str>> {
    let converted = files.iter().filter_map(|file| file.source.as_ref());
    let mut sources: HashMap<_, _> = converted.map(|source| (source, None)).collect();
    for file in files.iter().filter(|file| file.role == FileRole::Payload) {
        if let Some(entity) = sources.get_mut(&file.path) {
            *entity = file.entity.as_deref();
        }
    }
    sources
}

/// `place` is its path in the package, and `source` the entity that it was converted from.
fn file(file: &SipFile, place: &str, source: Option<&str>) -> Element {
    let format = format(file.format.as_deref(), file.identification.as_deref());
    Element::new("object")
        .with_attribute("xsi:type", "file")
        .with_all(file.entity.iter().map(|id| identifier("object", "URI", id)))
        .with(identifier("object", "path", place))
        .with(characteristics(Some(file.sha256), file.size, format))
        .with_leaf("originalName", file.submitted.as_str())
        .with_all(source.map(|source| relationship("derivation", "has source", "URI", source)))
}

/// In the form that a submission states them in, so that the package alone tells them.
fn rights(rights: &[Right]) -> Element {
    let stated = rights.iter().filter(|right| !right.withheld).map(|right| {
        let restriction =
            Element::new("restrictions").with_leaf("restrictImage", "see the submitted premis.xml");
        Element::new("publicationRight")
            .with_leaf("audience", right.audience.as_str().to_uppercase())
            .with_all(right.start.map(|start| Element::leaf("startDate", start)))
            .with_all(right.law.iter().map(|law| Element::leaf("lawID", law)))
            .with_all(right.restricted.then_some(restriction))
    });
    let contract = Element::new("rightsGranted")
        .with_attribute("xmlns", "http://www.danrw.de/contract/v1")
        .with_all(stated);
    Element::new("rights").with(Element::new("rightsExtension").with(contract))
}
