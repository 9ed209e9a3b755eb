//! `dal find`

use dal_core::operations::FindItems;
use dal_core::{Contractor, Digest, FindOptions, Name};
use jiff::Timestamp;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::terminal;
use crate::values::{self, name_parser, pair};

/// The results that are asked for at once.
const PAGE: usize = 1000;

/// Search the objects or the items. A result must match every word and filter that you give
#[derive(clap::Args)]
pub(crate) struct Command {
    /// Words to look for in names and metadata. The start of a word is enough, and case and accents
    /// are ignored
    #[arg(value_name = "WORD")]
    words: Vec<String>,
    /// Find only what has this metadata field with this whole value, such as donor=Meyer. May be
    /// repeated
    #[arg(long, value_name = "K=V", value_parser = pair)]
    meta: Vec<(String, String)>,
    /// Find only content with this SHA-256
    #[arg(long, value_name = "HEX")]
    sha256: Option<Digest>,
    /// Find only this format. Give a PRONOM id (fmt/353), a media type (image/tiff), half of a
    /// media type (image or tiff) or an extension (tif)
    #[arg(long, value_name = "F")]
    format: Option<String>,
    /// Find only what was stored on or after this date or time, such as 2031-05-01, in UTC
    #[arg(long, value_name = "D", value_parser = values::since)]
    since: Option<Timestamp>,
    /// Find only what was stored up to this time, or up to the end of this date, in UTC
    #[arg(long, value_name = "D", value_parser = values::until)]
    until: Option<Timestamp>,
    /// Include only names that start with this text
    #[arg(long, value_name = "P", default_value = "", hide_default_value = true, value_parser = name_parser())]
    prefix: Name,
    /// Search the items by their names and descriptions, instead of the objects
    #[arg(long)]
    items: bool,
    /// With --items, find only the items of this contractor (the depositing institution)
    #[arg(long, value_name = "C", requires = "items")]
    contractor: Option<Contractor>,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let mut search = FindOptions::default();
        (search.words, search.meta) = (self.words, values::metadata("--meta", &self.meta)?);
        (search.sha256, search.format) = (self.sha256, self.format);
        (search.since, search.until) = (self.since, self.until);
        (search.prefix, search.limit) = (self.prefix.into(), Some(PAGE));

        let (store, output, mut results) = (context.open().await?, &context.output, 0);
        loop {
            search.after = if self.items {
                let of_items = FindItems::new(search.clone()).contractor(self.contractor.clone());
                let found = store.run(of_items).await?;
                results += found.items.len();
                found.items.iter().for_each(|item| output.row(item));
                found.next
            } else {
                let found = store.run(search.clone()).await?;
                results += found.objects.len();
                found.objects.iter().for_each(|object| output.row(object));
                found.next
            };
            if search.after.is_none() {
                break;
            }
            if output.is_watched() {
                output.release()?;
            }
        }
        match (results, self.items) {
            (0, true) => terminal::note("No item was found."),
            (0, false) => terminal::note(
                "No object was found. To search the items' descriptions, add --items.",
            ),
            _ => {}
        }
        Ok(Exit::Done)
    }
}
