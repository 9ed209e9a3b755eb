//! The ids that ingest gives to entities.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::archive::put::OWN_URN;
use crate::{Contractor, Store};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

pub(super) fn new(store: &Store) -> String {
    store.new_id::<uuid::Uuid>().urn().to_string()
}

/// Whether it is as [`new`] makes them. A service may give a file another.
pub(super) fn is_of_a_uuid(id: &str) -> bool {
    id.starts_with("urn:uuid:") && id.parse::<uuid::Uuid>().is_ok()
}

/// The id of the Collection that stands for a contractor.
pub(super) fn of_contractor(contractor: &Contractor) -> String {
    format!("{OWN_URN}contractor:{}", utf8_percent_encode(contractor.as_str(), ESCAPED))
}

/// These ids are stored, so they must never change.
#[test]
fn a_contractors_id_keeps_its_form() {
    assert_eq!(
        of_contractor(&"Köln & a-b_c.d".parse().unwrap()),
        "urn:dal:contractor:K%C3%B6ln%20%26%20a-b_c.d"
    );
}
