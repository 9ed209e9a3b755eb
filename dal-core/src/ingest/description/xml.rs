//! A description in Dublin Core, or in a METS file.

use super::add;
use super::identifier::KEY as IDENTIFIER;
use crate::xml::{self, Element};
use crate::{Error, Metadata, Result};

/// The fifteen, for a file that declares no namespace.
const ELEMENTS: [&str; 15] = [
    "contributor",
    "coverage",
    "creator",
    "date",
    "description",
    "format",
    "identifier",
    "language",
    "publisher",
    "relation",
    "rights",
    "source",
    "subject",
    "title",
    "type",
];

/// Each element below `root`, in the order of the text.
fn descendants(root: &Element) -> Vec<&Element> {
    let mut found = Vec::new();
    let mut waiting = vec![root];
    while let Some(element) = waiting.pop() {
        found.push(element);
        waiting.extend(element.elements().collect::<Vec<_>>().into_iter().rev());
    }
    found
}

fn is_dublin_core(element: &Element) -> bool {
    element.namespace.contains("purl.org/dc/")
}

pub(super) fn dublin_core(bytes: &[u8]) -> Result<Metadata> {
    let root = xml::parse(bytes)?;
    let mut meta = Metadata::new();
    for element in descendants(&root) {
        let name = element.local_name();
        if is_dublin_core(element) || element.namespace.is_empty() && ELEMENTS.contains(&name) {
            add(&mut meta, name, &element.text());
        } else if let Some(name) = element.attribute("element").filter(|_| name == "dcvalue") {
            // This is how DSpace writes it.
            let qualifier = element.attribute("qualifier").filter(|it| !["", "none"].contains(it));
            add(
                &mut meta,
                &qualifier.map_or(name.into(), |it| format!("{name}.{it}")),
                &element.text(),
            );
        }
    }
    if meta.is_empty() { Err(Error::invalid("it has no element of Dublin Core")) } else { Ok(meta) }
}

/// The title and the identifiers of the whole, and none of its parts'.
pub(super) fn mets(bytes: &[u8]) -> Result<Metadata> {
    let document = xml::parse(bytes)?;
    let Some(root) =
        descendants(&document).into_iter().find(|element| element.local_name() == "mets")
    else {
        return Err(Error::invalid("it has no <mets>"));
    };
    let mut meta = Metadata::new();
    let sections =
        sections_of_the_whole(root).into_iter().flat_map(|section| section.all("mdWrap"));
    for data in sections.flat_map(|wrap| wrap.all("xmlData")) {
        let elements = descendants(data);
        if let Some(mods) = elements.iter().find(|element| element.local_name() == "mods") {
            add_mods(&mut meta, mods);
        }
        for element in elements.into_iter().filter(|element| is_dublin_core(element)) {
            if ["title", IDENTIFIER].contains(&element.local_name()) {
                add(&mut meta, element.local_name(), &element.text());
            }
        }
    }
    if !meta.contains_key("title") {
        add(&mut meta, "title", root.attribute("LABEL").unwrap_or_default());
    }
    add(&mut meta, IDENTIFIER, root.attribute("OBJID").unwrap_or_default());
    Ok(meta)
}

/// Those that the outermost division with any refers to, or else the first.
fn sections_of_the_whole(root: &Element) -> Vec<&Element> {
    let mut outermost = root.all("structMap").filter_map(|map| {
        let only_child = |division: &&'_ Element| division.all("div").count() == 1;
        let mut division = map.all("div").next()?;
        while division.attribute("DMDID").is_none() && only_child(&division) {
            division = division.all("div").next()?;
        }
        division.attribute("DMDID")
    });
    let Some(ids) = outermost.next() else { return root.all("dmdSec").take(1).collect() };
    let is_named =
        |section: &&Element| ids.split_whitespace().any(|id| section.attribute("ID") == Some(id));
    root.all("dmdSec").filter(is_named).collect()
}

fn add_mods(meta: &mut Metadata, mods: &Element) {
    let main = mods.all("titleInfo").find(|info| info.attribute("type").is_none());
    if let Some(info) = main.or(mods.all("titleInfo").next()) {
        let [article, title, rest] =
            ["nonSort", "title", "subTitle"].map(|part| info.field(part).unwrap_or_default());
        let colon = if rest.is_empty() { "" } else { ":" };
        add(meta, "title", &format!("{article} {title}{colon} {rest}"));
    }
    for identifier in mods.all("identifier").filter(|it| it.attribute("invalid") != Some("yes")) {
        add(meta, IDENTIFIER, &identifier.text());
    }
}
