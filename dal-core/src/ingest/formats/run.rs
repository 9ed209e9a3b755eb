//! Identifying the stored objects, container by container.

use std::collections::HashMap;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::{is_holding, reading};
use crate::ingest::Ingest;
use crate::pronom::Signatures;
use crate::{
    Container, ContainerId, ContainerState, Error, ErrorKind, Identification, Name, Object,
    ObjectId, Observer, Result, SignatureVersions,
};

/// The objects that are identified at once. A large one can take 64 MiB.
const AT_ONCE: usize = 2;

/// The results that are recorded with one sync.
const RECORDED_AT_ONCE: usize = 250;

/// The looks at a store that keeps growing after which it is tended all the same.
const BUSY_LOOKS: u32 = 100;

/// Which objects to identify.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct IdentifyOptions {
    /// Also those that the signatures in use have seen.
    pub all: bool,
    /// Also those that only a cold tier has. That starts restores, which a later run reads.
    pub restore: bool,
}

/// One object, and what it was found to be.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct IdentifiedObject {
    /// Its id.
    pub id: ObjectId,
    /// Its name.
    pub name: Name,
    /// Its format.
    #[serde(flatten)]
    pub identification: Identification,
}

/// What a run of identification did.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Identified {
    /// The signatures that it used.
    pub signatures: SignatureVersions,
    /// The objects that it looked at.
    pub objects: u64,
    /// Those that it passed over, since only a cold tier has them.
    pub offline: u64,
    /// Those that it could not reach.
    pub unreachable: u64,
    /// Those that have no intact bytes.
    pub damaged: u64,
}

/// What the background work has been through, in this process.
#[derive(Default)]
pub(super) struct Tended {
    signatures: SignatureVersions,
    /// With the objects that each had then.
    containers: HashMap<ContainerId, u64>,
    objects_seen: u64,
    busy_looks: u32,
}

/// Identifying formats.
impl Ingest {
    /// Identifies the objects that the signatures in use have not seen, and reports each. With no
    /// signatures it gives each object a media type. What it has reported is recorded.
    pub async fn identify_formats(
        &self,
        options: IdentifyOptions,
        observer: &Observer<IdentifiedObject>,
    ) -> Result<Identified> {
        self.store.require_writable().await?;
        let mut run = Run::new(self, options, observer).await?;
        let mut rows = self.store.containers();
        while let Some(row) = rows.try_next().await? {
            run.container(&row).await?;
        }
        Ok(run.done)
    }

    /// The same as background work. Call it every few seconds.
    ///
    /// It leaves a store alone that has grown since the last call, so that it slows no put, unless
    /// that goes on for long.
    pub async fn tend_formats(&self) -> Result<()> {
        let mut tended = self.parts.formats.tended.lock().await;
        let signatures = self.signature_versions().await?;
        if std::mem::replace(&mut tended.signatures, signatures) != signatures {
            tended.containers.clear();
        }
        let (mut rows, mut due, mut objects) = (self.store.containers(), Vec::new(), 0);
        while let Some(row) = rows.try_next().await? {
            objects += row.objects;
            due.extend(
                (tended.containers.get(&row.id).unwrap_or(&0) != &row.objects).then_some(row.id),
            );
        }
        let has_grown = std::mem::replace(&mut tended.objects_seen, objects) != objects;
        tended.busy_looks = if has_grown { (tended.busy_looks + 1) % BUSY_LOOKS } else { 0 };
        if tended.busy_looks > 0 || due.is_empty() {
            return Ok(());
        }
        let quiet = Observer::default().on_warning(drop);
        let mut run = Run::new(self, IdentifyOptions::default(), &quiet).await?;
        for id in due {
            let row = self.store.container(id).await?;
            // That node does its own.
            let is_elsewhere = row.is_staged() && self.store.is_other_node(row.node).await?;
            if !is_elsewhere && run.container(&row).await? {
                tended.containers.insert(id, row.objects);
            }
        }
        Ok(())
    }
}

struct Run<'a> {
    ingest: &'a Ingest,
    options: IdentifyOptions,
    signatures: Arc<Signatures>,
    observer: &'a Observer<IdentifiedObject>,
    done: Identified,
}

impl<'a> Run<'a> {
    async fn new(
        ingest: &'a Ingest,
        options: IdentifyOptions,
        observer: &'a Observer<IdentifiedObject>,
    ) -> Result<Self> {
        let signatures = ingest.signatures().await?;
        let done = Identified { signatures: signatures.versions, ..Identified::default() };
        Ok(Self { ingest, options, signatures, observer, done })
    }

    fn is_due(&self, object: &Object) -> bool {
        let is_seen = match &object.identification {
            Some(found) => found.signatures >= self.done.signatures,
            // Ingest has given it its media type.
            None => self.done.signatures.binary.is_none() && object.media_type().is_some(),
        };
        is_holding(object) && (self.options.all || !is_seen)
    }

    /// Gives whether another try would do no more.
    async fn container(&mut self, row: &Container) -> Result<bool> {
        if row.state == ContainerState::Superseded {
            return Ok(true);
        }
        let unreachable = self.done.unreachable;
        let (mut after, mut is_whole) = (None, true);
        loop {
            let mut stretch = self.ingest.store.stretch_of(row.id, after).await?;
            stretch.objects.retain(|object| self.is_due(object));
            for objects in stretch.objects.chunks(RECORDED_AT_ONCE) {
                self.identify(objects.to_vec()).await?;
            }
            is_whole &= !stretch.has_gaps;
            after = stretch.next;
            if after.is_none() {
                break;
            }
        }
        Ok(is_whole && self.done.unreachable == unreachable)
    }

    async fn identify(&mut self, objects: Vec<Object>) -> Result<()> {
        let (store, may_restore) = (&self.ingest.store, self.options.restore);
        let signatures = self.signatures.clone();
        let look = |object: Object| async {
            (reading::identify(store, &object, signatures.clone(), may_restore).await, object)
        };
        let mut looks = stream::iter(objects).map(look).buffered(AT_ONCE);
        let (mut news, mut reports) = (Vec::new(), Vec::new());
        while let Some((outcome, object)) = looks.next().await {
            match outcome {
                Ok(identification) => {
                    let (id, name) = (object.id, object.name.clone());
                    self.observer.progress().advance(object.size);
                    if object.identification.as_deref() != Some(&identification) {
                        news.push((object, identification.clone()));
                    }
                    reports.push(IdentifiedObject { id, name, identification });
                }
                Err(error) => self.pass_over(&object, error),
            }
        }
        store.record_formats(news).await?;
        self.done.objects += reports.len() as u64;
        reports.into_iter().for_each(|report| self.observer.report(report));
        Ok(())
    }

    fn pass_over(&mut self, object: &Object, error: Error) {
        match error.kind() {
            ErrorKind::Purged | ErrorKind::NotFound => return,
            ErrorKind::Offline => return self.done.offline += 1,
            ErrorKind::Corrupt => self.done.damaged += 1,
            _ => self.done.unreachable += 1,
        }
        self.observer.warn(error.context(format_args!("{} was not identified", object.name)));
    }
}
