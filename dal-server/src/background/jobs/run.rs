//! One job in this process: its state, and all that it has reported.

use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};
use std::{sync::Arc, time::Duration};

use dal_core::{Error, ErrorKind, Observer, Progress, Result};
use parking_lot::Mutex;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use tempfile::SpooledTempFile;
use tokio::sync::watch;

use crate::wire::jobs::{Job, Line, Output};

/// About the most bytes of lines in one answer.
const PAGE_BYTES: u64 = 1 << 20;

/// How long a request for output waits for the job to end.
const WAIT: Duration = Duration::from_millis(200);

pub(crate) struct Run {
    job: watch::Sender<Job>,
    progress: Progress,
    /// JSON Lines. A long report goes to a temporary file.
    spool: Mutex<io::Result<SpooledTempFile>>,
}

impl Run {
    pub(super) fn new(job: Job) -> Self {
        let spool = Mutex::new(Ok(tempfile::spooled_tempfile(64 << 10)));
        Self { job: watch::Sender::new(job), progress: Progress::default(), spool }
    }

    pub(crate) fn job(&self) -> Job {
        Job {
            done: self.progress.done(),
            total: self.progress.total(),
            ..self.job.borrow().clone()
        }
    }

    pub(super) fn set(&self, job: Job) {
        self.job.send_replace(job);
    }

    pub(super) fn observer<T: Serialize>(self: &Arc<Self>) -> Observer<T> {
        let (results, warnings) = (self.clone(), self.clone());
        Observer::new(move |result| results.add(&Line::Result(serde_json::json!(result))))
            .on_warning(move |warning| warnings.add(&Line::Warning(warning)))
            .with_progress(self.progress.clone())
    }

    /// The work goes on if this fails, and whoever reads the output is told.
    fn add(&self, line: &Line) {
        let mut spool = self.spool.lock();
        let Ok(file) = &mut *spool else { return };
        let text = format!("{}\n", serde_json::json!(line));
        if let Err(error) =
            file.seek(SeekFrom::End(0)).and_then(|_| file.write_all(text.as_bytes()))
        {
            *spool = Err(error);
        }
    }

    async fn ended(&self) -> Job {
        let _ = self.job.subscribe().wait_for(|job| job.ended.is_some()).await;
        self.job()
    }

    pub(super) async fn output(&self, after: u64) -> Result<Output> {
        let page = self.page(after)?;
        if !page.lines.is_empty() {
            return Ok(page);
        }
        let _ = tokio::time::timeout(WAIT, self.ended()).await;
        self.page(after)
    }

    fn page(&self, after: u64) -> Result<Output> {
        // The state first, so that a job never seems to have ended before its last line.
        let (mut page, mut spool) =
            (Output { job: self.job(), lines: Vec::new(), next: after }, self.spool.lock());
        let file = spool.as_mut().map_err(|error| {
            Error::new(ErrorKind::Other, format!("the job's output could not be kept: {error}"))
        })?;
        let misplaced = || crate::invalid("`after` is not the `next` of a page");
        if after > file.seek(SeekFrom::End(0))? {
            return Err(misplaced());
        }
        file.seek(SeekFrom::Start(after))?;
        for line in BufReader::new(file).split(b'\n') {
            let line = line?;
            page.next += line.len() as u64 + 1;
            page.lines.push(serde_json::from_slice(&line).map_err(|_| misplaced())?);
            if page.next - after >= PAGE_BYTES {
                break;
            }
        }
        Ok(page)
    }

    /// Waits for the end of a job that reports one result, and gives that.
    pub(crate) async fn only_result<T: DeserializeOwned>(&self) -> Result<T> {
        self.ended().await.outcome::<Value>()?;
        let result = self.page(0)?.lines.into_iter().find_map(|line| match line {
            Line::Result(value) => serde_json::from_value(value).ok(),
            Line::Warning(_) => None,
        });
        result.ok_or_else(|| Error::new(ErrorKind::Other, "the job reported no result"))
    }
}
