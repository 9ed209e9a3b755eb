//! The inventory: each object, with its good copies.

use std::collections::{HashMap, hash_map::Entry};
use std::ops::Range;

use futures::{TryStreamExt, stream::BoxStream};
use jiff::Timestamp;

use crate::ingest::LostFile;
use crate::{
    Assessment, Container, ContainerState, Health, ListOptions, Object, Removed, Repository,
    Result, TierName,
};

/// One object of the inventory.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct InventoryEntry {
    /// The object.
    pub object: Object,
    /// The state of its container.
    pub state: ContainerState,
    /// The tiers that it is intact on, by name.
    pub tiers: Vec<TierName>,
    /// When the one of those copies was checked whose last check lies furthest back.
    pub oldest_check: Option<Timestamp>,
    /// How safe it is.
    pub health: Health,
    /// What is known of its loss, if it is lost.
    pub loss: Option<LostFile>,
}

impl InventoryEntry {
    fn new(object: Object, row: &Container, found: &Assessment, loss: Option<LostFile>) -> Self {
        let good = || row.copies.iter().filter(|copy| found.intact_on.contains(&copy.tier));
        let mut tiers: Vec<_> = good().map(|copy| copy.tier.clone()).collect();
        tiers.sort_unstable();
        let oldest_check = good().map(|copy| copy.checked).min();
        Self { object, state: row.state, tiers, oldest_check, health: found.health, loss }
    }
}

/// The inventory.
impl Repository {
    /// The objects within reach that were stored in `period`, by name.
    pub fn inventory(
        &self,
        period: Range<Timestamp>,
    ) -> BoxStream<'static, Result<InventoryEntry>> {
        let repository = self.clone();
        Box::pin(async_stream::try_stream! {
            let store = repository.store();
            let by_id = repository.losses().map_ok(|file| (file.loss.object.id, file));
            let mut losses: HashMap<_, _> = by_id.try_collect().await?;
            let mut options = ListOptions::prefix(repository.name_prefix());
            options.removed = Removed::Included;
            loop {
                let page = repository.list_page(options.clone()).await?;
                let assessments = store.assess(&page.objects).await?;
                let mut containers = HashMap::new();
                for (object, found) in page.objects.into_iter().zip(assessments) {
                    if !period.contains(&object.stored) {
                        continue;
                    }
                    let row = match containers.entry(object.container) {
                        Entry::Occupied(known) => known.into_mut(),
                        Entry::Vacant(slot) => slot.insert(store.container(object.container).await?),
                    };
                    let loss = losses.remove(&object.id);
                    yield InventoryEntry::new(object, row, &found, loss);
                }
                options.after = page.next;
                if options.after.is_none() {
                    break;
                }
            }
        })
    }
}
