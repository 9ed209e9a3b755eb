//! `dal export`

use std::path::PathBuf;

use dal_core::{Name, Object};
use futures::{StreamExt, TryStreamExt};
use jiff::Timestamp;

use crate::context::Context;
use crate::doubts;
use crate::exit::{Exit, Outcome};
use crate::files::folders::Folders;
use crate::files::newest;
use crate::files::save::{self, Folder};
use crate::output::{count, size};
use crate::terminal::{self, Bar};
use crate::values::{self, name_parser};

/// Objects that are read and written at once.
const AT_ONCE: usize = 16;

/// Copy the stored files into a folder
///
/// It writes the newest object of each name, with its modification time and permission bits. To get
/// the files of one item, use `dal dip`.
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The folder to write to. Files in it that have the same names are replaced
    dir: PathBuf,
    /// Include only names that start with this text
    #[arg(long, value_name = "P", default_value = "", hide_default_value = true, value_parser = name_parser())]
    prefix: Name,
    /// Use the store as it was at this time, such as 2031-05-01T14:30:00Z. A date alone means the
    /// end of that day, in UTC
    #[arg(long, value_name = "TIME", value_parser = values::at)]
    at: Option<Timestamp>,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let (store, output, bar) = (context.open().await?, &context.output, Bar::new("Exporting"));
        let folder = Folder::create(&self.dir)?;
        let recorded: Vec<_> = store.folders(self.prefix.as_str(), None).try_collect().await?;
        let has_folders = recorded.iter().any(|folder| folder.empty);
        let folders = Folders::new(&folder, recorded);
        folders.open_for_writing();
        let objects =
            |passed_over| newest::of_each_name(&store, self.prefix.as_str(), self.at, passed_over);
        if bar.is_shown() {
            bar.progress.expect(
                objects(|_| ()).try_fold(0, async |bytes, object| Ok(bytes + object.size)).await?,
            );
        }
        let exports = objects(warn_of).map_ok(|object| {
            let (store, folder, progress) = (store.clone(), folder.clone(), bar.progress.clone());
            let export = async move {
                let saved = async {
                    let mut content = store.get(object.id).await?;
                    // The listing has its date and mode with their amendments.
                    content.object = object.clone();
                    save::into_folder(content, &folder, &progress).await
                }
                .await;
                (saved, object)
            };
            async { Ok(tokio::spawn(export).await?) }
        });
        let mut exports = exports.try_buffered(AT_ONCE).boxed();
        let (mut files, mut bytes, mut failed, mut exit) = (0, 0, 0, Exit::Done);
        while let Some((saved, object)) = exports.try_next().await? {
            match saved {
                Ok(()) => {
                    (files, bytes) = (files + 1, bytes + object.size);
                    output.value(&object);
                }
                Err(error) => {
                    terminal::error(format_args!("{} was not exported: {error}", object.name));
                    (failed, exit) = (failed + 1, exit.max(Exit::of_error(&error)));
                }
            }
        }
        for error in folders.finish() {
            terminal::warning(error.context("a folder was not exported"));
        }
        folder.sync()?;
        if files + failed == 0 && !has_folders && !self.prefix.as_str().is_empty() {
            terminal::warning(format_args!("no name starts with {:?}", self.prefix.as_str()));
        }
        let failures = if failed > 0 { format!("; {failed} failed") } else { String::new() };
        output.line(format_args!(
            "Exported {} ({}) to {}{failures}.",
            count(files, "file"),
            size(bytes),
            self.dir.display()
        ));
        Ok(exit.max(doubts::of_export(&store).await))
    }
}

fn warn_of(Object { name, id, .. }: &Object) {
    terminal::warning(format_args!(
        "{name} ({id}) is left out, since it would take the place of a package's file. To read it, run `dal get {id}`"
    ));
}
