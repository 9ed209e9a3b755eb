//! Folders. They are no objects, so each is a fact, which counts once its transaction is committed.

use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{NewFacts, Store, Values};
use crate::{Digest, Error, ErrorKind, Mode, Name, ObjectId, Result, TxId, TxState};

/// By `<head>/<digest of the name>/<id>`, so that a name's records lie together, oldest first.
const TABLE: &str = "folder";

/// The most bytes of a name in a key.
const HEAD_BYTES: usize = 700;

/// A folder among the files that were stored.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Folder {
    /// What the names of its files start with, without the slash.
    pub name: Name,
    /// It held nothing. Any other folder comes back only with something that is in it.
    #[serde(default)]
    pub empty: bool,
    /// Its permission bits.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mode: Option<Mode>,
    /// Its modification time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub modified: Option<Timestamp>,
}

impl Folder {
    /// An empty one, of which nothing else is known.
    pub fn new(name: Name) -> Self {
        Self { name, empty: true, ..Self::default() }
    }

    /// Whether an export would differ for it, given the newest record of its name.
    fn adds_to(&self, known: Option<&Self>) -> bool {
        let mode = |folder: &Self| folder.mode.unwrap_or(Mode::FOLDER);
        self.empty && known != Some(self) || mode(self) != known.map_or(Mode::FOLDER, mode)
    }
}

#[derive(Serialize, Deserialize)]
struct Recorded {
    #[serde(flatten)]
    folder: Folder,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    tx: Option<TxId>,
}

fn head(text: &str) -> &str {
    &text[..text.floor_char_boundary(HEAD_BYTES)]
}

/// What the keys of a name's records start with.
fn keys_of(name: &Name) -> String {
    let digest = Digest::of(name.as_str()).to_string();
    format!("{}/{}/", head(&format!("{}/", name.as_str())), &digest[..16])
}

/// Folders.
impl Store {
    /// Records folders, in an open transaction or at once.
    ///
    /// One that holds something and has the usual mode needs no record, and gets none. So a purge
    /// of its files leaves no trace of its name.
    pub async fn put_folders(&self, folders: &[Folder], tx: Option<TxId>) -> Result<()> {
        if let Some(tx) = tx
            && self.transaction(tx).await?.state != TxState::Open
        {
            let message = format!("transaction {tx} is not open, and takes no more folders");
            return Err(Error::new(ErrorKind::Conflict, message));
        }
        let mut news = Vec::new();
        for folder in folders {
            if folder.name.as_str().is_empty() {
                return Err(Error::invalid("a folder needs a name"));
            }
            let known = self.newest_folders(keys_of(&folder.name), None).try_next().await?;
            news.extend(folder.adds_to(known.as_ref()).then(|| folder.clone()));
        }
        self.record_folders(news, tx).await
    }

    /// The newest record of each folder whose name, with a slash, starts with `prefix`. The list
    /// goes on from the name `after`.
    pub fn folders(
        &self,
        prefix: &str,
        after: Option<&Name>,
    ) -> BoxStream<'static, Result<Folder>> {
        let after = after.map(|name| keys_of(name) + "~");
        let (all, prefix) = (self.newest_folders(head(prefix).into(), after), prefix.to_owned());
        let is_wanted =
            move |folder: &Folder| format!("{}/", folder.name.as_str()).starts_with(&prefix);
        all.try_filter(move |folder| std::future::ready(is_wanted(folder))).boxed()
    }

    fn folder_facts(&self) -> Values<Recorded> {
        self.facts(TABLE)
    }

    pub(crate) async fn record_folders(
        &self,
        folders: Vec<Folder>,
        tx: Option<TxId>,
    ) -> Result<()> {
        let mut facts = NewFacts::default();
        for folder in folders {
            let key = format!("{}{}", keys_of(&folder.name), self.new_id::<ObjectId>());
            facts.add(TABLE, key, &Recorded { folder, tx });
        }
        self.record_facts(facts).await
    }

    /// The folders that one transaction recorded below `prefix`.
    #[cfg(feature = "ingest")]
    pub(crate) async fn folders_from(&self, tx: TxId, prefix: &str) -> Result<Vec<Folder>> {
        let all = self.folder_facts().all(head(prefix)).await?.into_iter();
        Ok(all.filter(|record| record.tx == Some(tx)).map(|record| record.folder).collect())
    }

    /// The facts of every folder below `prefix`.
    #[cfg(feature = "ingest")]
    pub(crate) async fn folders_to_erase(
        &self,
        prefix: &str,
    ) -> Result<Vec<(String, crate::format::record::Json)>> {
        self.facts_to_erase(TABLE, prefix).await
    }

    fn newest_folders(
        &self,
        keys: String,
        after: Option<String>,
    ) -> BoxStream<'static, Result<Folder>> {
        let (store, mut records) = (self.clone(), self.folder_facts().scan_after(&keys, after));
        Box::pin(async_stream::try_stream! {
            let (mut newest, mut committed) = (None::<Folder>, None);
            while let Some((_, Recorded { folder, tx })) = records.try_next().await? {
                if let Some(tx) = tx.filter(|&tx| committed != Some(tx)) {
                    if !store.is_committed(tx).await? {
                        continue;
                    }
                    committed = Some(tx);
                }
                if let Some(other) = newest.take().filter(|other| other.name != folder.name) {
                    yield other;
                }
                newest = Some(folder);
            }
            if let Some(last) = newest {
                yield last;
            }
        })
    }

    async fn is_committed(&self, tx: TxId) -> Result<bool> {
        let rows = self.parts.transactions.rows(vec![tx]).await?;
        Ok(rows.get(&tx).is_some_and(|row| row.state == TxState::Committed))
    }
}
