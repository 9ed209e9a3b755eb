//! A binary signature file: the formats, their signatures, and which has priority over which.

use std::collections::{BTreeSet, HashMap};

use super::sample::Sample;
use super::sequence::Signature;
use crate::xml::Element;

pub(super) struct Format {
    pub(super) puid: String,
    /// With its version.
    pub(super) name: String,
    pub(super) media_type: Option<String>,
    /// In lower case.
    pub(super) extensions: Vec<String>,
    pub(super) has_signature: bool,
    outranks: Vec<usize>,
}

/// A format is known by its place in `formats`.
#[derive(Default)]
pub(crate) struct Binary {
    pub(super) formats: Vec<Format>,
    pub(super) by_puid: HashMap<String, usize>,
    pub(super) by_extension: HashMap<String, Vec<usize>>,
    /// Each with the formats that it stands for.
    pub(super) signatures: Vec<(Signature, Vec<usize>)>,
    /// The signatures that were not understood.
    pub(super) skipped: usize,
}

impl Binary {
    pub(super) fn read(root: &Element) -> Self {
        let within = |collection, name| root.all(collection).flat_map(move |all| all.all(name));
        let mut binary = Self::default();
        let mut signatures = HashMap::new();
        for element in within("InternalSignatureCollection", "InternalSignature") {
            match element.attribute("ID").zip(Signature::read(element)) {
                Some((id, signature)) => {
                    signatures.insert(id, binary.signatures.len());
                    binary.signatures.push((signature, Vec::new()));
                }
                None => binary.skipped += 1,
            }
        }
        let elements = within("FileFormatCollection", "FileFormat");
        let elements: Vec<_> = elements.filter(|own| own.attribute("PUID").is_some()).collect();
        let places: HashMap<_, _> =
            elements.iter().map(|own| own.attribute("ID")).zip(0..).collect();
        for (place, element) in elements.iter().enumerate() {
            let texts = |name| element.all(name).map(|own| own.text().trim().to_lowercase());
            for &signature in texts("InternalSignatureID").filter_map(|id| signatures.get(&*id)) {
                binary.signatures[signature].1.push(place);
            }
            let outranks = texts("HasPriorityOverFileFormatID");
            let outranks = outranks.filter_map(|id| places.get(&Some(&*id)).copied()).collect();
            binary.add(Format::read(element, outranks));
        }
        binary
    }

    fn add(&mut self, format: Format) {
        let place = self.formats.len();
        for extension in &format.extensions {
            self.by_extension.entry(extension.clone()).or_default().push(place);
        }
        self.by_puid.insert(format.puid.clone(), place);
        self.formats.push(format);
    }

    pub(super) fn matches(&self, sample: &Sample<'_>) -> BTreeSet<usize> {
        let matching = self.signatures.iter().filter(|(signature, _)| signature.matches(sample));
        matching.flat_map(|(_, formats)| formats).copied().collect()
    }

    /// Those that none of the others has priority over, directly or not. A circle leaves them all.
    pub(super) fn foremost(&self, found: BTreeSet<usize>) -> BTreeSet<usize> {
        let below = |&format: &usize| &self.formats[format].outranks;
        let mut waiting: Vec<_> = found.iter().flat_map(below).collect();
        let mut outranked = BTreeSet::new();
        while let Some(format) = waiting.pop() {
            if outranked.insert(*format) {
                waiting.extend(below(format));
            }
        }
        Some(&found - &outranked).filter(|left| !left.is_empty()).unwrap_or(found)
    }
}

impl Format {
    fn read(element: &Element, outranks: Vec<usize>) -> Self {
        let stated = |name| {
            let text = element.attribute(name).unwrap_or_default().trim();
            text[..text.floor_char_boundary(200)].to_owned()
        };
        let media_types = stated("MIMEType");
        let media_type = media_types.split(',').map(str::trim).find(|own| own.contains('/'));
        let extensions = element.all("Extension").map(|own| own.text().trim().to_lowercase());
        Self {
            puid: stated("PUID"),
            name: format!("{} {}", stated("Name"), stated("Version")).trim().into(),
            media_type: media_type.map(String::from),
            extensions: extensions.collect::<BTreeSet<_>>().into_iter().collect(),
            has_signature: element.all("InternalSignatureID").next().is_some(),
            outranks,
        }
    }
}
