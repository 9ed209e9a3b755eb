//! The name that a deposit gives its item, and the items that it may be mistaken for.

use futures::TryStreamExt;
use unicode_normalization::UnicodeNormalization;

use super::{DepositInfo, DepositOptions};
use crate::ingest::ledger::some_of;
use crate::ingest::unpack::kinds::extension;
use crate::ingest::{Ingest, ItemQuery};
use crate::{Contractor, Digest, Error, ErrorKind, Name, Result};

pub(super) const MAX_NAME_BYTES: usize = 255;

/// A folder's name, or a file's without its extension.
pub(super) fn default_name(source: &Name, is_folder: bool) -> String {
    fn stem(name: &str) -> &str {
        extension(name).map_or(name, |extension| &name[..name.len() - extension.len() - 1])
    }
    let whole = String::from_utf8(source.to_bytes()).unwrap_or(source.as_str().into());
    let mut name = if is_folder { &whole } else { stem(&whole) };
    if !is_folder && extension(name).is_some_and(|inner| inner.eq_ignore_ascii_case("tar")) {
        name = stem(name);
    }
    // The escapes of a name that is not UTF-8 can make it too long.
    shortened(name)
}

/// The name of the item for an id from another system.
pub(crate) fn fitting_name(id: &str) -> String {
    shortened(&id.replace('\0', " ").trim().nfc().collect::<String>())
}

fn shortened(name: &str) -> String {
    if name.len() <= MAX_NAME_BYTES {
        return name.into();
    }
    format!(
        "{}~{}",
        &name[..name.floor_char_boundary(MAX_NAME_BYTES - 16)],
        &Digest::of(name).to_string()[..12]
    )
}

/// Names.
impl Ingest {
    /// Refuses a deposit that would join an item against its depositor's word, or miss the one that it means.
    pub(crate) async fn require_may_join(&self, deposit: &DepositOptions) -> Result<()> {
        let DepositOptions { contractor, name, .. } = deposit;
        let own = self.items.item_named(contractor, name).await?;
        if deposit.new && own.is_some() {
            return Err(Error::new(
                ErrorKind::Conflict,
                format!(
                    "{contractor} has an item {name:?} already, and --new refuses to join it: give another --name"
                ),
            ));
        }
        if let Ok(id) = name.parse()
            && (deposit.named || own.is_none())
            && own.is_none_or(|own| own.id != id)
            && self.items.find_item(id).await?.is_some_and(|item| item.contractor != *contractor)
        {
            return Err(Error::refused(format!(
                "item {id} is not one of the contractor {contractor}: give its own --contractor"
            )));
        }
        Ok(())
    }

    /// A contractor's name that is used for the first time may be misspelt.
    async fn of_new_contractor(&self, deposit: &DepositInfo) -> Result<Option<String>> {
        let contractor = &deposit.contractor;
        let Some(item) = deposit.item.filter(|_| deposit.package == Some(1)) else {
            return Ok(None);
        };
        let own =
            self.items(ItemQuery { contractor: Some(contractor.clone()), ..ItemQuery::default() });
        if *contractor == Contractor::default()
            || own.try_any(async |other| other.id != item).await?
        {
            return Ok(None);
        }
        let mut others = self.contractors().await?;
        others.retain(|other| other != contractor);
        let names = others.iter().map(Contractor::as_str);
        let known = if others.is_empty() {
            String::new()
        } else {
            format!(" The others are {}.", some_of(names, others.len()))
        };
        Ok(Some(format!(
            "The contractor {contractor} is new, and this is its first item.{known} If that is a slip, run `dal item move {item} --contractor NAME`."
        )))
    }

    /// Adds a warning if the deposit may have been meant for another contractor's item of that name.
    ///
    /// That is stored nowhere, since the deposit's own contractor may not know of the others.
    pub async fn with_namesakes(&self, mut deposit: DepositInfo) -> Result<DepositInfo> {
        deposit.notices.extend(self.of_new_contractor(&deposit).await?);
        if deposit.replace && deposit.package == Some(1) {
            deposit.warnings.push(format!(
                "it made a new item named {:?}, so nothing was replaced. To replace an item's content, give both its --name and its --contractor",
                deposit.name
            ));
        }
        let is_withdrawal = deposit.publish.as_ref().is_some_and(Vec::is_empty);
        let is_aimed = deposit.named
            || deposit.publish.is_some()
            || deposit.contractor == Contractor::default();
        if is_withdrawal && deposit.package == Some(1) {
            deposit.warnings.push(format!(
                "it made a new item named {:?}, so no earlier item was withdrawn. To withdraw one, give its --name, or use `dal item withdraw`",
                deposit.name
            ));
        }
        if !is_withdrawal && (!is_aimed || deposit.package.is_some_and(|number| number > 1)) {
            return Ok(deposit);
        }
        let mut items =
            self.items(ItemQuery { prefix: deposit.name.clone(), ..ItemQuery::default() });
        let mut others = Vec::new();
        // A name is followed by a slash in the index, so only longer ones can lie before it.
        while let Some(item) =
            items.try_next().await?.filter(|item| item.name <= format!("{}0", deposit.name))
        {
            if item.name == deposit.name
                && item.contractor != deposit.contractor
                && item.created <= deposit.received
            {
                others.push(item.contractor.to_string());
            }
        }
        if !others.is_empty() {
            deposit.warnings.push(format!(
                "another contractor has an item named {:?}, whose files and rights this deposit for {} does not change: \
                 {}. If that one was meant, deposit again with --contractor",
                deposit.name,
                deposit.contractor,
                others[..others.len().min(20)].join(", ")
            ));
        }
        Ok(deposit)
    }
}

#[test]
fn a_number_or_the_rest_of_a_sentence_is_no_extension() {
    for (file, name) in [
        ("Letter 12.3.1998", "Letter 12.3.1998"),
        ("Letter 12.3.1998.pdf", "Letter 12.3.1998"),
        ("To Mr. Smith", "To Mr. Smith"),
        ("box.001", "box.001"),
        ("box.7z", "box"),
        ("box.TAR.gz", "box"),
        (".profile", ".profile"),
        ("caf\u{FFFD}.txt", "caf\u{FFFD}"),
    ] {
        assert_eq!(default_name(&Name::from_bytes(file).unwrap(), false), name);
    }
    let [one, other] = [0xFE, 0xFF].map(|last| {
        default_name(&Name::from_bytes([vec![0xFF; 200], vec![last]].concat()).unwrap(), false)
    });
    assert!(one != other && one.len() <= MAX_NAME_BYTES);
}
