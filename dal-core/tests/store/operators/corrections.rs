//! Corrections in an operator's history, and what must hold of them at its end.
//!
//! Each states a value that no other does. One that failed may count or not.

use dal_core::backend::stream_of;
use dal_core::ingest::{DepositOptions, IdentifiedObject, Ingest, Item, ItemId};
use dal_core::{
    Amendment, ErrorKind, Metadata, Object, ObjectId, Observer, Result, Selection,
    SignatureVersions, Store,
};

use super::traces::content;
use crate::rig::watch;

#[derive(Clone, Debug)]
pub(super) enum Correction {
    Amend(Box<Object>),
    /// Whether the name leaves the listings, or comes back.
    Remove(Box<Object>, bool),
    /// Newer signatures are loaded, and run over the holdings.
    Identify,
    NewItem,
    OfItem(ItemId, Kind),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Describe,
    Rename,
    Move,
    Rights(bool),
    Replace,
    Purge,
}

#[derive(Debug)]
struct Tried {
    correction: Correction,
    value: String,
    is_acknowledged: bool,
}

#[derive(Debug, Default)]
pub(super) struct Corrections {
    tried: Vec<Tried>,
    /// Each with its first name, which all that is said of it starts with.
    items: Vec<(ItemId, String)>,
    /// The newest signatures whose loading was acknowledged.
    signatures: Option<u32>,
    /// Each object that was reported as identified, with the signatures that were used.
    identified: Vec<(ObjectId, SignatureVersions)>,
}

impl Corrections {
    pub(super) fn choose(&self, objects: &[Object], random: &mut fastrand::Rng) -> Correction {
        use Kind::*;
        let kinds =
            [Describe, Rename, Move, Rights(true), Rights(false), Rights(false), Replace, Purge];
        let object = random.choice(objects.iter().take(3)).cloned().map(Box::new);
        match (random.u8(..13), object, self.items.last()) {
            (0..3, Some(object), _) => Correction::Amend(object),
            (3..5, Some(object), _) => Correction::Remove(object, random.u8(..3) > 0),
            (12, ..) => Correction::Identify,
            (5, ..) | (_, _, None) => Correction::NewItem,
            (_, _, Some(&(item, _))) => Correction::OfItem(item, random.choice(kinds).unwrap()),
        }
    }

    pub(super) async fn make(&mut self, correction: &Correction, ingest: &Ingest) -> Result<()> {
        let subject = match correction {
            Correction::Amend(object) | Correction::Remove(object, _) => {
                format!("of-{}-", object.id)
            }
            Correction::NewItem | Correction::Identify => "box-".into(),
            Correction::OfItem(item, _) => self.first_name(*item).into(),
        };
        let value = format!("{subject}{}-", self.tried.len());
        let mut tried = Tried { correction: correction.clone(), value, is_acknowledged: false };
        let outcome = self.carry_out(correction, &tried.value, ingest).await;
        tried.is_acknowledged = outcome.is_ok();
        self.tried.push(tried);
        outcome
    }

    fn first_name(&self, item: ItemId) -> &str {
        &self.items.iter().find(|(id, _)| *id == item).unwrap().1
    }

    async fn carry_out(
        &mut self,
        correction: &Correction,
        value: &str,
        ingest: &Ingest,
    ) -> Result<()> {
        let store = ingest.store();
        let set = Metadata::from([(value.into(), "said".into())]);
        let mut deposit = DepositOptions::of_file(format!("{value}.txt").parse()?);
        let (id, kind) = match correction {
            Correction::Amend(object) => {
                let mut amendment = Amendment::default();
                amendment.set = set;
                return store.amend(object.id, amendment).await.map(drop);
            }
            Correction::Remove(object, leaves) => {
                let name = [Selection::Name(object.name.clone())];
                let changed = if *leaves {
                    store.remove_names(&name).await
                } else {
                    store.restore_names(&name).await
                };
                return changed.map(drop);
            }
            Correction::Identify => return self.identify(ingest).await,
            Correction::NewItem => {
                deposit.publish = Some(vec!["public".parse()?]);
                self.items.push((archive(ingest, deposit, value).await?, value.into()));
                return Ok(());
            }
            Correction::OfItem(id, kind) => (*id, *kind),
        };
        match kind {
            Kind::Describe => ingest.describe_item(id, set, Vec::new()).await.map(drop),
            Kind::Rename => ingest.rename_item(id, value).await.map(drop),
            Kind::Move => {
                ingest.move_item(id, contractor(self.tried.len()).parse()?).await.map(drop)
            }
            Kind::Rights(yes) => ingest
                .publish_item(id, Vec::from_iter(yes.then_some("public".parse()?)))
                .await
                .map(drop),
            Kind::Replace => {
                deposit.choose_name(id.to_string());
                (deposit.contractor, deposit.replace) = (ingest.item(id).await?.contractor, true);
                archive(ingest, deposit, value).await.map(drop)
            }
            Kind::Purge => ingest.purge_item(id, "law", &watch().0).await.map(drop),
        }
    }

    async fn identify(&mut self, ingest: &Ingest) -> Result<()> {
        let version = self.tried.len() as u32;
        let file = format!(
            "<FFSignatureFile Version='{version}'><InternalSignatureCollection><InternalSignature ID='1'>\
             <ByteSequence><SubSequence><Sequence>??</Sequence></SubSequence></ByteSequence>\
             </InternalSignature></InternalSignatureCollection><FileFormatCollection>\
             <FileFormat ID='1' PUID='any'><InternalSignatureID>1</InternalSignatureID></FileFormat>\
             </FileFormatCollection></FFSignatureFile>"
        );
        ingest.load_signatures(file.into()).await?;
        self.signatures = Some(version);
        let (sender, reported) = std::sync::mpsc::channel();
        let observer = Observer::new(move |found: IdentifiedObject| {
            sender.send((found.id, found.identification.signatures)).unwrap()
        });
        let outcome = ingest.identify_formats(Default::default(), &observer.on_warning(drop)).await;
        self.identified.extend(reported.try_iter());
        outcome.map(drop)
    }

    /// Whether a listing may lack the object.
    pub(super) fn may_hide(&self, id: ObjectId) -> bool {
        self.removals(id).next().is_some()
    }

    fn removals(&self, id: ObjectId) -> impl Iterator<Item = (&Tried, bool)> {
        self.tried.iter().filter_map(move |tried| match &tried.correction {
            Correction::Remove(object, leaves) if object.id == id => Some((tried, *leaves)),
            _ => None,
        })
    }

    /// With `is_linear`, no history has parted from another, so the last word holds.
    pub(super) async fn check_object(&self, store: &Store, id: ObjectId, is_linear: bool) {
        let info = store.stat(id).await.unwrap();
        for tried in self.tried.iter().filter(|tried| tried.is_acknowledged) {
            let is_its = matches!(&tried.correction, Correction::Amend(object) if object.id == id);
            assert!(!is_its || info.object.meta.contains_key(&tried.value), "{tried:?} is lost");
        }
        let known = info.object.identification.as_ref().map(|found| found.signatures);
        for (_, signatures) in self.identified.iter().filter(|(object, _)| *object == id) {
            assert!(known >= Some(*signatures), "the format of {id} is lost");
        }
        let removals: Vec<_> = self.removals(id).collect();
        if let Some((last, leaves)) = removals.last().filter(|(last, _)| last.is_acknowledged) {
            let is_settled = is_linear || removals.iter().all(|(_, other)| other == leaves);
            assert!(!is_settled || info.removed == *leaves, "{last:?} does not hold");
        }
    }

    /// Gives what no medium may say any more.
    pub(super) async fn check_items(&self, ingest: &Ingest, is_linear: bool) -> Vec<String> {
        assert!(ingest.signature_versions().await.unwrap().binary >= self.signatures);
        let mut erased = Vec::new();
        for (id, name) in &self.items {
            let steps =
                self.tried.iter().enumerate().filter_map(|(step, tried)| match tried.correction {
                    Correction::OfItem(item, kind) if item == *id => Some((step, kind, tried)),
                    _ => None,
                });
            let steps: Vec<_> = steps.collect();
            let mut purges = steps.iter().filter(|(_, kind, _)| *kind == Kind::Purge).peekable();
            if purges.peek().is_none() {
                self.check_item(ingest, ingest.item(*id).await.unwrap(), &steps, is_linear).await;
                continue;
            }
            if purges.any(|(.., tried)| tried.is_acknowledged) {
                assert!(
                    ingest.item(*id).await.is_err_and(|error| error.is(ErrorKind::Purged)),
                    "{name} is back"
                );
            }
            // What another history has added since is taken only by a purge that can see it.
            ingest.purge_item(*id, "law", &watch().0).await.unwrap();
            erased.push(name.clone());
        }
        erased
    }

    async fn check_item(
        &self,
        ingest: &Ingest,
        item: Item,
        steps: &[(usize, Kind, &Tried)],
        is_linear: bool,
    ) {
        let is_public = !ingest.item_rights(item.id).await.unwrap().is_empty();
        let files = ingest.item_detail(item.id).await.unwrap().files;
        let holds = |&(step, kind, tried): &(usize, Kind, &Tried)| match kind {
            Kind::Describe => item.meta.contains_key(&tried.value),
            Kind::Rename => item.name == tried.value,
            Kind::Move => item.contractor.as_str() == contractor(step),
            Kind::Rights(yes) => is_public == yes,
            Kind::Replace => files.iter().any(|file| file.path.as_str().starts_with(&tried.value)),
            Kind::Purge => true,
        };
        for own @ &(step, kind, tried) in steps.iter().filter(|(.., tried)| tried.is_acknowledged) {
            let is_rival = |&&(other_step, other, _): &&(usize, Kind, &Tried)| {
                let is_alike = std::mem::discriminant(&other) == std::mem::discriminant(&kind);
                // Only a later grant can overrule a withdrawal.
                let can_overrule = other_step > step || !is_linear && kind != Kind::Rights(false);
                is_alike && kind != Kind::Describe && can_overrule
            };
            // A grant gives way to a history that has not seen it.
            let may_lapse = kind == Kind::Rights(true) && !is_linear;
            assert!(
                may_lapse || holds(own) || steps.iter().filter(is_rival).any(holds),
                "{tried:?} does not hold: {item:?}"
            );
        }
    }
}

async fn archive(ingest: &Ingest, options: DepositOptions, file: &str) -> Result<ItemId> {
    let id = ingest.deposit(stream_of(content(file, 10)), options).await?.id;
    let ended = ingest.deposit_info(id).await?;
    let failure =
        || dal_core::Error::new(ErrorKind::Other, ended.error.clone().unwrap_or_default());
    ended.item.filter(|_| ended.aip.is_some()).ok_or_else(failure)
}

fn contractor(step: usize) -> String {
    format!("owner{step}")
}
