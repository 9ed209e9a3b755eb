//! The model of health: what the simulated disks really hold of each object.

use std::collections::BTreeMap;

use bytes::Bytes;
use dal_core::{ContainerState, Health, ListOptions, Object, ObjectInfo, Role, Store};
use futures::TryStreamExt;

use crate::rig::{Rig, content, listing};

const SECTOR: usize = 512;

/// Objects whose names differ only after a `#` have the same bytes.
pub(crate) fn content_of(object: &Object) -> Bytes {
    content(object.name.as_str().split('#').next().unwrap(), object.size as usize)
}

/// What a file has where the object should be, with zeros past its end.
fn stretch(file: &[u8], object: &Object) -> Vec<u8> {
    let mut bytes = file.get(object.offset as usize..).unwrap_or_default().to_vec();
    bytes.resize(object.size as usize, 0);
    bytes
}

fn true_health(rig: &Rig, info: &ObjectInfo) -> Health {
    let (object, is_preserved) = (&info.object, info.state == ContainerState::Preserved);
    let (right, mut versions, mut preserving) = (content_of(object), Vec::new(), 0);
    for (name, role, tier) in &rig.tiers {
        // An upload that a crash interrupted is no copy yet.
        let is_known = is_preserved || info.copies.iter().any(|copy| copy.tier.as_str() == *name);
        if let Some(file) = tier.copy(object.container).filter(|_| is_known && !object.is_loose()) {
            versions.push(stretch(&file, object));
            preserving +=
                usize::from(*role == Role::Preservation && right == stretch(&file, object));
        }
    }
    let key = match object.is_loose() {
        true => format!("loose/{}", object.id),
        false => format!("containers/{}.tar", object.container),
    };
    let staged = rig.staging.files(&key).into_values().filter(|_| !is_preserved);
    versions.extend(staged.map(|file| stretch(&file, object)));

    let preservation = rig.tiers.iter().filter(|(_, role, _)| *role == Role::Preservation).count();
    let is_somewhere = |(at, sector): (usize, &[u8])| {
        versions.iter().any(|version| version[at * SECTOR..].starts_with(sector))
    };
    match () {
        _ if preserving >= rig.settings.min_copies.unwrap_or(preservation) => Health::Safe,
        _ if versions.iter().any(|version| right == *version) && !is_preserved => Health::Staged,
        _ if right.chunks(SECTOR).enumerate().all(is_somewhere) => Health::AtRisk,
        _ => Health::Lost,
    }
}

/// For a store that has just had a full audit. Every way of asking must give the same answer.
pub(crate) async fn compare(rig: &Rig, store: &Store) {
    let mut by_health = BTreeMap::<_, Vec<_>>::new();
    for object in listing(store).await.values() {
        let info = store.stat(object.id).await.unwrap();
        assert_eq!(info.health, true_health(rig, &info), "{info:?}");
        by_health.entry(info.health).or_default().push(object.id);
    }
    crate::summaries::status_is_that_of_the_rows(store).await;
    let status = store.status().await.unwrap();
    for (health, counted) in [
        (Health::Safe, status.safe_objects()),
        (Health::Staged, status.staged_objects),
        (Health::AtRisk, status.at_risk_objects),
        (Health::Lost, status.lost_objects),
    ] {
        let mut options = ListOptions::prefix("");
        options.health = Some(health);
        let listed = store.list_with(options).map_ok(|object| object.id);
        let listed: Vec<_> = listed.try_collect().await.unwrap();
        assert_eq!(listed, by_health.remove(&health).unwrap_or_default(), "{health}");
        assert_eq!(counted, listed.len() as u64, "{health}");
    }
}
