//! `archive`: stores the SIP as the next package of its item.
//!
//! The order is: claim the item, store the files in one transaction, commit, record the entities,
//! record the package, give up the claim. Before the commit a failure leaves nothing. After it the
//! claim stays, and whoever next wants the item finishes the package first.

use std::time::Duration;

use async_trait::async_trait;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::joining::Joining;
use super::{IngestService, Report, files, storing};
use crate::backend::stream_of;
use crate::error::if_found;
use crate::ingest::bag::{Member, tag_files};
use crate::ingest::items::layout::{self, Place};
use crate::ingest::items::{KEPT_FILE, Kept};
use crate::ingest::ocfl::received;
use crate::ingest::{
    DepositId, DepositInfo, FileRole, Ingest, ItemEvent, ItemId, Origin, Package, Right, Sip,
    SipFile, SipRef, description, disk, items, ledger, premis, rights, urn,
};
use crate::{BeginOptions, Error, NodeId, Result, TxId, TxState, Values};

/// How long it waits for another node that has the item.
const PATIENCE: Duration = Duration::from_hours(1);

/// The right to give an item its next package.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
struct Claim {
    deposit: DepositId,
    node: NodeId,
    tx: TxId,
    time: Timestamp,
}

fn claims(ingest: &Ingest) -> Values<Claim> {
    ingest.store.values("package-claim")
}

impl SipRef {
    /// Whether its files may be committed, so that it can only go on.
    pub(crate) async fn is_past_return(&self) -> Result<bool> {
        let (ingest, id) = (&self.ingest, self.deposit.id);
        Ok(claims(ingest).all("").await?.iter().any(|claim| claim.deposit == id)
            || ingest.items.package_of(id).await?.is_some())
    }
}

pub(super) struct MakePackage;

#[async_trait]
impl IngestService for MakePackage {
    async fn execute(&self, sip: &SipRef) -> Result<Report> {
        let (ingest, mut contents) = (&sip.ingest, sip.load_in_place().await?);
        let item = contents.item.ok_or_else(|| {
            Error::invalid("`archive` must come after `assign` in ingest.services")
        })?;
        let _alone = ingest.parts.running.lock_item(item).await;
        let (_, mut warnings) = next_rights(sip, &contents, item).await?.unwrap_or_default();
        let mut joining = None;
        let package = loop {
            settle_claim(ingest, item).await?;
            if let Some(package) = ingest.items.package_of(sip.deposit.id).await? {
                break package;
            }
            let tx = ingest.store.begin_with(BeginOptions::transient()).await?.id;
            let claim = Claim {
                deposit: sip.deposit.id,
                node: ingest.store.node(),
                tx,
                time: ingest.store.now(),
            };
            if claims(ingest).update(&item.to_string(), |other| Ok(other.unwrap_or(claim))).await?
                != claim
            {
                ingest.store.rollback(tx).await?;
            } else if let Err(error) =
                store_files(sip, &mut contents, item, claim).await.map(|own| joining = Some(own))
            {
                // If the commit is in doubt, this fails or finishes the package.
                settle_claim(ingest, item).await?;
                break ingest.items.package_of(sip.deposit.id).await?.ok_or(error)?;
            } else {
                finish(sip, std::mem::take(&mut contents), item, claim).await?;
            }
        };
        let joining = match joining {
            Some(known) => known,
            None => Joining::of(&ingest.items, &package, &contents).await?,
        };
        let detail = format!(
            "{} stored it as {}, with {}.{}",
            package.who,
            package.aip,
            files(package.objects as usize),
            joining.detail()
        );
        warnings.extend(joining.warnings);
        Ok(Report { warnings, ..Report::new("ingestion", detail) })
    }
}

/// Leaves the item with no claim: waits for another node's, and finishes or undoes one of this node's.
pub(crate) async fn settle_claim(ingest: &Ingest, item: ItemId) -> Result<()> {
    let (key, began) = (item.to_string(), tokio::time::Instant::now());
    while let Some(claim) = claims(ingest).get(&key).await? {
        if ingest.store.is_other_node(claim.node).await? {
            if began.elapsed() > PATIENCE {
                return Err(Error::unreachable(format!(
                    "node {} is still adding a package to the item",
                    claim.node
                )));
            }
            tokio::time::sleep(Duration::from_millis(200)).await;
            continue;
        }
        let undone = if_found(ingest.store.rollback(claim.tx).await);
        if undone.is_err() && ingest.store.transaction(claim.tx).await?.state != TxState::Committed
        {
            return undone.map(drop);
        }
        if undone.is_err() && ingest.items.package_of(claim.deposit).await?.is_none() {
            let sip = ingest.sip(claim.deposit).await?;
            match sip.load_in_place().await? {
                contents if contents.item == Some(item) => {
                    finish(&sip, contents, item, claim).await?
                }
                _ => tracing::warn!(
                    "the SIP of deposit {} is lost, so its stored files belong to no package",
                    claim.deposit
                ),
            }
        }
        claims(ingest).remove(&key).await?;
    }
    Ok(())
}

async fn next_package(sip: &SipRef, contents: &Sip, item: ItemId, claim: Claim) -> Result<Package> {
    let newest = sip.ingest.items.newest_package(item).await?;
    let number = newest.as_ref().map_or(1, |newest| newest.number + 1);
    let rights = next_rights(sip, contents, item).await?.map(|(rights, _)| rights);
    let deposit = &sip.deposit;
    let asked: Vec<_> = contents.rights.iter().chain(&deposit.publish).flatten().cloned().collect();
    let consents = rights.as_ref().is_some_and(|rights| {
        rights::widens(&[], rights, claim.time) && !rights::widens(&asked, rights, claim.time)
    });
    let origin = Origin {
        source: deposit.file_name.clone(),
        named: deposit.named || contents.is_identified,
        consents: consents && !deposit.no_publish,
        no_publish: deposit.no_publish,
        top: contents.top.clone(),
    };
    let items = &sip.ingest.items;
    let mut package = Package::new(deposit, item, number, claim.tx, claim.time);
    package.rights = rights;
    package.origin = Some(origin);
    package.corrections = items.changes(item).await?.len() as u32;
    package.meta = description::of(contents, deposit);
    if contents.ocfl.is_some() {
        package.layout = layout::WHOLE;
        package.replaces = Some(newest.iter().map(|newest| newest.tx).collect());
        package.ocfl = contents.ocfl.clone();
    } else if number > 1 && (deposit.replace || !contents.description.is_empty()) {
        let earlier = items.packages(item).await?;
        // A bag that only repeats itself must not undo what a person has corrected since.
        let said = items::description(&earlier, &[]);
        package
            .meta
            .retain(|key, value| deposit.meta.contains_key(key) || said.get(key) != Some(value));
        if deposit.replace {
            package.layout = layout::WHOLE;
            package.replaces = Some(items.to_be_replaced(&earlier).await?);
        }
    }
    Ok(package)
}

/// Fails if the item was purged or moved, or its name taken, since the deposit was assigned to it.
async fn require_still_meant(ingest: &Ingest, deposit: &DepositInfo, item: ItemId) -> Result<()> {
    let is_meant = match ingest.items.find_item(item).await? {
        Some(item) => item.contractor == deposit.contractor,
        None if ingest.items.tombstone(item).await?.is_some() => false,
        None => ingest.items.item_named(&deposit.contractor, &deposit.name).await?.is_none(),
    };
    if is_meant {
        return Ok(());
    }
    let id = deposit.id;
    Err(Error::refused(format!(
        "its item was moved, renamed or purged meanwhile, so look again before `dal deposit retry {id}`"
    )))
}

async fn next_rights(
    sip: &SipRef,
    contents: &Sip,
    item: ItemId,
) -> Result<Option<(Vec<Right>, Vec<String>)>> {
    let earlier = sip.ingest.item_rights(item).await?;
    // A replacement brings the premis.xml again, and that alone must not end a withdrawal.
    let is_withdrawn = earlier.iter().any(|right| right.withheld);
    let is_as_before = |stated: &Vec<Right>| {
        let bare = |right: &Right| Right { contractual: false, withheld: false, ..right.clone() };
        earlier.iter().filter(|right| right.contractual).map(bare).eq(stated.iter().map(bare))
    };
    let mut contract = contents.rights.clone();
    contract.take_if(|stated| sip.deposit.replace && is_withdrawn && is_as_before(stated));
    let (asked, now) = (sip.deposit.publish.as_deref(), sip.deposit.received);
    let brings_contract = contract.is_some();
    let Some((mut next, mut warnings)) = rights::after_deposit(earlier.clone(), contract, asked)
    else {
        return Ok(None);
    };
    if sip.deposit.no_publish && rights::widens(&earlier, &next, now) {
        next = rights::within(&earlier, next, now);
        warnings.push(
            "its depositor may not publish, so what it grants is withheld. Someone who may can run `dal item publish`, \
             or, if the item had rights before, deposit this premis.xml again"
                .into(),
        );
    } else if !brings_contract
        && rights::keep_withheld(&earlier, &mut next, asked.unwrap_or_default(), now)
    {
        warnings.push("the item's premis.xml would publish it before the date that is asked, so it stays withheld".into());
    }
    Ok(Some((next, warnings)))
}

async fn store_files(
    sip: &SipRef,
    contents: &mut Sip,
    item: ItemId,
    claim: Claim,
) -> Result<Joining> {
    let (ingest, package) = (&sip.ingest, next_package(sip, contents, item, claim).await?);
    ingest.require_may_join(&sip.deposit).await?;
    require_still_meant(ingest, &sip.deposit, item).await?;
    let mut kept = match package.replaces {
        Some(_) if package.ocfl.is_some() => Some(kept_of_version(sip, contents, &package).await?),
        Some(_) => Some(ingest.items.keep_what_is_there(contents, &package).await?),
        None => None,
    };
    let mut joining = Joining::of(&ingest.items, &package, contents).await?;
    joining
        .warnings
        .extend(kept.as_ref().map(|_| contents.ledger.take_warnings()).unwrap_or_default());
    for file in &joining.dropped {
        contents.ledger.note(
            file.path.as_str(),
            format!("this package drops the file of package {}", file.package),
        );
    }
    for file in joining.replaced.iter().flatten() {
        contents.ledger.note(
            file.path.as_str(),
            format!("this package replaces the file of package {}", file.package),
        );
    }
    let named = |path: &str| storing::named(&package, path);
    let lines = ledger::document(&sip.deposit, contents, &package, &joining.warnings);
    let path = Place::Ledger.path(&package);
    let ledger = Member::of(&storing::put_lines(&ingest.store, lines, named(&path)?).await?, &path);
    contents.files.retain(|file| file.role != FileRole::LeftOut);
    ingest.items.record_folders(contents, &package).await?;
    contents.files.retain(|file| file.kept_as.is_none());
    for file in contents.files.iter_mut().filter(|file| file.role != FileRole::Tag) {
        file.entity.get_or_insert_with(|| urn::new(&ingest.store));
    }
    let mut members = storing::put_files(sip, &contents.files, &package).await?;

    if let Some(kept) = &mut kept {
        kept.add_twins(
            &package,
            contents.files.iter().zip(members.iter().filter_map(Member::object)),
        )?;
    }
    members.extend([put_premis(sip, contents, &package).await?, ledger]);
    if let Some(kept) = kept {
        let kept = ingest.items.record_kept(kept, &package).await?;
        members.push(Member::of(
            &ingest.store.put(stream_of(kept), named(KEPT_FILE)?).await?,
            KEPT_FILE,
        ));
    }
    members.sort_unstable_by(|one, other| one.path.cmp(&other.path));
    for tag in tag_files(&members, &package.bag_info(), package.time) {
        let options = named(&String::from_utf8_lossy(&tag.path))?;
        ingest.store.put(tag.open(&ingest.store, 0..tag.size).await?, options).await?;
    }
    ingest.store.commit(claim.tx).await.map(|_| joining)
}

async fn kept_of_version(sip: &SipRef, contents: &mut Sip, package: &Package) -> Result<Kept> {
    let (own, folder) = (std::mem::take(contents), sip.folder.clone());
    let (record, own) =
        disk::blocking(move || Ok((received::record_of(&own, &folder), own))).await?;
    *contents = own;
    let (record, newest) = (record?, sip.ingest.items.newest_package(package.item).await?);
    received::require_next(&record, newest.as_ref())?;
    sip.ingest.items.keep_for_version(record.files, newest, package, &mut contents.ledger).await
}

async fn put_premis(sip: &SipRef, contents: &Sip, package: &Package) -> Result<Member> {
    let ingest = &sip.ingest;
    let item = ingest.items.find_item(package.item).await?;
    let name = item.map_or(sip.deposit.name.clone(), |item| item.name);
    let mut events = ingest.parts.events.events(sip).await?;
    let id = uuid::Uuid::from(package.deposit).urn().to_string();
    let detail = format!("{} deposited it.", package.who);
    events.push(ItemEvent::new(id, package.time, "information package creation", detail));

    let path = Place::Premis.path(package);
    let mut options = storing::named(package, &path)?;
    options.meta = layout::metadata(&SipFile {
        format: Some("text/xml".into()),
        entity: Some(urn::new(&ingest.store)),
        ..SipFile::default()
    });
    let lines = premis::of_package(package, &name, &contents.files, &events);
    Ok(Member::of(&storing::put_lines(&ingest.store, lines, options).await?, &path))
}

/// All that follows the commit. It writes the same each time.
async fn finish(sip: &SipRef, contents: Sip, item: ItemId, claim: Claim) -> Result<()> {
    let package = next_package(sip, &contents, item, claim).await?;
    let sources = contents.files.iter().filter_map(|file| file.source.clone()).collect();
    let items = &sip.ingest.items;
    items.record_formats(&package, contents.files).await?;
    items.record_package(package, &sip.deposit.name, contents.entities, sources).await?;
    claims(&sip.ingest).remove(&item.to_string()).await
}
