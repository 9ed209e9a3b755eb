//! `dal get`

use std::{ops::Range, path::PathBuf};

use dal_core::{Error, ErrorKind, ObjectId};
use futures::StreamExt;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::files::save;
use crate::terminal::Bar;

/// Write an object's verified bytes to standard output or a file
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The object
    id: ObjectId,
    /// The file to write. It appears whole or not at all
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Only these bytes, counted from 0 and inclusive. "FIRST-" reads to the end
    #[arg(long, value_name = "FIRST-LAST", value_parser = range)]
    range: Option<Range<u64>>,
}

fn range(text: &str) -> Result<Range<u64>, &'static str> {
    let parse = || {
        let (first, last) = text.split_once('-')?;
        let last = if last.trim().is_empty() { u64::MAX } else { last.trim().parse().ok()? };
        Some(first.trim().parse().ok().filter(|&first| first <= last)?..last.saturating_add(1))
    };
    parse().ok_or("write it like 0-1023, with FIRST no greater than LAST")
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let store = context.open().await?;
        let content = store.get_range(self.id, self.range.clone().unwrap_or(0..u64::MAX)).await?;
        let object = content.object.clone();
        if let Some(Range { start, .. }) = self.range.as_ref().filter(|_| content.range.is_empty())
        {
            let message = format!(
                "the range starts at byte {start}, but {} has only {} bytes",
                object.name, object.size
            );
            return Err(Error::new(ErrorKind::Invalid, message).into());
        }
        let bar = self.output.is_some().then(|| Bar::new("Reading"));
        let progress = bar.as_ref().map(|bar| bar.progress.clone()).unwrap_or_default();
        progress.expect(content.range.end - content.range.start);
        if save::to_file_or_stdout(content.boxed(), self.output.as_deref(), &progress).await? {
            context.output.value(&object);
        }
        Ok(Exit::Done)
    }
}
