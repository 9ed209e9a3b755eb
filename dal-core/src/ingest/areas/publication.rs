//! The DIP area, kept in line with today's rights.
//!
//! Each published bag says in its `bag-info.txt` what it was made from. So the area describes
//! itself, and no row in the index has to agree with it.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use futures::TryStreamExt;
use jiff::Timestamp;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::ingest::disk::{self, blocking};
use crate::ingest::items::{Change, ChangeKind, Items, Wanted};
use crate::ingest::rights::{self, Grant};
use crate::ingest::{Audience, ItemEvent, ItemId, Package, urn};
use crate::{Contractor, Observer, Result, Store};

/// Where folders are while they are made or removed. No audience's folder holds it.
const BACKSTAGE: &str = ".backstage";

const LEASE: &str = "publication";

const DESCRIBED: &str = "DAL-Description-Corrections:";

/// One change of the DIP area.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Publication {
    /// The item.
    pub item: ItemId,
    /// The audience.
    pub audience: Audience,
    /// `published` or `withdrawn`.
    pub change: String,
    /// The folder, from the DIP area's root.
    pub folder: String,
}

/// What a run changed.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Published {
    /// Folders that it made or removed.
    pub changes: u64,
    /// Items that it could not bring in line. Each was a warning.
    pub failed: u64,
    /// When the next embargo ends.
    pub next: Option<Timestamp>,
}

/// What an audience's folder of an item should be, and what is there.
struct Plan {
    audience: Audience,
    newest: Package,
    /// What may go out, and the line of `bag-info.txt` that says so.
    wanted: Option<(Wanted, String)>,
    /// The line that says which corrections of its description it has, or nothing.
    described: String,
    is_current: bool,
    /// Folders that hold what may no longer be out.
    forbidden: Vec<PathBuf>,
    /// Folders that only lack the newest package, and stay until their successor is there.
    outdated: Vec<PathBuf>,
}

impl Plan {
    /// Sorts a published folder by its `bag-info.txt`. Only whole lines count, since others are the depositor's.
    fn judge(&mut self, folder: PathBuf, info: &str) {
        let has = |line: &str| info.lines().any(|own| own == line.trim_end());
        let described = info.lines().find(|line| line.starts_with(DESCRIBED)).unwrap_or_default();
        let is_newest = has(&format!("DAL-Package: {}", self.newest.number))
            && described == self.described.trim_end();
        if !self.wanted.as_ref().is_some_and(|(_, line)| has(line)) {
            self.forbidden.push(folder);
        } else if is_newest && !self.is_current {
            self.is_current = true;
        } else {
            self.outdated.push(folder);
        }
    }
}

/// The folders of each item, in those folders of contractors that were listed.
type Listings = HashMap<PathBuf, HashMap<String, Vec<PathBuf>>>;

pub(crate) struct Publisher<'a> {
    pub(crate) store: &'a Store,
    pub(crate) items: &'a Items,
    /// The DIP area.
    pub(crate) root: &'a Path,
    /// The first end of an embargo that a deposit has brought since the scheduler last asked.
    pub(crate) embargo: &'a Mutex<Option<Timestamp>>,
    /// Take down what may not be out or is out of date, and publish nothing.
    pub(crate) only_withdraws: bool,
}

impl Publisher<'_> {
    pub(crate) async fn publish(&self, observer: &Observer<Publication>) -> Result<Published> {
        self.clear_backstage().await?;
        let (mut items, mut listings, mut run) =
            (self.items.items_with_rights(None), Listings::new(), Published::default());
        while let Some(item) = items.try_next().await? {
            let starts =
                self.items.item_rights(item).await?.into_iter().filter_map(|right| right.start);
            run.next = starts.filter(|&start| start > self.store.now()).chain(run.next).min();
            match self.align(item, &mut listings, observer).await {
                Ok(changes) => {
                    run.changes += changes.len() as u64;
                    self.record_changes(item, &changes).await?;
                }
                Err(error) => {
                    run.failed += 1;
                    observer
                        .warn(error.context(format_args!("item {item} could not be published")));
                }
            }
        }
        if !self.only_withdraws && self.store.proves_to_be_behind().await? {
            run.failed += 1;
            observer.warn("the index is behind, and may lack a withdrawal: run `dal rebuild`");
        }
        Ok(run)
    }

    /// For one item, whose caller records the event.
    pub(crate) async fn publish_item(
        &self,
        item: ItemId,
        observer: &Observer<Publication>,
    ) -> Result<()> {
        let (rights, now) = (self.items.item_rights(item).await?, self.store.now());
        {
            let mut first = self.embargo.lock();
            *first = rights
                .into_iter()
                .filter_map(|right| right.start)
                .filter(|&start| start > now)
                .chain(*first)
                .min();
        }
        self.align(item, &mut Listings::new(), observer).await.map(drop)
    }

    async fn record_changes(&self, item: ItemId, changes: &[Publication]) -> Result<()> {
        let Some(package) = self
            .items
            .newest_package(item)
            .await?
            .filter(|_| !changes.is_empty() && !self.store.is_read_only())
        else {
            return Ok(());
        };
        let event = |change: &Publication| {
            let detail = format!("The item was {} for {}.", change.change, change.audience);
            ItemEvent::new(urn::new(self.store), self.store.now(), "dissemination", detail)
        };
        self.items.archive_events(&package, &changes.iter().map(event).collect::<Vec<_>>()).await
    }

    async fn align(
        &self,
        item: ItemId,
        listings: &mut Listings,
        observer: &Observer<Publication>,
    ) -> Result<Vec<Publication>> {
        let mut outcomes = Vec::new();
        // One audience's failure must not keep the other's withdrawal from happening.
        for audience in Audience::ALL {
            outcomes.push(self.align_for(item, audience, listings, observer).await);
        }
        outcomes.iter().flatten().flatten().for_each(|change| observer.report(change.clone()));
        outcomes.into_iter().filter_map(Result::transpose).collect()
    }

    async fn align_for(
        &self,
        item: ItemId,
        audience: Audience,
        listings: &mut Listings,
        observer: &Observer<Publication>,
    ) -> Result<Option<Publication>> {
        if self.plan(item, audience, listings, observer).await?.is_none() {
            return Ok(None);
        }
        let carry_out = async {
            // Planned again, since another may have done it or changed the rights meanwhile.
            let Some(plan) =
                self.plan(item, audience, &mut Listings::new(), &Observer::default()).await?
            else {
                return Ok(None);
            };
            let outcome = self.carry_out(plan, observer).await;
            self.take_down(Vec::new()).await.and(outcome)
        };
        self.store.exclusively(LEASE, carry_out).await
    }

    /// Removes what a crash left half made or half removed, which a purge may concern.
    pub(crate) async fn clear_backstage(&self) -> Result<()> {
        match self.root.join(BACKSTAGE).exists() {
            true => self.store.exclusively(LEASE, self.take_down(Vec::new())).await,
            false => Ok(()),
        }
    }

    /// Every published folder, by what its name says its item is.
    async fn all_folders(&self) -> Result<Vec<(String, Vec<PathBuf>)>> {
        let root = self.root.to_owned();
        let list = move || {
            let mut all = Vec::new();
            for audience in Audience::ALL {
                let contractors = disk::entries(&root.join(audience.as_str()))?;
                for contractor in contractors.iter().filter(|path| path.is_dir()) {
                    all.extend(by_item(contractor)?);
                }
            }
            Ok(all)
        };
        blocking(list).await
    }

    /// The published folders of items that the store does not know, as after a restore that lost them.
    pub(crate) async fn unknown_folders(&self) -> Result<Vec<(ItemId, PathBuf)>> {
        let mut unknown = Vec::new();
        for (item, folders) in self.all_folders().await? {
            if let Ok(item) = item.parse()
                && self.items.find_item(item).await?.is_none()
            {
                unknown.extend(folders.into_iter().map(|folder| (item, folder)));
            }
        }
        Ok(unknown)
    }

    /// For a purge: under any contractor, whatever the rights say.
    pub(crate) async fn take_down_all_of(&self, item: ItemId) -> Result<()> {
        let take_down = async {
            let ids = self.items.ids_of(item).await?;
            let is_own = |(id, _): &(String, _)| id.parse().is_ok_and(|id| ids.contains(&id));
            let own = self.all_folders().await?.into_iter().filter(is_own);
            self.take_down(own.flat_map(|(_, folders)| folders).collect()).await
        };
        self.store.exclusively(LEASE, take_down).await
    }

    async fn folders_of(
        &self,
        item: ItemId,
        folder: PathBuf,
        listings: &mut Listings,
    ) -> Result<Vec<PathBuf>> {
        if !listings.contains_key(&folder) {
            let own = folder.clone();
            listings.insert(folder.clone(), blocking(move || by_item(&own)).await?);
        }
        Ok(listings[&folder].get(&item.to_string()).cloned().unwrap_or_default())
    }

    fn folder_for(&self, audience: Audience, contractor: &Contractor) -> PathBuf {
        self.root.join(audience.as_str()).join(contractor.as_str())
    }

    /// `None` if all is as it should be.
    async fn plan(
        &self,
        item: ItemId,
        audience: Audience,
        listings: &mut Listings,
        observer: &Observer<Publication>,
    ) -> Result<Option<Plan>> {
        let Some(newest) = self.items.newest_package(item).await? else { return Ok(None) };
        // An item that two histories gave two ids is published under its own alone.
        let rights =
            if newest.item == item { self.items.item_rights(item).await? } else { Vec::new() };
        let newest = Package { item, ..newest };
        let wanted = match rights::grant(&rights, audience, self.store.now()) {
            Grant::Nothing => None,
            Grant::Everything => Some((Wanted::Publishable, "all files")),
            Grant::OnlyConverted => Some((Wanted::ConvertedFor(audience), "converted files")),
        };
        let purged = self.items.purged_files(item).await?.len();
        let mut without = String::new();
        if wanted.is_some() && newest.number > 1 {
            let held = self.items.held_back(&self.items.packages(item).await?).await?;
            without.extend(held.iter().map(|number| format!(", without package {number}")));
        }
        let wanted = wanted.map(|(wanted, words)| {
            (wanted, format!("DAL-Selection: {words}, less {purged} purged{without}\n"))
        });
        let published =
            self.folders_of(item, self.folder_for(audience, &newest.contractor), listings).await?;
        let mut plan = Plan {
            audience,
            newest,
            wanted,
            described: self.described(item).await?,
            is_current: false,
            forbidden: Vec::new(),
            outdated: Vec::new(),
        };
        for former in self.items.former_contractors(item).await? {
            plan.forbidden
                .extend(self.folders_of(item, self.folder_for(audience, &former), listings).await?);
        }
        for folder in published {
            let info = folder.join("bag-info.txt");
            let info = blocking(move || disk::read(&info)).await.ok().flatten().unwrap_or_default();
            plan.judge(folder, &String::from_utf8_lossy(&info));
        }
        if !plan.is_current && plan.wanted.is_some() && self.must_hold_back(item, observer).await? {
            plan.wanted = None;
            if !self.only_withdraws {
                plan.outdated.clear();
            } else if !plan.outdated.is_empty() {
                // A restored folder may have the very file that a later package took out.
                observer.warn(format_args!(
                    "what is published of item {item} is out of date, and is taken down: run `dal publish`"
                ));
            }
        }
        let is_in_line = plan.is_current == plan.wanted.is_some()
            && plan.forbidden.is_empty()
            && plan.outdated.is_empty();
        Ok(Some(plan).filter(|_| !is_in_line))
    }

    async fn described(&self, item: ItemId) -> Result<String> {
        let is_description = |change: &&Change| matches!(change.kind, ChangeKind::Describe { .. });
        Ok(match self.items.changes(item).await?.iter().filter(is_description).count() {
            0 => String::new(),
            count => format!("{DESCRIBED} {count}\n"),
        })
    }

    /// An index that is behind may not have seen a withdrawal.
    async fn must_hold_back(&self, item: ItemId, observer: &Observer<Publication>) -> Result<bool> {
        let is_behind = !self.only_withdraws && self.store.proves_to_be_behind().await?;
        if is_behind {
            observer.warn(format_args!(
                "item {item} is not published while the index is behind: \
                 run `dal rebuild`, then `dal publish`"
            ));
        }
        Ok(is_behind || self.only_withdraws)
    }

    async fn carry_out(
        &self,
        plan: Plan,
        observer: &Observer<Publication>,
    ) -> Result<Option<Publication>> {
        let Plan {
            audience,
            newest: Package { item, contractor, .. },
            wanted,
            described,
            is_current,
            forbidden,
            outdated,
        } = plan;
        let (root, name) = (self.root, format!("{item}_{}", self.store.new_id::<uuid::Uuid>()));
        let change = |change: &str, folder: &Path| Publication {
            item,
            audience,
            change: change.into(),
            folder: folder.strip_prefix(root).unwrap_or(folder).display().to_string(),
        };
        let mut outcome = forbidden
            .iter()
            .chain(&outdated)
            .next()
            .filter(|_| !is_current)
            .map(|folder| change("withdrawn", folder));
        self.take_down(forbidden).await?;
        if let Some((wanted, line)) = wanted.filter(|_| !is_current) {
            match self.items.bag_of(&self.items.packages(item).await?, wanted, &(line + &described)).await? {
                (_, 0) if wanted == Wanted::Publishable => {}
                (_, 0) => observer.warn(format_args!("item {item} is not published for {audience}: its rights keep originals back, and nothing was converted for that audience")),
                (bag, _) => {
                    let (draft, folder) = (root.join(BACKSTAGE).join(&name), self.folder_for(audience, &contractor).join(&name));
                    outcome = Some(change("published", &folder));
                    bag.write_to(draft.clone()).await?;
                    blocking(move || disk::rename(&draft, &folder)).await?;
                }
            }
        }
        self.take_down(outdated).await.map(|()| outcome)
    }

    /// Each folder vanishes in one step. What an interrupted run left goes too.
    async fn take_down(&self, folders: Vec<PathBuf>) -> Result<()> {
        let backstage = self.root.join(BACKSTAGE);
        blocking(move || {
            for folder in folders {
                disk::rename(&folder, &backstage.join(folder.file_name().unwrap_or_default()))?;
            }
            disk::remove(&backstage)
        })
        .await
    }
}

fn by_item(folder: &Path) -> Result<HashMap<String, Vec<PathBuf>>> {
    let mut items = HashMap::<_, Vec<_>>::new();
    for path in disk::entries(folder)? {
        let item =
            disk::named::<String>(&path).and_then(|name| Some(name.split_once('_')?.0.to_owned()));
        item.into_iter().for_each(|item| items.entry(item).or_default().push(path.clone()));
    }
    Ok(items)
}
