//! Reading a container from its journals: for one that is not sealed, or whose tail is damaged.
//!
//! The scan hops from header to header. Where a header is damaged it searches each sector for
//! the next journal, which proves its own place, and goes on from there.

use std::ops::Range;

use bytes::Bytes;
use twox_hash::XxHash3_64;

use super::cursor::{File, Seeker};
use super::member::{self, Header, SECTOR, padded};
use super::record::{self, Table};
use super::{frame, object, tail};
use crate::{ContainerId, Digest, Object, Result};

/// What a scan found.
#[derive(Default)]
pub(crate) struct Scan {
    pub(crate) table: Table,
    /// The members before the tail that belong to no object, in order.
    pub(crate) tags: Vec<Tag>,
    /// Where the objects of the last journal start in the table.
    pub(crate) last_group: usize,
    /// The end of the last intact journal, or where the scan began if it found none.
    pub(crate) end: u64,
    pub(crate) journals: u64,
    pub(crate) journal_bytes: u64,
    /// Whether damage was met before `end`.
    pub(crate) damaged: bool,
    pub(crate) beyond: Beyond,
}

/// What follows the last intact journal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Beyond {
    #[default]
    Nothing,
    /// Bytes with no whole journal among them, which were therefore never acknowledged.
    Unfinished,
    /// Members of ours amid damage. They may have been acknowledged, and then have rotted.
    Doubtful,
    /// A tail, or the start of one.
    Tail,
}

/// A member that the tag manifest lists, or the `data/` folder.
pub(crate) struct Tag {
    pub(crate) path: String,
    pub(crate) extent: Range<u64>,
    /// Of the content. `None` for a folder.
    pub(crate) sha256: Option<Digest>,
    /// Of the whole extent, to tell that a later read sees the same bytes.
    pub(crate) xxh3: u64,
}

impl Scan {
    /// Scans `range` of a container. It must start where a member does.
    pub(crate) async fn of(container: ContainerId, file: File, range: Range<u64>) -> Result<Self> {
        let scan = Self { end: range.start, ..Self::default() };
        let reader = Seeker::new(file);
        let (limit, lost, met_member) = (range.end, false, false);
        let mut scanner = Scanner { container, reader, limit, scan, lost, met_member };
        let mut position = Some(range.start);
        while let Some(at) = position.filter(|&at| at < range.end) {
            position = scanner.step(at).await?;
        }
        let Scanner { mut scan, lost, met_member, .. } = scanner;
        scan.tags.retain(|tag| tag.extent.end <= scan.end);
        scan.beyond = match scan.beyond {
            _ if lost && met_member => Beyond::Doubtful,
            Beyond::Nothing if scan.end < range.end => Beyond::Unfinished,
            known => known,
        };
        Ok(scan)
    }

    /// The parts of `0..end` that are neither a tag nor one of `objects`.
    pub(crate) fn unaccounted(&self, objects: &[Object], end: u64) -> Vec<Range<u64>> {
        let packed = objects.iter().filter(|object| !object.is_loose()).map(object::extent);
        let mut known: Vec<_> =
            self.tags.iter().map(|tag| tag.extent.clone()).chain(packed).collect();
        known.sort_by_key(|extent| extent.start);
        let (mut gaps, mut reached) = (Vec::new(), 0);
        for extent in known.into_iter().chain(std::iter::once(end..end)) {
            if extent.start.min(end) > reached {
                gaps.push(reached..extent.start.min(end));
            }
            reached = reached.max(extent.end);
        }
        gaps
    }
}

struct Scanner {
    container: ContainerId,
    reader: Seeker,
    limit: u64,
    scan: Scan,
    /// Damage was met since the last intact journal.
    lost: bool,
    /// An object or a journal of this container was met since then.
    met_member: bool,
}

impl Scanner {
    /// No other member before the tail is this long.
    const MAX_TAG: u64 = 1 << 20;

    async fn read(&mut self, offset: u64, length: u64) -> Result<Bytes> {
        self.reader.read_or_blank(offset, length.min(self.limit.saturating_sub(offset))).await
    }

    /// Handles the sector at `at`, and says where to look next.
    async fn step(&mut self, at: u64) -> Result<Option<u64>> {
        let sector = self.read(at, SECTOR).await?;
        if (sector.len() as u64) < SECTOR {
            return Ok(None);
        }
        let Some(header) = Header::parse(self.container, &sector) else {
            self.lost = true;
            return self.journal(at, sector, None).await.map(Some);
        };
        // The pieces of a torn tail say nothing that the journals do not.
        self.met_member |= ["data/", "dal/pax", "dal/blocks/", member::JOURNALS]
            .iter()
            .any(|body| header.path.starts_with(body));
        let content = at + SECTOR;
        let pax = header.kind.is_pax_local_extensions();
        if !self.lost && content + padded(header.size) + u64::from(pax) * SECTOR > self.limit {
            return Ok(None);
        }
        if header.path.starts_with(member::JOURNALS) {
            let first = self.read(content, SECTOR).await?;
            return self.journal(content, first, Some((header, sector))).await.map(Some);
        }
        // While lost, a header may lie inside an object, so only a journal is trusted.
        if self.lost {
            return Ok(Some(content));
        }
        if header.path == tail::CONTENTS {
            // An index of another history may have had the container as open, and appended to it.
            (self.scan.beyond, self.lost) = (Beyond::Tail, true);
            return Ok(Some(content));
        }
        if pax {
            let sectors = self.read(content, 2 * SECTOR).await?;
            let own =
                sectors.get(SECTOR as usize..).and_then(|own| Header::parse(self.container, own));
            // The pax record has no checksum, so it needs the header beside it to agree.
            let size = member::pax_size(&sectors).zip(own).and_then(|(size, own)| match own.size {
                0 if own.path == "data/unfinished" => Some(self.limit),
                0 => Some(size).filter(|&size| size <= self.limit),
                stated => Some(stated),
            });
            self.lost = size.is_none();
            return Ok(Some(size.map_or(content, |size| content + 2 * SECTOR + padded(size))));
        }
        let of_object = header.path.starts_with("dal/blocks/")
            || header.path.len() > 5 && header.path.starts_with("data/");
        if !of_object && header.size <= Self::MAX_TAG {
            let rest = self.read(content, padded(header.size)).await?;
            self.tag(at, &header, &sector, &rest);
        }
        Ok(Some(content + padded(header.size)))
    }

    /// Takes in the journal whose content starts with `first` at `at`, if there is an intact one.
    async fn journal(
        &mut self,
        at: u64,
        first: Bytes,
        header: Option<(Header, Bytes)>,
    ) -> Result<u64> {
        let Some(head) = frame::Head::parse(frame::Place::journal(self.container, at), &first)
        else {
            self.lost = true;
            return Ok(at + SECTOR);
        };
        let (length, end) = (head.frame_length(), at + padded(head.frame_length()));
        let rest = self.read(at + SECTOR, end - at - SECTOR).await?;
        let content = Bytes::from([first, rest].concat());
        let Some(body) = head.body(&content)?.filter(|_| end <= self.limit) else {
            (self.lost, self.met_member) = (true, true);
            return Ok(at + SECTOR);
        };
        self.scan.last_group = self.scan.table.objects.len();
        record::decode(&body).for_each(|record| self.scan.table.add(record));
        let clean = content[length as usize..] == member::padding(length);
        self.scan.damaged |= self.lost || !clean;
        let start = at.saturating_sub(SECTOR);
        match header {
            Some((header, sector)) => self.tag(start, &header, &sector, &content),
            None => self.scan.tags.push(Tag {
                path: String::new(),
                extent: start..end,
                sha256: None,
                xxh3: 0,
            }),
        }
        self.scan.journals += 1;
        self.scan.journal_bytes += end - start;
        (self.scan.end, self.scan.beyond) = (end, Beyond::Nothing);
        (self.lost, self.met_member) = (false, false);
        Ok(end)
    }

    fn tag(&mut self, at: u64, header: &Header, sector: &[u8], padded_content: &[u8]) {
        let content = padded_content.get(..header.size as usize);
        self.scan.tags.push(Tag {
            path: header.path.clone(),
            extent: at..at + SECTOR + padded_content.len() as u64,
            sha256: content.filter(|_| header.kind.is_file()).map(Digest::of),
            xxh3: XxHash3_64::oneshot(&[sector, padded_content].concat()),
        });
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;

    use super::*;
    use crate::Progress;
    use crate::format::in_memory::in_memory;
    use crate::format::inspect::Inspection;
    use crate::format::record::{Origin, Record};
    use crate::format::tail::{Draft, Tail};
    use crate::format::{self, assemble::assemble, frame};
    use crate::fuzz::fuzz;

    const ID: &str = "0199f3a0-0000-7000-8000-000000000001";

    /// A container with one object, up to where its journal starts, and that object's record.
    fn opening(id: ContainerId) -> (Vec<Bytes>, Object) {
        let (mut chunks, mut measure) =
            (format::prologue::new(id), object::Measure::new(Default::default(), None));
        measure.push(b"text");
        let (found, offset) = (measure.finish(), format::length(&chunks) + 512);
        let object = Object {
            name: "a".parse().unwrap(),
            size: 4,
            sha256: found.sha256,
            xxh3: found.xxh3,
            container: id,
            offset,
            ..Object::default()
        };
        chunks.extend([object::head(&object), "text".into(), format::member::padding(4)]);
        (chunks, object)
    }

    /// Runs every reader. Gives whether they all find it sound.
    fn is_sound(id: ContainerId, bytes: &[u8]) -> bool {
        let (file, size) = (in_memory(bytes), bytes.len() as u64);
        tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
            let Ok(scan) = Scan::of(id, file.clone(), 0..size).await else { return false };
            let inspection = Inspection::of(id, &file, &scan, &Progress::default()).await;
            futures::StreamExt::count(assemble(id, size, &scan.table.objects, vec![file.clone()]))
                .await;
            let tail = if scan.beyond == Beyond::Tail {
                Tail::read(id, &file, size).await.is_ok()
            } else {
                scan.end == size
            };
            inspection.is_ok_and(|found| found.is_clean()) && tail && scan.table.objects.len() == 1
        })
    }

    #[test]
    fn a_fuzzed_container_is_sound_only_if_its_object_is_intact() {
        let id = ID.parse().unwrap();
        let (mut chunks, object) = opening(id);
        let records = [Record::Origin(Origin::default()), Record::Object(object.clone())];
        chunks.extend(format::journal(id, 0, format::length(&chunks), id.created(), &records));
        let (offset, objects, records) =
            (format::length(&chunks), std::slice::from_ref(&object), records[..1].to_vec());
        chunks.extend(
            Draft {
                container: id,
                offset,
                sealed: id.created(),
                previous: None,
                objects,
                records,
                tags: Vec::new(),
            }
            .encode()
            .1,
        );
        fuzz(&chunks.concat(), |bytes| {
            let sound = is_sound(id, bytes);
            assert!(!sound || bytes[object.offset as usize..].starts_with(b"text"));
            sound
        });
    }

    /// The frame's checksum is made to match, so the mutations reach the readers behind it.
    #[test]
    fn a_fuzzed_journal_is_read_or_passed_over() {
        let id = ID.parse().unwrap();
        let (chunks, object) = opening(id);
        fuzz(
            &format::record::encode(&[Record::Origin(Origin::default()), Record::Object(object)]),
            |body| {
                let content =
                    frame::encode(frame::Place::journal(id, format::length(&chunks) + 512), body);
                is_sound(
                    id,
                    &[
                        chunks.clone(),
                        format::member::file(id, "dal/journal/0.jsonl", id.created(), content),
                    ]
                    .concat()
                    .concat(),
                )
            },
        );
    }
}
