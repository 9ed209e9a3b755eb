//! What is wrong with a copy that has not been read.

use crate::backend::LocationTier;
use crate::format::keys::tier::{self, TAR};
use crate::store::checks::Recorder;
use crate::store::index::Index;
use crate::store::proof::compare;
use crate::store::tiers::{TierInUse, Tiers};
use crate::{CheckMethod, CheckResult, Container, Error, ErrorKind, Object, ObjectId, Result};

pub(super) struct Fault {
    pub(super) result: CheckResult,
    pub(super) cause: Error,
    /// The length of the file, if that is what is wrong.
    length: Option<u64>,
}

impl Fault {
    /// One that concerns every object.
    pub(super) fn whole((result, cause): (CheckResult, Error)) -> Self {
        Self { result, cause, length: None }
    }

    /// The objects that the copy cannot have.
    pub(super) async fn objects(&self, index: &Index, row: &Container) -> Result<Vec<Object>> {
        if !self.result.is_damage() {
            return Ok(Vec::new());
        }
        let mut objects = index.objects_in(row.id).await?;
        objects.retain(|object| self.length.is_none_or(|length| object.ends_after(length)));
        Ok(objects)
    }
}

/// A missing copy lacks every object, so its record names none.
pub(super) fn ids_to_record(result: CheckResult, objects: &[Object]) -> Vec<ObjectId> {
    objects.iter().map(|object| object.id).filter(|_| result == CheckResult::Corrupt).collect()
}

impl Tiers {
    /// Asks for a copy that a listing lacked or showed with another size, in case it was made since
    /// or the tier went away meanwhile. `None` if it is there, and as long as it should be.
    pub(super) async fn confirm_fault(&self, tier: &TierInUse, row: &Container) -> Option<Fault> {
        let key = tier::file(row.id, TAR);
        let (error, length) = match async { tier.configured()?.shelf().stat(&key).await }.await {
            Ok(entry) => (compare(entry.size, None, row.size, None).err()?, Some(entry.size)),
            Err(error) if error.is(ErrorKind::NotFound) => {
                (Error::not_found("the tier does not have it"), None)
            }
            Err(error) if error.is(ErrorKind::Corrupt) => (error, None),
            Err(error) => return Some(Fault::whole((CheckResult::Unreachable, error))),
        };
        Some(Fault { length, ..Fault::whole(self.judge(tier, error).await) })
    }
}

impl Recorder {
    /// Records what is wrong with a copy that a listing did not show as it should be.
    pub(super) async fn note_fault(
        &self,
        row: &Container,
        tier: &TierInUse,
        who: &str,
    ) -> Result<()> {
        let Some(fault) = self.assessor.tiers.confirm_fault(tier, row).await else { return Ok(()) };
        let damaged = ids_to_record(fault.result, &fault.objects(&self.index, row).await?);
        let check = self.check(row, Some(tier), CheckMethod::Inventory, who);
        self.record(check.failed(fault.result, &fault.cause), damaged).await
    }
}
