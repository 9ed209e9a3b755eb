//! `dal report`

use std::path::PathBuf;

use dal_core::{Error, ErrorKind, Progress};
use dal_server::{ReportFormat, ReportOptions};
use jiff::Timestamp;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::files::save;
use crate::target::Target;
use crate::values;

/// Write evidence of preservation: a page for an auditor, an inventory, or the events
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The kind of report. "html" is one page for an auditor, "csv" is an inventory with a line for
    /// each object, and "premis" is the preservation events as PREMIS 3 XML [default: csv for
    /// FILE.csv, premis for FILE.xml, else html]
    #[arg(long, value_name = "html|csv|premis")]
    format: Option<ReportFormat>,
    /// The file to write, instead of standard output. It appears only once it is complete
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The first day of the period to report on, such as 2031-05-01, or a time, in UTC [default: a
    /// year back for html, else all time]
    #[arg(long, value_name = "DATE", value_parser = values::since)]
    since: Option<Timestamp>,
    /// The last day of the period to report on, or a time, in UTC [default: now]
    #[arg(long, value_name = "DATE", value_parser = values::until)]
    until: Option<Timestamp>,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let path = self.output.as_deref().filter(|path| path.as_os_str() != "-");
        if context.output.json && path.is_none() {
            return Err(Error::new(
                ErrorKind::Invalid,
                "a report is not JSON: with --json, give -o FILE",
            )
            .into());
        }
        let format = self.format.unwrap_or(match path.and_then(|path| path.extension()) {
            Some(ending) if ending.eq_ignore_ascii_case("csv") => ReportFormat::Csv,
            Some(ending) if ending.eq_ignore_ascii_case("xml") => ReportFormat::Premis,
            _ => ReportFormat::Html,
        });
        let (mut options, progress) = (ReportOptions::default(), Progress::default());
        (options.format, options.since, options.until) = (format, self.since, self.until);
        let report = match context.open().await? {
            Target::Local(local) => {
                dal_server::report(&local.store, Some(&local.ingest), options).await?
            }
            Target::Remote(client) => client.report(options).await?,
        };
        save::text_to_file_or_stdout(report, path, &progress).await?;
        context.output.value(&serde_json::json!({ "format": format, "size": progress.done() }));
        Ok(Exit::Done)
    }
}
