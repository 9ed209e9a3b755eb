//! Group commit: whatever waits when the last sync returns goes out in one write and one sync.

use std::{any::Any, collections::VecDeque, sync::Arc};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::Journal;
use crate::format::{member, object, record::Record};
use crate::{Error, Result};

/// The bytes that may wait. Writers past that wait for their turn to join the queue.
const MAX_QUEUED: u32 = 32 << 20;

/// A group ends at this many bytes, so that the first writer in it is not kept long.
const MAX_GROUP: u64 = 16 << 20;

/// About what a group's own journal adds.
const OVERHEAD: u64 = 6 * member::SECTOR;

pub(super) struct Queue {
    /// `None` while no task is writing.
    waiting: Mutex<Option<VecDeque<Waiting>>>,
    room: Arc<Semaphore>,
}

impl Default for Queue {
    fn default() -> Self {
        Self { waiting: Mutex::default(), room: Arc::new(Semaphore::new(MAX_QUEUED as usize)) }
    }
}

/// Something that must stay alive until the record's fate is known, even if its caller gives up.
pub(super) type Held = Box<dyn Any + Send + Sync>;

struct Waiting {
    record: Record,
    /// An object's bytes, unless it is loose.
    payload: Option<Bytes>,
    /// About what it adds to the sealed container.
    cost: u64,
    caller: Caller,
}

type Caller = (oneshot::Sender<Result<Record>>, (Held, OwnedSemaphorePermit));

/// Entries that go out together, in one order.
#[derive(Default)]
struct Group {
    records: Vec<Record>,
    payloads: Vec<Option<Bytes>>,
    callers: Vec<Caller>,
    cost: u64,
}

impl Group {
    fn push(&mut self, Waiting { record, payload, cost, caller }: Waiting) {
        self.records.push(record);
        self.payloads.push(payload);
        self.callers.push(caller);
        self.cost += cost;
    }
}

/// About how much an object or another record adds to a sealed container.
pub(super) fn cost(record: &Record) -> u64 {
    // A record stands in a journal, and about twice more in the tail.
    let line = |text: usize| 3 * (400 + text as u64);
    match record {
        Record::Object(object) => {
            let meta: usize =
                object.meta.iter().map(|(key, value)| key.len() + value.len() + 6).sum();
            object::packed_length(object.size) + line(object.name.as_str().len() + meta)
        }
        Record::Check(check) => line(40 * check.damaged.len()),
        Record::Facts(record) => {
            line(record.facts.iter().map(|(key, value)| key.len() + value.text().len()).sum())
        }
        _ => line(0),
    }
}

impl Journal {
    /// Makes one record durable, and indexes it.
    pub(crate) async fn append(self: &Arc<Self>, record: Record) -> Result<()> {
        self.enqueue(record, None, Box::new(())).await.map(drop)
    }

    /// Like [`append`](Self::append). An object's record comes back with its place filled in.
    pub(super) async fn enqueue(
        self: &Arc<Self>,
        record: Record,
        payload: Option<Bytes>,
        held: Held,
    ) -> Result<Record> {
        let cost = cost(&record);
        let in_memory = if payload.is_some() { cost } else { cost.min(object::BLOCK) };
        let permit = self
            .queue
            .room
            .clone()
            .acquire_many_owned(in_memory as u32)
            .await
            .map_err(Error::other)?;
        if payload.is_some() {
            self.require_room(0).await?;
        }
        let (reply, answer) = oneshot::channel();
        {
            let mut waiting = self.queue.waiting.lock();
            if waiting.is_none() {
                tokio::spawn(self.clone().drain());
            }
            waiting.get_or_insert_default().push_back(Waiting {
                record,
                payload,
                cost,
                caller: (reply, (held, permit)),
            });
        }
        answer.await.map_err(|_| Error::other("the journal's writer ended early"))?
    }

    /// The bytes that wait for their group.
    pub(super) fn queued(&self) -> u64 {
        u64::from(MAX_QUEUED) - self.queue.room.available_permits() as u64
    }

    async fn drain(self: Arc<Self>) {
        while let Some(first) = self.next_in_queue() {
            let mut group = Group::default();
            group.push(first);
            // Writers that are ready to run join this group, and need no sync of their own.
            tokio::task::yield_now().await;
            let outcome = self.write_group(&mut group).await;
            for (record, (reply, _held)) in group.records.into_iter().zip(group.callers) {
                let _ = reply.send(outcome.clone().map(|()| record));
            }
        }
    }

    fn next_in_queue(&self) -> Option<Waiting> {
        let mut waiting = self.queue.waiting.lock();
        let first = waiting.as_mut()?.pop_front();
        if first.is_none() {
            *waiting = None;
        }
        first
    }

    /// Adds what else fits to `group`, which starts with one entry, and commits it.
    async fn write_group(&self, group: &mut Group) -> Result<()> {
        let shared = self.gate.read().await;
        let mut lane = self.lane(&shared, group.cost + OVERHEAD).await?;
        let room = self.settings.max_size.saturating_sub(lane.at.fill()).min(MAX_GROUP);
        if let Some(waiting) = self.queue.waiting.lock().as_mut() {
            while let Some(next) =
                waiting.pop_front_if(|next| OVERHEAD + group.cost + next.cost <= room)
            {
                group.push(next);
            }
        }

        let (start, mut members) = (lane.end(), Vec::new());
        let mut offset = start;
        for (record, payload) in group.records.iter_mut().zip(group.payloads.drain(..)) {
            if let Record::Object(object) = record {
                object.container = lane.id();
                if let Some(payload) = payload {
                    object.offset = offset + object::head_length(object.size);
                    members.extend([object::head(object), payload, member::padding(object.size)]);
                    offset = object::extent(object).end;
                }
            }
        }
        lane.commit(start, members, &group.records, self.ids.now()).await?;
        self.release(&shared, lane).await;
        Ok(())
    }
}
