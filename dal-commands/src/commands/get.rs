//! `dal get`

use std::{ops::Range, path::PathBuf};

use dal_core::{Error, ErrorKind, Name};
use futures::StreamExt;
use jiff::Timestamp;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::files::save;
use crate::lookup;
use crate::terminal::Bar;
use crate::values::{self, name_parser};

/// Write one stored file to standard output or to a file, checking it as it is read
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The object's id or name. If several objects have the name, the newest is meant
    #[arg(value_name = "ID", value_parser = name_parser())]
    id: Name,
    /// Use the store as it was at this time, such as 2031-05-01T14:30:00Z. A date alone means the
    /// end of that day, in UTC
    #[arg(long, value_name = "TIME", value_parser = values::at)]
    at: Option<Timestamp>,
    /// The file to write, instead of standard output. It appears only once it is complete
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write only these bytes, counted from 0. "0-1023" is the first 1,024 bytes, and "1024-" is
    /// the rest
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
        let then = match self.at {
            Some(at) => Some(lookup::object_at(&store, &self.id, at).await?),
            None => None,
        };
        let id = match &then {
            Some(object) => object.id,
            None => lookup::object(&store, &self.id).await?,
        };
        let content = store.get_range(id, self.range.clone().unwrap_or(0..u64::MAX)).await?;
        let object = then.unwrap_or_else(|| content.object.clone());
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
