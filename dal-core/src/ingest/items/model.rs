//! What an item, a package and a file of an item are.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::layout;
use crate::ingest::ocfl::OcflVersion;
use crate::ingest::{Audience, DepositId, DepositInfo, ItemEvent, Right};
use crate::model::id;
use crate::{
    Contractor, Digest, Error, Health, Identification, Metadata, Mode, Name, Object, ObjectId, TxId,
};

id!(ItemId, "an item");

/// An archived work.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Item {
    /// Its id, which is also that of its DeliverableUnit.
    pub id: ItemId,
    /// Its name, which no other item of its contractor has.
    pub name: String,
    /// Whose it is.
    pub contractor: Contractor,
    /// When its first package was made.
    pub created: Timestamp,
    /// Its description. A key with several values has one on each line.
    #[serde(default, skip_serializing_if = "Metadata::is_empty")]
    #[cfg_attr(feature = "openapi", schema(value_type = std::collections::BTreeMap<String, String>))]
    pub meta: Metadata,
    /// Its packages, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub packages: Vec<Package>,
}

impl Item {
    /// The title in its description, if that has one.
    pub fn title(&self) -> Option<&str> {
        let is_title = |key: &str| {
            ["title", "dc-title", "dc.title"].iter().any(|it| key.eq_ignore_ascii_case(it))
        };
        self.meta.iter().find(|(key, _)| is_title(key))?.1.lines().next()
    }
}

/// One numbered version of an item: an AIP. It holds only what its deposit brought.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Package {
    /// Its item.
    pub item: ItemId,
    /// Its number, from 1.
    pub number: u32,
    /// Its address: `<contractor>/<item>/<item>.pack_<n>.tar`. Where two histories of a store made
    /// packages with one address, all but the first have `-<12 hex digits>` after the number.
    pub aip: String,
    /// Whose it is now. Its address keeps the contractor that it was deposited for.
    pub contractor: Contractor,
    /// The deposit that made it.
    pub deposit: DepositId,
    /// Who deposited it.
    pub who: String,
    /// When it was made.
    pub time: Timestamp,
    /// The transaction that stored its objects.
    pub tx: TxId,
    /// How many objects it was made with, tag files too.
    pub objects: u64,
    /// The sum of their sizes.
    pub bytes: u64,
    /// The version of its layout.
    pub layout: u32,
    /// The rights that it states, in place of all earlier ones.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rights: Option<Vec<Right>>,
    /// How it came to its item. Layout 1 does not say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub origin: Option<Origin>,
    /// What it adds to its item's description, or changes there.
    #[serde(default, skip_serializing_if = "Metadata::is_empty")]
    #[cfg_attr(feature = "openapi", schema(value_type = std::collections::BTreeMap<String, String>))]
    pub meta: Metadata,
    /// If it states its item's whole content: the transactions of the packages whose files it replaces.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replaces: Option<Vec<TxId>>,
    /// How many corrections its item had when it was made.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub corrections: u32,
    /// The OCFL version that it was imported from, if any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ocfl: Option<OcflVersion>,
}

fn is_zero(number: &u32) -> bool {
    *number == 0
}

/// How a package came to its item.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Origin {
    /// The name of the submitted file or folder.
    pub source: Name,
    /// Whether its depositor named the item, and did not leave that to the default.
    pub named: bool,
    /// Whether its own deposit asked for publication, and for all that the item's rights then granted.
    pub consents: bool,
    /// Whether its depositor was barred from publishing.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub no_publish: bool,
    /// The folder that held all of it, and is no part of the item's paths.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub top: Option<Name>,
}

impl Package {
    pub(crate) fn new(
        deposit: &DepositInfo,
        item: ItemId,
        number: u32,
        tx: TxId,
        time: Timestamp,
    ) -> Self {
        let (contractor, who) = (deposit.contractor.clone(), deposit.who.clone());
        let aip = format!("{contractor}/{item}/{item}.pack_{number}.tar");
        Self {
            item,
            number,
            aip,
            contractor,
            deposit: deposit.id,
            who,
            time,
            tx,
            objects: 0,
            bytes: 0,
            layout: layout::VERSION,
            rights: None,
            origin: None,
            meta: Metadata::new(),
            replaces: None,
            corrections: 0,
            ocfl: None,
        }
    }

    /// The error for an address with no package, also to give for one that its caller may not see.
    pub(crate) fn absent(address: &str) -> Error {
        Error::not_found(format!(
            "there is no package {address:?}: an address is <contractor>/<item>/<item>.pack_<n>.tar"
        ))
    }

    /// What the names of its objects start with.
    pub fn prefix(&self) -> String {
        let folder = self.aip.rsplit_once('/').map_or("", |(folder, _)| folder);
        format!("{folder}/{}/", self.bag_name())
    }

    /// For a package whose address another has.
    pub(super) fn second_address(&self) -> String {
        let random = const_hex::encode(&self.tx.as_bytes()[10..]);
        format!("{}-{random}.tar", self.aip.trim_end_matches(".tar"))
    }

    /// The item and the number that it was made with, which a merge does not change.
    fn made_as(&self) -> (&str, &str) {
        let name = self.aip.rsplit('/').next().unwrap_or_default();
        let (item, rest) = name.split_once(".pack_").unwrap_or_default();
        (item, rest.split(['-', '.']).next().unwrap_or_default())
    }

    /// How many packages and corrections its item had when it was made.
    pub(super) fn seen(&self) -> u32 {
        self.made_as()
            .1
            .parse()
            .unwrap_or(self.number)
            .saturating_sub(1)
            .saturating_add(self.corrections)
    }

    /// The folder of its item that it lies in: `<contractor>/<item>/`.
    pub(crate) fn item_folder(&self) -> &str {
        &self.aip[..self.aip.rfind('/').map_or(0, |slash| slash + 1)]
    }

    pub(crate) fn bag_name(&self) -> String {
        let (item, number) = self.made_as();
        format!("{item}.pack_{number}")
    }

    /// From the bag's root.
    pub(crate) fn path_of<'a>(&self, object: &'a Object) -> &'a str {
        self.path_in_bag(&object.name)
    }

    /// The same for any name below its [prefix](Self::prefix).
    pub(crate) fn path_in_bag<'a>(&self, name: &'a Name) -> &'a str {
        name.as_str().splitn(4, '/').nth(3).unwrap_or_default()
    }

    pub(crate) fn bag_info(&self) -> String {
        let contractor = self.aip.split('/').next().unwrap_or_default();
        let (item, number) = self.made_as();
        let mut info = format!(
            "Source-Organization: {contractor}\nExternal-Identifier: {item}\nDAL-Package: {number}\nDAL-Package-Layout: {}\n",
            self.layout
        );
        if self.replaces.is_some() {
            info += "DAL-Content: the whole item, with the files of earlier packages that kept.jsonl lists\n";
        }
        info
    }
}

/// One file of an item.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ItemFile {
    /// Its path in the item.
    pub path: Name,
    /// The object that has its bytes.
    pub id: ObjectId,
    /// Its length in bytes.
    pub size: u64,
    /// Its SHA-256.
    pub sha256: Digest,
    /// Its modification time.
    pub modified: Timestamp,
    /// Its permission bits.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mode: Option<Mode>,
    /// Its media type.
    pub format: Option<String>,
    /// What its format was identified as. An [`ItemDetail`] has this, where it is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub identification: Option<Box<Identification>>,
    /// The package that brought it.
    pub package: u32,
    /// How safe it is. An [`ItemDetail`] has this for each of its files.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub health: Option<Health>,
    /// The path of the file that it was converted from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<Name>,
    /// The audience that it was converted for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub audience: Option<Audience>,
}

impl ItemFile {
    /// Its media type, with its PUID and any doubt of that.
    pub fn format_in_words(&self) -> String {
        let media_type = self.format.as_deref().unwrap_or("-");
        let Some(found) = &self.identification else { return media_type.into() };
        let notes = [
            found.puid.as_deref(),
            found.is_guess().then_some("a guess"),
            found.wrong_extension.then_some("wrong extension"),
        ];
        match notes.into_iter().flatten().collect::<Vec<_>>().join(", ") {
            notes if notes.is_empty() => media_type.into(),
            notes => format!("{media_type} ({notes})"),
        }
    }
}

/// An object that was purged from a package.
#[derive(Serialize, Deserialize)]
pub(crate) struct PurgedFile {
    pub(crate) package: u32,
    /// The package's transaction, which tells it from another history's. Release 1 did not record it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) tx: Option<TxId>,
    /// Its path in the item, if it was a submitted file.
    pub(crate) path: Option<Name>,
}

/// All that is known of an item.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ItemDetail {
    /// The item.
    #[serde(flatten)]
    pub item: Item,
    /// The worst health of any object of its packages.
    #[serde(default)]
    pub health: Health,
    /// The newest submitted file at each path, each followed by what was converted from it.
    pub files: Vec<ItemFile>,
    /// Its rights today.
    pub rights: Vec<Right>,
    /// The packages that those rights do not speak for, so that their files are not published.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub held_back: Vec<u32>,
    /// Its history, oldest first.
    pub events: Vec<ItemEvent>,
}

/// Which items to list.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ItemQuery {
    /// Only this contractor's.
    pub contractor: Option<Contractor>,
    /// Only those whose name starts with this.
    pub prefix: String,
    /// Only those that follow this one.
    pub after: Option<ItemId>,
}
