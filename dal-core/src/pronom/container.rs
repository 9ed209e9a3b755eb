//! A container signature file: formats that are told by the members of a zip or an OLE2 file.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::members::{Kind, Members};
use super::sample::{FIRST_LOOK, SECOND_LOOK, Sample, Work};
use super::sequence::Signature;
use crate::xml::Element;

#[derive(Default)]
pub(crate) struct Containers {
    pub(super) signatures: Vec<ContainerSignature>,
    /// The binary formats that say which kind of container a file is.
    triggers: Vec<(String, Kind)>,
    /// The formats that have a signature here.
    pub(super) puids: BTreeSet<String>,
    /// The signatures that were not understood.
    pub(super) skipped: usize,
}

pub(super) struct ContainerSignature {
    kind: Kind,
    puids: Vec<String>,
    /// The paths that must be there. Any one of a path's signatures must match, if it has any.
    members: Vec<(String, Vec<Signature>)>,
}

fn within<'a>(
    element: &'a Element,
    collection: &'static str,
    name: &'static str,
) -> impl Iterator<Item = &'a Element> {
    element.all(collection).flat_map(move |all| all.all(name))
}

fn kind_of(element: &Element) -> Option<Kind> {
    match element.attribute("ContainerType")? {
        "ZIP" => Some(Kind::Zip),
        "OLE2" => Some(Kind::Ole2),
        _ => None,
    }
}

impl ContainerSignature {
    fn read(element: &Element, puids: Vec<String>) -> Option<Self> {
        let mut members = Vec::new();
        for file in within(element, "Files", "File") {
            let signatures = within(file, "BinarySignatures", "InternalSignatureCollection")
                .flat_map(|collection| collection.all("InternalSignature"));
            members.push((
                file.field("Path")?,
                signatures.map(Signature::read).collect::<Option<_>>()?,
            ));
        }
        (!members.is_empty()).then_some(Self { kind: kind_of(element)?, puids, members })
    }
}

impl Containers {
    pub(super) fn read(root: &Element) -> Self {
        let mut containers = Self::default();
        let mut puids = HashMap::<_, Vec<String>>::new();
        for mapping in within(root, "FileFormatMappings", "FileFormatMapping") {
            let of_signature = puids.entry(mapping.attribute("signatureId")).or_default();
            of_signature.extend(mapping.attribute("Puid").map(String::from));
        }
        for element in within(root, "ContainerSignatures", "ContainerSignature") {
            let own = puids.get(&element.attribute("Id")).into_iter().flatten().take(16);
            match ContainerSignature::read(element, own.cloned().collect()) {
                Some(signature) => {
                    containers.puids.extend(signature.puids.clone());
                    containers.signatures.push(signature);
                }
                None => containers.skipped += 1,
            }
        }
        let trigger = |own: &Element| Some((own.attribute("Puid")?.into(), kind_of(own)?));
        containers.triggers =
            within(root, "TriggerPuids", "TriggerPuid").filter_map(trigger).collect();
        containers
    }

    pub(super) fn triggered_by(&self, puid: &str) -> Option<Kind> {
        self.triggers.iter().find(|(trigger, _)| trigger == puid).map(|&(_, kind)| kind)
    }

    /// The formats that match. Each member is read for all signatures at once.
    pub(super) fn matches(&self, members: &mut Members<'_>, work: &Work) -> Vec<&str> {
        let is_possible = |signature: &&ContainerSignature| {
            signature.kind == members.kind()
                && signature.members.iter().all(|(path, _)| members.has(path))
        };
        let possible: Vec<_> = self.signatures.iter().filter(is_possible).collect();
        let mut tests = BTreeMap::<_, Vec<_>>::new();
        for (number, signature) in possible.iter().enumerate() {
            for (path, own) in signature.members.iter().filter(|(_, own)| !own.is_empty()) {
                tests.entry(path).or_default().push((number, own));
            }
        }
        let mut failed = BTreeSet::new();
        for (path, mut unmet) in tests {
            for look in [FIRST_LOOK, SECOND_LOOK] {
                // Inflating is slower than searching.
                let start = members
                    .start_of(path, look)
                    .filter(|(head, _)| work.spend(20 * head.len() as u64));
                let Some((head, size)) = start else { break };
                let sample = Sample::of_start(head, size, work);
                unmet.retain(|(_, own)| !own.iter().any(|signature| signature.matches(&sample)));
                if !sample.fell_short.get() {
                    break;
                }
            }
            failed.extend(unmet.into_iter().map(|(number, _)| number));
        }
        let met = possible.into_iter().enumerate().filter(|(number, _)| !failed.contains(number));
        met.flat_map(|(_, signature)| &signature.puids).map(String::as_str).collect()
    }
}
