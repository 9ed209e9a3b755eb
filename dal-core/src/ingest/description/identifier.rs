//! Persistent identifiers: URNs, DOIs, handles and ARKs, however they are written.

use std::collections::BTreeSet;

use crate::Metadata;

pub(super) const KEY: &str = "identifier";

/// The keys whose values name the item itself, and not something that it refers to.
const KEYS: [&str; 10] = [
    KEY,
    "external-identifier",
    "dc.identifier",
    "dc-identifier",
    "identifier.uri",
    "urn",
    "doi",
    "handle",
    "ark",
    "pid",
];

/// What may stand before an identifier, and its scheme then.
const RESOLVERS: [(&str, &str); 9] = [
    ("doi.org/", "doi:"),
    ("dx.doi.org/", "doi:"),
    ("hdl.handle.net/", "hdl:"),
    ("n2t.net/", ""),
    ("nbn-resolving.org/", ""),
    ("nbn-resolving.de/", ""),
    ("urn.fi/", ""),
    ("urn.kb.se/resolve?urn=", ""),
    ("purl.org/", "purl:"),
];

/// The one form of a persistent identifier, or `None` if the text is none.
pub(crate) fn persistent(text: &str) -> Option<String> {
    let mut text = text.trim().to_lowercase();
    if let Some(address) = text.strip_prefix("https://").or(text.strip_prefix("http://")) {
        let resolved = |(host, scheme): &(&str, &str)| {
            Some(format!("{scheme}{}", address.strip_prefix(host)?))
        };
        let as_ark = address.find("/ark:").map(|slash| address[slash + 1..].to_owned());
        text = RESOLVERS.iter().find_map(resolved).or(as_ark)?;
    }
    let is_handle = text.split_once('/').is_some_and(|(prefix, _)| {
        // Fewer digits are more likely a year or a shelf mark.
        prefix.len() > 4
            && prefix.starts_with(|c: char| c.is_ascii_digit())
            && prefix.chars().all(|c| c.is_ascii_digit() || c == '.')
    });
    let (scheme, rest) = if is_handle { ("hdl", text.as_str()) } else { text.split_once(':')? };
    let rest = rest.trim_start_matches([' ', '/']);
    // A DOI is a handle.
    let scheme = if scheme == "doi" { "hdl" } else { scheme };
    let is_whole = rest.contains([':', '/'])
        && !rest.ends_with([':', '/'])
        && !rest.contains(char::is_whitespace);
    (["urn", "hdl", "ark", "purl"].contains(&scheme) && is_whole)
        .then(|| format!("{scheme}:{rest}"))
}

/// Those in a description, each in its one form.
pub(crate) fn identifiers(meta: &Metadata) -> BTreeSet<String> {
    let own =
        meta.iter().filter(|(key, _)| KEYS.iter().any(|known| key.eq_ignore_ascii_case(known)));
    own.flat_map(|(_, values)| values.lines()).filter_map(persistent).collect()
}

#[test]
fn an_identifier_is_the_same_behind_its_resolver() {
    for (plain, spellings) in [
        ("urn:nbn:de:1-2", ["URN:NBN:de:1-2", "https://nbn-resolving.org/urn:nbn:de:1-2"]),
        ("hdl:10.1000/ab", ["doi: 10.1000/AB", "https://doi.org/10.1000/ab"]),
        ("hdl:20.500.1/7", ["20.500.1/7", "http://hdl.handle.net/20.500.1/7"]),
        ("ark:12345/x6", ["ark:/12345/x6", "https://example.org/ark:/12345/x6"]),
    ] {
        assert_eq!(spellings.map(persistent), [Some(plain.into()), Some(plain.into())]);
    }
    for text in ["1871/12", "box 4", "urn:", "urn:nbn:", "https://example.org/a", "Ms: 12/3"] {
        assert_eq!(persistent(text), None, "{text}");
    }
}
