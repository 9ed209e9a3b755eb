//! Verified reads: staging, then display, then preservation, block by block.

use std::collections::{BTreeMap, BTreeSet};
use std::task::{Context, Poll};
use std::{ops::Range, pin::Pin, sync::Arc};

use bytes::Bytes;
use futures::future::BoxFuture;
use futures::{Stream, StreamExt, stream};

use super::blocks::Blocks;
use super::catalog::{Catalog, Located};
use crate::backend::LocationTier;
use crate::backend::{ByteStream, collect, stream_of};
use crate::format::cursor::File;
use crate::format::keys::tier::{self, TAR};
use crate::format::object::BLOCK;
use crate::store::checks::Recorder;
use crate::store::health::WAY_ON;
use crate::store::index::damage;
use crate::store::staging::Staging;
use crate::store::tiers::{TierInUse, Tiers};
use crate::{
    Acceptance, CheckMethod, CheckResult, Error, ErrorKind, NodeId, Object, ObjectId, Result,
    TierName,
};

/// An object's bytes as a stream. It ends in an error, never in a wrong byte.
#[non_exhaustive]
pub struct Content {
    /// The object.
    pub object: Object,
    /// The part of it that the stream gives.
    pub range: Range<u64>,
    stream: ByteStream,
}

impl Content {
    /// Wraps bytes that were verified elsewhere, as by a server.
    pub fn new(object: Object, range: Range<u64>, stream: ByteStream) -> Self {
        Self { object, range, stream }
    }

    /// All of the bytes, in memory.
    pub async fn bytes(self) -> Result<Bytes> {
        collect(self.stream).await
    }
}

impl Stream for Content {
    type Item = Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.stream.poll_next_unpin(context)
    }
}

impl std::fmt::Debug for Content {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Content")
            .field("object", &self.object.id)
            .field("range", &self.range)
            .finish()
    }
}

/// Staging, or a tier.
#[derive(Clone)]
pub(super) struct Place(pub(super) Option<Arc<TierInUse>>);

impl Place {
    /// Whether the index says that the container is there.
    pub(super) fn should_have(&self, at: &Located) -> bool {
        self.0.as_ref().is_none_or(|tier| at.container.copy_on(tier.id).is_some())
    }

    pub(super) fn name(&self) -> TierName {
        self.0.as_ref().map_or_else(TierName::staging, |tier| tier.name.clone())
    }
}

pub(crate) struct Reader {
    pub(crate) catalog: Catalog,
    pub(crate) staging: Staging,
    pub(crate) tiers: Arc<Tiers>,
    pub(crate) recorder: Recorder,
    pub(crate) node: NodeId,
    /// It reads no cold tier, and so starts no restore.
    pub(crate) spares_cold: bool,
}

impl Reader {
    /// Reads the first block at once, so that most failures come before any byte is handed on.
    pub(crate) async fn open(
        self,
        id: ObjectId,
        range: Range<u64>,
        who: Arc<str>,
    ) -> Result<Content> {
        let at = self.catalog.locate(id).await?;
        let object = at.object.clone();
        let range = range.start.min(object.size)..range.end.max(range.start).min(object.size);
        if range.is_empty() {
            return Ok(Content::new(object, range, stream::empty().boxed()));
        }
        let places = self.places(&at);
        let mut read = Read {
            reader: self,
            at,
            places,
            who,
            left: range.clone(),
            open: None,
            reported: Vec::new(),
        };
        let first = stream_of(read.next_piece().await?);
        if read.left.is_empty() {
            return Ok(Content::new(object, range, first));
        }
        let rest = stream::try_unfold(read, |mut read| async {
            Ok(if read.left.is_empty() { None } else { Some((read.next_piece().await?, read)) })
        });
        Ok(Content::new(object, range, first.chain(rest).boxed()))
    }

    /// Where the object may be, best first. A copy that is known to be bad may still have good blocks,
    /// and a crash may have left one that the index does not know.
    pub(super) fn places(&self, at: &Located) -> Vec<Place> {
        let row = &at.container;
        let mut tiers = self.tiers.media();
        tiers.retain(|tier| row.is_sealed() && !(self.spares_cold && tier.description.cold));
        tiers.sort_by_key(|tier| {
            (row.copy_on(tier.id).is_none(), tier.description.cold, !row.counts_on(tier.id))
        });
        let staged = row.is_staged() && (row.node == self.node || self.node == NodeId::default());
        staged.then_some(None).into_iter().chain(tiers.into_iter().map(Some)).map(Place).collect()
    }

    /// Whether another node's staging has the object.
    pub(super) fn is_elsewhere(&self, at: &Located) -> bool {
        let row = &at.container;
        row.is_staged() && row.node != self.node && self.node != NodeId::default()
    }

    pub(super) fn file(&self, place: &Place, object: &Object) -> Result<File> {
        match &place.0 {
            None => Ok(self.staging.holder(object)),
            Some(tier) => Ok(tier.configured()?.file(object.container, TAR)),
        }
    }

    pub(super) async fn judge(&self, place: &Place, error: Error) -> (CheckResult, Error) {
        match &place.0 {
            Some(tier) => self.tiers.judge(tier, error).await,
            None if self.node == NodeId::default() => {
                (CheckResult::Unreachable, Error::unreachable("staging is blank"))
            }
            None => (CheckResult::of_failure(&error), error),
        }
    }

    /// What to say of an object that is on record as lost. `None` for any other.
    pub(super) async fn as_remains(&self, at: &Located) -> Option<Error> {
        let Object { id, name, container, .. } = &at.object;
        let remains = damage::remains_in(&self.catalog.index, *container).await.ok()?;
        Some(Error::corrupt(match remains.get(id)? {
            None => format!("no good copy of {name} ({id}) is left: {WAY_ON}"),
            Some(Acceptance { time, who, reason }) => format!(
                "no good copy of {name} ({id}) is left, and {who} accepted that at {time:.0}: \
                 {reason:?}. `dal repair --from PATH` heals it from an original"
            ),
        }))
    }

    /// Marks an object as damaged in a copy, unless that is known.
    pub(super) async fn record_damage(
        &self,
        at: &Located,
        place: &Place,
        method: CheckMethod,
        failure: &(CheckResult, Error),
        who: &str,
    ) -> Result<()> {
        let (result, cause) = failure;
        let condition = self.recorder.assessor.condition(&at.container).await?;
        let is_known = condition
            .damaged_on(place.0.as_ref().map(|tier| tier.id))
            .map_or(*result == CheckResult::Missing, |damaged| damaged.contains(&at.object.id));
        // A copy that has remains as they were written is a good one.
        if condition.remains.contains_key(&at.object.id) || method == CheckMethod::Read && is_known
        {
            return Ok(());
        }
        let check = self
            .recorder
            .check(&at.container, place.0.as_deref(), method, who)
            .failed(*result, cause);
        let mut damaged = self.past_the_end(at, place).await?;
        damaged.insert(at.object.id);
        self.recorder.record(check, damaged.into_iter().collect()).await
    }

    /// The objects that a tier's copy is too short for. They would otherwise go on counting as intact there.
    async fn past_the_end(&self, at: &Located, place: &Place) -> Result<BTreeSet<ObjectId>> {
        let Some(tier) = place.0.as_ref().and_then(|tier| tier.configured().ok()) else {
            return Ok(BTreeSet::new());
        };
        let found = tier.shelf().stat(&tier::file(at.container.id, TAR)).await;
        let Some(length) =
            found.ok().map(|entry| entry.size).filter(|&size| size < at.container.size)
        else {
            return Ok(BTreeSet::new());
        };
        let objects = self.catalog.index.objects_in(at.container.id).await?;
        Ok(objects
            .iter()
            .filter(|object| object.ends_after(length))
            .map(|object| object.id)
            .collect())
    }
}

type Failures = BTreeMap<TierName, (CheckResult, Error)>;

/// One read under way.
struct Read {
    reader: Reader,
    at: Located,
    /// The first is the one being read.
    places: Vec<Place>,
    who: Arc<str>,
    left: Range<u64>,
    open: Option<Blocks>,
    /// The places whose damage this read has recorded.
    reported: Vec<TierName>,
}

impl Read {
    /// What is wanted of the next block, from the first place that has it intact.
    async fn next_piece(&mut self) -> Result<Bytes> {
        let number = self.left.start / BLOCK;
        let mut failures = BTreeMap::new();
        while let Some(place) =
            self.places.first().filter(|place| !failures.contains_key(&place.name())).cloned()
        {
            let error = match self.block(&place, number).await {
                Ok(block) => {
                    let (start, end) = (number * BLOCK, self.left.end.min((number + 1) * BLOCK));
                    let from = std::mem::replace(&mut self.left.start, end);
                    return Ok(block.slice((from - start) as usize..(end - start) as usize));
                }
                Err(error) => error,
            };
            // The rare steps are boxed, which keeps the state of a sound read small.
            self.pass_over(&place, error, &mut failures).await?;
        }
        Err(self.give_up(failures).await)
    }

    /// Moves on from a place that has failed.
    fn pass_over<'a>(
        &'a mut self,
        place: &'a Place,
        error: Error,
        failures: &'a mut Failures,
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            // The container may have been preserved, rewritten or purged meanwhile. That is no damage.
            let now = self.reader.catalog.locate(self.at.object.id).await?;
            if self.at.is_as(&now) {
                let failure = self.reader.judge(place, error).await;
                self.report(place, &failure).await;
                failures.insert(place.name(), failure);
                self.places.rotate_left(1);
            } else {
                self.places = self.reader.places(&now);
                self.at = now;
                failures.clear();
            }
            Ok(())
        })
    }

    async fn block(&mut self, place: &Place, number: u64) -> Result<Bytes> {
        let object = &self.at.object;
        let mut blocks = match self.open.take().filter(|blocks| !blocks.is_spent()) {
            Some(blocks) => blocks,
            None => {
                Blocks::open(
                    &self.reader.file(place, object)?,
                    object,
                    number..self.left.end.div_ceil(BLOCK),
                )
                .await?
            }
        };
        let block = blocks.next(object).await?;
        self.open = Some(blocks);
        Ok(block)
    }

    async fn report(&mut self, place: &Place, failure: &(CheckResult, Error)) {
        let (name, object) = (place.name(), &self.at.object);
        if !failure.0.is_damage() || !place.should_have(&self.at) || self.reported.contains(&name) {
            return;
        }
        if self.reader.as_remains(&self.at).await.is_some() {
            return;
        }
        tracing::warn!("the copy of {} on {name} is {}: run `dal repair`", object.name, failure.0);
        // A read goes on even when nothing can be written.
        if let Err(error) =
            self.reader.record_damage(&self.at, place, CheckMethod::Read, failure, &self.who).await
        {
            tracing::warn!("could not record that damage: {error}");
        }
        self.reported.push(name);
    }

    fn give_up(&self, mut failures: Failures) -> BoxFuture<'_, Error> {
        Box::pin(async move {
            let Object { id, name, container, .. } = &self.at.object;
            if let Some(error) = self.reader.as_remains(&self.at).await {
                return error;
            }
            for tier in self.places.iter().flat_map(|place| &place.0) {
                let Some((CheckResult::Offline, cause)) = failures.get_mut(&tier.name) else {
                    continue;
                };
                match async { tier.configured()?.shelf().stage(&tier::file(*container, TAR)).await }
                    .await
                {
                    Ok(_) => {
                        let message = format!(
                            "{name} ({id}) is offline. A restore from tier {} has started: try again later",
                            tier.name
                        );
                        return Error::new(ErrorKind::Offline, message);
                    }
                    Err(error) => *cause = error,
                }
            }
            if self.reader.is_elsewhere(&self.at) {
                return self.at.elsewhere();
            }
            let is_cold_copy = |tier: &Arc<TierInUse>| {
                tier.description.cold && self.at.container.counts_on(tier.id)
            };
            if self.reader.spares_cold && self.reader.tiers.media().iter().any(is_cold_copy) {
                let message = format!("{name} ({id}) can be read only from a cold tier");
                return Error::new(ErrorKind::Offline, message);
            }
            let causes: Vec<_> = failures
                .iter()
                .map(|(place, (result, cause))| format!("{place} is {result} ({cause})"))
                .collect();
            let message =
                format!("no good copy of {name} ({id}) could be read: {}", causes.join("; "));
            match failures.values().all(|(result, _)| result.is_damage()) {
                true => Error::corrupt(message),
                false => Error::unreachable(message),
            }
        })
    }
}
