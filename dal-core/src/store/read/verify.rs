//! Recomputing one object's SHA-256 wherever it is.

use super::blocks::Blocks;
use super::catalog::Located;
use super::reader::{Place, Reader};
use crate::format::object::block_count;
use crate::store::checks::{Finding, Findings};
use crate::{
    Check, CheckMethod, CheckResult, Error, Hasher, Object, ObjectId, Observer, Progress, Result,
};

impl Reader {
    pub(crate) async fn verify(
        &self,
        id: ObjectId,
        who: &str,
        observer: &Observer<Finding>,
    ) -> Result<Findings> {
        let mut at = self.catalog.locate(id).await?;
        if self.is_elsewhere(&at) {
            return Err(at.elsewhere());
        }
        let outcomes = loop {
            let (mut places, mut outcomes) = (self.places(&at), Vec::new());
            places.retain(|place| place.should_have(&at));
            observer.progress().expect(at.object.size * places.len() as u64);
            for place in places {
                let outcome = self.recompute(&place, &at.object, observer.progress()).await;
                outcomes.push((place, outcome));
            }
            let now = self.catalog.locate(id).await?;
            if at.is_as(&now) {
                break outcomes;
            }
            at = now;
        };
        if outcomes.is_empty() {
            let Object { name, .. } = &at.object;
            return Err(Error::unreachable(format!(
                "no copy of {name} ({id}) is within reach of this node"
            )));
        }
        let mut findings = Findings::default();
        for (place, outcome) in outcomes {
            let finding = self.conclude(&at, &place, outcome, who).await?;
            findings.report(Finding { object: Some(id), ..finding }, observer);
        }
        Ok(findings)
    }

    async fn recompute(&self, place: &Place, object: &Object, progress: &Progress) -> Result<()> {
        let (file, count) = (self.file(place, object)?.uncached(), block_count(object.size));
        let (mut hasher, mut number) = (Hasher::default(), 0);
        while number < count {
            let mut blocks = Blocks::open(&file, object, number..count).await?;
            while !blocks.is_spent() {
                let block = blocks.next(object).await?;
                hasher.update(&block);
                progress.advance(block.len() as u64);
                number += 1;
            }
        }
        match hasher.finish() {
            found if found == object.sha256 => Ok(()),
            found => Err(Error::corrupt(format!("its SHA-256 is {found}"))),
        }
    }

    async fn conclude(
        &self,
        at: &Located,
        place: &Place,
        outcome: Result<()>,
        who: &str,
    ) -> Result<Finding> {
        let passed =
            self.recorder.check(&at.container, place.0.as_deref(), CheckMethod::Verify, who);
        let passed = Check { object: Some(at.object.id), ..passed };
        let Err(error) = outcome else {
            self.recorder.record(passed, Vec::new()).await?;
            return Ok(Finding {
                bytes: at.object.size,
                ..Finding::new(&at.container, &place.name(), Some(CheckResult::Ok))
            });
        };
        let failure = match self.as_remains(at).await {
            Some(lost) => (CheckResult::Corrupt, lost),
            None => self.judge(place, error).await,
        };
        let finding = Finding::failed(&at.container, &place.name(), failure.0, &failure.1);
        if failure.0.is_damage() {
            self.record_damage(at, place, CheckMethod::Verify, &failure, who).await?;
            return Ok(finding.naming([&at.object]));
        }
        self.recorder
            .record(passed.failed(failure.0, &failure.1), Vec::new())
            .await
            .map(|()| finding)
    }
}
