//! The Files that ingest makes up for its objects. They are nearly all entities, and all look alike.
//!
//! So one fact stands for each: its XML and all that is known of it follow from that.

use serde::{Deserialize, Serialize};

use super::{CONTENT, CONTRACTOR, Entity, EntityType, LinkKind, OBJECT_URN, Pair, TYPE, dcp};
use crate::xml::{Element, Node};
use crate::{Contractor, Digest, ObjectId, Result};

/// By the entity's id, which is a UUID's URN.
pub(super) const STORED_FILE: &str = "file";

const MEDIA_TYPES: &str = "http://www.iana.org/assignments/media-types/";

/// What a File says of its object.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct StoredFile {
    pub(crate) name: String,
    pub(crate) object: ObjectId,
    pub(crate) size: u64,
    pub(crate) sha256: Digest,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) format: Option<String>,
    pub(crate) by: Contractor,
    /// The Manifestation that lists it.
    #[serde(rename = "in")]
    pub(crate) listed_in: String,
}

impl StoredFile {
    /// An entity never changes, so neither may what this gives.
    pub(crate) fn entity(&self, id: &str) -> Result<Entity> {
        let file = Element::new("File")
            .with_attribute("xmlns", dcp::NAMESPACE)
            .with_attribute("id", id)
            .with_leaf("fileName", &self.name)
            .with_leaf("extant", true);
        self.added_to(file)
    }

    /// The File that a depositor has described, with what was found of its object.
    pub(crate) fn added_to(&self, mut file: Element) -> Result<Entity> {
        file.set_attribute("src", format_args!("{OBJECT_URN}{}", self.object));
        let size = file.field("size").is_none().then(|| file.kin("size").with_text(self.size));
        let fixity =
            file.kin("fixity").with_attribute("algorithm", "SHA-256").with_text(self.sha256);
        let format = self.format.as_ref().map(|format| {
            let id = file.kin("id").with_attribute("scheme", MEDIA_TYPES).with_text(format);
            file.kin("format").with(id)
        });
        file.children.extend(size.into_iter().chain([fixity]).chain(format).map(Node::Element));
        Entity::from_element(file)
    }

    /// What a metadata store has of it, apart from its [listing](Self::listing).
    pub(super) fn description(&self, id: &str) -> [Pair; 3] {
        [
            Pair::new(id, TYPE, EntityType::File),
            Pair::new(id, CONTRACTOR, &self.by),
            Pair::new(id, CONTENT, self.object),
        ]
    }

    pub(super) fn listing(&self, id: &str) -> Pair {
        Pair::new(id, LinkKind::ManifestationFile.key(), &self.listed_in)
    }
}

#[test]
fn a_stored_file_keeps_its_xml() {
    let fact = r#"{"name":"a&b.txt","object":"019b0000-0000-7000-8000-000000000001","size":3,
        "sha256":"ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad",
        "format":"text/plain","by":"acme","in":"urn:dal:representation:1+a"}"#;
    let file: StoredFile = serde_json::from_str(fact).unwrap();
    assert_eq!(
        file.entity("urn:a").unwrap().xml(),
        "<File xmlns=\"http://dataconservancy.org/schemas/dcp/1.0\" id=\"urn:a\" \
         src=\"urn:dal:object:019b0000-0000-7000-8000-000000000001\"><fileName>a&amp;b.txt</fileName>\
         <extant>true</extant><size>3</size><fixity algorithm=\"SHA-256\">\
         ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad</fixity><format>\
         <id scheme=\"http://www.iana.org/assignments/media-types/\">text/plain</id></format></File>"
    );
}
