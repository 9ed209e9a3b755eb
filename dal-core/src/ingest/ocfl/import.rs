//! Importing objects, into a pipeline of this process or through a server.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;
use futures::{StreamExt, stream};
use serde::{Deserialize, Serialize};

use super::discovery::Discovery;
use super::faults::Faults;
use super::object::SourceObject;
use super::submission::Submissions;
use super::version::OcflVersion;
use crate::backend::ByteStream;
use crate::error::if_found;
use crate::ingest::deposit::fitting_name;
use crate::ingest::disk::blocking;
use crate::ingest::{
    DepositId, DepositInfo, DepositOptions, DepositStatus, Ingest, Item, ItemId, packaging,
};
use crate::{Contractor, Error, ErrorKind, Observer, Result};

/// The objects that are under way at once.
const AT_ONCE: usize = 4;

/// What an [`import`] deposits with: an [`Ingest`], or a server's client.
#[async_trait]
pub trait Depositary: Sync {
    /// The item that has this name or was imported under it, with its packages. It is not found if there is none.
    async fn imported_item(&self, contractor: &Contractor, name: &str) -> Result<Item>;

    /// Deposits a submission, and waits for its end.
    async fn deposit_and_wait(
        &self,
        content: ByteStream,
        options: DepositOptions,
    ) -> Result<DepositInfo>;

    /// Forgets a deposit that has failed.
    async fn discard(&self, deposit: DepositId) -> Result<()>;
}

#[async_trait]
impl Depositary for Ingest {
    async fn imported_item(&self, contractor: &Contractor, name: &str) -> Result<Item> {
        if self.store.proves_to_be_behind().await? {
            // A version that it lacks may be there, and would become a package twice.
            return Err(Error::unreachable(
                "the index is behind what is stored: run `dal rebuild`",
            ));
        }
        let found = self.items.imported_as(contractor, name).await?;
        self.item(found.ok_or_else(|| Error::not_found(format!("there is no item {name:?}")))?)
            .await
    }

    async fn deposit_and_wait(
        &self,
        content: ByteStream,
        options: DepositOptions,
    ) -> Result<DepositInfo> {
        self.await_deposit(self.deposit(content, options).await?.id).await
    }

    async fn discard(&self, deposit: DepositId) -> Result<()> {
        self.delete_deposit(deposit).await.map(drop)
    }
}

/// How to import.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ImportOptions {
    /// Whose the objects are.
    pub contractor: Contractor,
    /// Also import those whose items were purged, which are otherwise refused.
    pub even_purged: bool,
}

/// What became of one object, or of a place in a storage root that is none.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Imported {
    /// Its folder.
    pub path: String,
    /// Its item.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub item: Option<ItemId>,
    /// The item's name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// How many packages the item has now.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub packages: Option<u32>,
    /// How many of them this import has added.
    pub added: u32,
    /// What its owner should know.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// Why it was refused, or is not whole.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

/// Archives the OCFL object at `path`, or each one of the storage root there, and reports each. Gives
/// how many were refused.
///
/// An object is validated whole before any of it is deposited. Only the versions that its item lacks
/// are, so an import that was cut off is simply run again.
pub async fn import(
    depositary: &dyn Depositary,
    path: &Path,
    options: &ImportOptions,
    observer: &Observer<Imported>,
) -> Result<u64> {
    let given = path.to_owned();
    let (discovery, first) = blocking(move || Discovery::start(&given)).await?;
    let shown = &discovery.shown(path);
    let step = async |mut discovery: Discovery| {
        blocking(move || Ok(discovery.next().map(|found| (found, discovery)))).await.ok()?
    };
    let importer = &Importer { depositary, options, observer };
    let each = |(folder, verdict): (PathBuf, Result<()>)| async move {
        let mut imported = Imported { path: shown(&folder), ..Imported::default() };
        let outcome = async {
            verdict?;
            importer.object(folder, &mut imported).await
        }
        .await;
        (imported, outcome)
    };
    let all =
        stream::iter(first).chain(stream::unfold(discovery, step)).map(each).buffered(AT_ONCE);
    let (mut all, mut refused) = (std::pin::pin!(all), 0);
    while let Some((mut imported, outcome)) = all.next().await {
        imported.error = outcome.as_ref().err().map(Error::to_string);
        observer.report(imported);
        match outcome {
            // Every other object would meet the same.
            Err(error) if matches!(error.kind(), ErrorKind::Full | ErrorKind::Unreachable) => {
                return Err(
                    error.context("the import has stopped, and goes on when it is run again")
                );
            }
            outcome => refused += u64::from(outcome.is_err()),
        }
    }
    Ok(refused)
}

struct Importer<'a> {
    depositary: &'a dyn Depositary,
    options: &'a ImportOptions,
    observer: &'a Observer<Imported>,
}

impl Importer<'_> {
    async fn object(&self, folder: PathBuf, imported: &mut Imported) -> Result<()> {
        let (object, faults) = blocking(move || {
            let mut faults = Faults::default();
            Ok((SourceObject::open(&folder, &mut faults)?, faults))
        })
        .await?;
        let name = fitting_name(&object.inventory.id);
        let mut item = self.item(&name, imported).await?;
        if let Some(item) =
            item.as_ref().filter(|item| faults.count() == 0 && has_all_of(item, &object))
        {
            let head = imported_versions(item).nth(object.inventory.versions.len() - 1).cloned();
            let beside = blocking(move || object.logs_and_extensions()).await?;
            if beside.is_some() && head.is_some_and(|head| head.beside != beside) {
                let says = "its logs or extensions have changed, and are stored only along with a new version";
                imported.warnings.push(says.into());
            }
            return Ok(());
        }
        let progress = self.observer.progress().clone();
        let submissions = Arc::new(
            blocking(move || {
                let verified = object.verify(faults, &progress)?;
                Submissions::of(object, verified)
            })
            .await?,
        );
        let mut done = versions_in(item.as_ref(), &submissions)?;
        while done < submissions.count() {
            let meant = imported.item.map_or(name.clone(), |id| id.to_string());
            let owner = item.as_ref().map_or(&self.options.contractor, |item| &item.contractor);
            match self.deposit(&submissions, done + 1, (owner, meant), imported).await {
                Ok(()) => done += 1,
                // An earlier import may have been at it still.
                Err(error) => {
                    item = self.item(&name, imported).await.map_err(|_| error.clone())?;
                    done = Some(versions_in(item.as_ref(), &submissions)?)
                        .filter(|now| *now > done)
                        .ok_or(error)?;
                }
            }
            imported.name.get_or_insert_with(|| name.clone());
        }
        Ok(())
    }

    async fn item(&self, name: &str, imported: &mut Imported) -> Result<Option<Item>> {
        let item =
            match if_found(self.depositary.imported_item(&self.options.contractor, name).await) {
                Err(error) if error.is(ErrorKind::Purged) && self.options.even_purged => None,
                Err(error) if error.is(ErrorKind::Purged) => {
                    let next = "Delete it at the source, or bring it back with --even-purged";
                    return Err(Error::refused(format!("{error}. {next}")));
                }
                found => found?,
            };
        if let Some(Item { id, name, packages, .. }) = &item {
            (imported.item, imported.name) = (Some(*id), Some(name.clone()));
            imported.packages = Some(packages.len() as u32);
        }
        Ok(item)
    }

    async fn deposit(
        &self,
        submissions: &Arc<Submissions>,
        number: u32,
        (contractor, name): (&Contractor, String),
        imported: &mut Imported,
    ) -> Result<()> {
        let own = submissions.clone();
        let (content, version) =
            blocking(move || Ok((own.tar(number)?, own.version(number).version))).await?;
        let mut options = DepositOptions::of_file(version.parse()?);
        options.contractor = contractor.clone();
        options.packaging = packaging::OCFL.into();
        options.choose_name(name);
        let deposit = self.depositary.deposit_and_wait(content, options).await?;
        let cause =
            format!("{version}: {}", deposit.error.as_deref().unwrap_or("it has not ended"));
        match deposit.status {
            DepositStatus::Archived => {
                (imported.item, imported.packages) = (deposit.item, deposit.package);
                imported.added += 1;
                let told = deposit.warnings.iter().map(|warning| format!("{version}: {warning}"));
                imported.warnings.extend(told.chain(deposit.notices));
                Ok(())
            }
            DepositStatus::Failed => {
                // The object itself is still there, so the work area need not keep a part of it.
                let _ = self.depositary.discard(deposit.id).await;
                Err(Error::refused(cause))
            }
            _ => Err(Error::unreachable(cause)),
        }
    }
}

fn imported_versions(item: &Item) -> impl Iterator<Item = &OcflVersion> {
    item.packages.iter().map_while(|package| package.ocfl.as_ref())
}

/// By the inventory alone.
fn has_all_of(item: &Item, SourceObject { inventory, .. }: &SourceObject) -> bool {
    let mut known = imported_versions(item);
    inventory.versions.iter().all(|version| {
        known
            .next()
            .is_some_and(|own| own.id == inventory.id && own.stated == inventory.stated(version))
    })
}

/// How many of the versions the item has. It fails if the others cannot follow them.
fn versions_in(item: Option<&Item>, submissions: &Submissions) -> Result<u32> {
    let Some(item) = item else { return Ok(0) };
    for (package, number) in item.packages.iter().zip(1..=submissions.count()) {
        let version = submissions.version(number);
        let cause = match &package.ocfl {
            Some(own) if (&own.id, own.content) == (&version.id, version.content) => continue,
            Some(own) if own.id == version.id => "has other files",
            _ => "was not imported from this object",
        };
        return Err(Error::refused(format!(
            "{} would be package {number} of the item {:?} ({}), and that package {cause}. To keep both, \
             import the object for another --contractor",
            version.version, item.name, item.id
        )));
    }
    Ok(item.packages.len() as u32)
}
