//! What the checks of one copy, taken together, say of the objects in it.

use std::collections::BTreeSet;

use crate::store::index::{Index, damage};
use crate::{Check, CheckId, CheckMethod, CheckResult, ObjectId, Result};

#[derive(Default)]
pub(super) struct Harm {
    pub(super) damaged: BTreeSet<ObjectId>,
    /// The other objects may be damaged too, since no check has looked at each.
    pub(super) doubtful: bool,
    /// The last check that this rests on.
    pub(super) latest: CheckId,
}

impl Harm {
    /// For a copy that has never been read.
    pub(super) fn unknown() -> Self {
        Self { doubtful: true, ..Self::default() }
    }

    /// `None` if none of one copy's `checks` has failed since the last that passed.
    pub(super) async fn of(index: &Index, mut checks: Vec<&Check>) -> Result<Option<Self>> {
        checks.retain(|check| !check.result.is_incomplete());
        // Two checks of one generation raced, and the worse decides. Staging has no generations.
        let raced = |check: &Check| check.tier_id.is_some() && check.result.is_damage();
        checks.sort_by_key(|check| (check.generation, raced(check), check.id));

        let mut harm = None::<Self>;
        for check in checks.into_iter().rev().take_while(|check| is_about_objects(check)) {
            let named = damage::named_by(index, check).await?;
            let harm = harm.get_or_insert(Self { latest: check.id, ..Self::default() });
            let is_survey = matches!(check.method, CheckMethod::Container | CheckMethod::Object);
            harm.doubtful |= check.method == CheckMethod::Inventory || named.is_empty();
            harm.damaged.extend(named);
            if is_survey {
                harm.doubtful = false;
                break;
            }
        }
        Ok(harm)
    }

    pub(super) fn may_have(&self, object: Option<ObjectId>) -> bool {
        object.is_none_or(|id| !self.damaged.contains(&id))
    }

    pub(super) fn has(&self, object: Option<ObjectId>) -> bool {
        !self.doubtful && self.may_have(object)
    }
}

/// In staging an object can be missing by itself, since it may be a loose file.
fn is_about_objects(check: &Check) -> bool {
    check.result == CheckResult::Corrupt || check.tier_id.is_none() && check.result.is_damage()
}
