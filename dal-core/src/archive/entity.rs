//! Entities and links.

use serde::{Deserialize, Serialize};

use super::{dcp, schema};
use crate::model::words;
use crate::xml::{self, Element};
use crate::{Error, Result};

const MAX_ID_BYTES: usize = 2000;

words! {
    /// What an entity is. The order is that of a DCP document.
    EntityType {
        /// A work, or a part of one.
        DeliverableUnit = "DeliverableUnit",
        /// A group of works.
        Collection = "Collection",
        /// One representation of a work, as a set of files.
        Manifestation = "Manifestation",
        /// A file, whose bytes may be an object or may be elsewhere.
        File = "File",
        /// Something that happened to other entities.
        Event = "Event",
    }
}

impl EntityType {
    pub(super) const ALL: [Self; 5] =
        [Self::DeliverableUnit, Self::Collection, Self::Manifestation, Self::File, Self::Event];

    /// Reads the name in any case, with or without `-` or `_` between its words.
    pub fn parse_loosely(text: &str) -> Result<Self> {
        let bare = text.replace(['-', '_', ' '], "");
        Self::ALL
            .into_iter()
            .find(|kind| kind.as_str().eq_ignore_ascii_case(&bare))
            .map_or_else(|| text.parse(), Ok)
    }
}

words! {
    /// What a link means. Each is the name of its element in DCP.
    LinkKind {
        /// From a DeliverableUnit to a Collection that it is in.
        Collection = "collection",
        /// From a DeliverableUnit or a Collection to one that it is part of.
        Parent = "parent",
        /// From a Manifestation to its work.
        DeliverableUnit = "deliverableUnit",
        /// From a Manifestation to one of its Files.
        ManifestationFile = "manifestationFile",
        /// To a File that describes the entity.
        Metadata = "metadata",
        /// From an embedded File to the one that holds it.
        InFile = "inFile",
        /// From an Event to what it happened to.
        EventTarget = "eventTarget",
        /// Any other relation.
        Relationship = "relationship",
    }
}

impl LinkKind {
    /// The key, in the target's metadata, whose values are the sources.
    pub(super) fn key(self) -> String {
        format!("link-{self}")
    }
}

/// A reference from one entity to another, which need not be here yet.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    /// What it means.
    pub kind: LinkKind,
    /// The other's id.
    pub target: String,
}

/// A Collection, DeliverableUnit, Manifestation, File or Event. It is its XML, which never changes.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Entity {
    id: String,
    kind: EntityType,
    links: Vec<Link>,
    xml: String,
}

impl Entity {
    /// Reads one element of DCP, with the declarations of its namespaces.
    pub fn from_xml(xml: &str) -> Result<Self> {
        Self::from_element(xml::parse_trusted(xml)?)
    }

    /// Reads every entity of a DCP document, in any encoding.
    pub fn from_dcp(document: &[u8]) -> Result<Vec<Self>> {
        dcp::read(document)
    }

    pub(crate) fn from_element(mut element: Element) -> Result<Self> {
        let name = element.local_name().to_owned();
        let kind = if name == "EmbeddedFile" {
            EntityType::File
        } else {
            name.parse().map_err(|error: Error| error.context("an entity"))?
        };
        let id = checked_id(element.attribute("id"), &name, "id")?;
        let mut links = Vec::new();
        let checked =
            schema::conform(&mut element).and_then(|()| collect_links(&element, &mut links));
        checked.map_err(|error| error.context(format_args!("{name} {id:?}")))?;
        Ok(Self { id, kind, links, xml: element.to_string() })
    }

    /// Adds a last child, which the schema must allow there. As text, a long list takes a tenth of
    /// the memory that a tree would.
    #[cfg(feature = "ingest")]
    pub(crate) fn push(&mut self, mut child: Element) -> Result<()> {
        schema::conform(&mut child)?;
        let end_tag = self.xml.rfind("</").ok_or_else(|| Error::other("the entity is empty"))?;
        self.xml.insert_str(end_tag, &child.to_string());
        collect_links(&Element::default().with(child), &mut self.links)
    }

    pub(crate) fn element(&self) -> Result<Element> {
        xml::parse_trusted(&self.xml)
    }

    /// Its id.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Its type.
    pub fn kind(&self) -> EntityType {
        self.kind
    }

    /// Its links to others.
    pub fn links(&self) -> &[Link] {
        &self.links
    }

    /// What its links of one kind lead to.
    pub fn targets(&self, kind: LinkKind) -> impl Iterator<Item = &str> {
        self.links.iter().filter(move |link| link.kind == kind).map(|link| link.target.as_str())
    }

    /// Its element, with its inline metadata whole.
    pub fn xml(&self) -> &str {
        &self.xml
    }

    /// The text of one of its fields, such as `title`.
    pub fn field(&self, name: &str) -> Option<String> {
        self.element().ok()?.field(name)
    }
}

fn checked_id(id: Option<&str>, element: &str, attribute: &str) -> Result<String> {
    match id.map(str::trim).unwrap_or_default() {
        "" => Err(Error::invalid(format!("a <{element}> lacks its {attribute}"))),
        id if id.len() > MAX_ID_BYTES || id.contains(char::is_control) => {
            Err(Error::invalid(format!(
                "the {attribute} of a <{element}> must be one line of at most {MAX_ID_BYTES} bytes"
            )))
        }
        id => Ok(id.into()),
    }
}

fn collect_links(element: &Element, links: &mut Vec<Link>) -> Result<()> {
    for child in element.elements() {
        let (Ok(kind), target) = (child.local_name().parse(), child.attribute("ref")) else {
            continue;
        };
        if kind != LinkKind::Metadata || target.is_some_and(|target| !target.trim().is_empty()) {
            links.push(Link { kind, target: checked_id(target, child.local_name(), "ref")? });
        }
        if kind == LinkKind::ManifestationFile {
            collect_links(child, links)?;
        }
    }
    Ok(())
}

impl TryFrom<String> for Entity {
    type Error = Error;

    fn try_from(xml: String) -> Result<Self> {
        Self::from_xml(&xml)
    }
}

impl From<Entity> for String {
    fn from(entity: Entity) -> Self {
        entity.xml
    }
}
