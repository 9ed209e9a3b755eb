//! `dal entity`

use std::io::Read;
use std::path::PathBuf;

use dal_core::Progress;
use dal_core::archive::{EntitySummary, EntityType, MAX_DCP_BYTES};

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::files::{at, save};
use crate::output::Row;
use crate::terminal;

const PAGE: usize = 1000;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Store the entities of a DCP document. An entity cannot be changed once it is stored
    Put {
        /// The XML file, or "-" for standard input
        file: PathBuf,
    },
    /// Write an entity as a DCP document, alone or with related entities
    Get {
        /// The entity's id, from `dal entity ls`
        id: String,
        /// How much to include. "single" is the entity alone, "related" adds its manifestations,
        /// files, events and ancestors, and "tree" adds its descendants too
        #[arg(long, value_name = "single|related|tree", default_value = "single")]
        dip: String,
        /// The file to write, in place of standard output
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// List the entities, by type
    Ls {
        /// List only this type: Collection, DeliverableUnit, Manifestation, File or Event
        #[arg(long = "type", value_name = "T", value_parser = EntityType::parse_loosely)]
        kind: Option<EntityType>,
    },
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let output = &context.output;
        match self {
            Self::Put { file } => {
                let (path, mut document) = (
                    if file.as_os_str() == "-" { "/dev/stdin".into() } else { file.clone() },
                    Vec::new(),
                );
                std::fs::File::open(&path)
                    .and_then(|file| file.take(MAX_DCP_BYTES as u64 + 1).read_to_end(&mut document))
                    .map_err(at(&file))?;
                let put = context.open_or_create().await?.put_dcp(document.into()).await;
                for entity in put.map_err(|error| error.context(file.display()))? {
                    entity.dangling.iter().for_each(|target| {
                        terminal::warning(format_args!(
                            "{:?} links to {target:?}, which is not here yet",
                            entity.id
                        ))
                    });
                    output.row(&entity);
                }
            }
            Self::Get { id, dip, output: file } => {
                let progress = Progress::default();
                let document = context
                    .open()
                    .await?
                    .entity_dip(&id, &dip, &output.observer(&progress, |_, ()| ()))
                    .await?;
                if output.json && file.is_none() {
                    let entities = dal_core::archive::Entity::from_dcp(
                        &dal_core::backend::collect(document).await?,
                    )?;
                    entities.iter().for_each(|entity| output.value(&serde_json::json!({ "id": entity.id(), "type": entity.kind(), "xml": entity.xml() })));
                } else {
                    save::text_to_file_or_stdout(document, file.as_deref(), &progress).await?;
                }
            }
            Self::Ls { kind } => {
                let (target, mut after) = (context.open().await?, None);
                loop {
                    let page = target.list_entities(kind, after.as_deref(), PAGE).await?;
                    page.iter().for_each(|entity| output.row(entity));
                    let Some(last) = page.get(PAGE - 1) else { break };
                    after = Some(last.id.clone());
                }
            }
        }
        Ok(Exit::Done)
    }
}

impl Row for EntitySummary {
    const HEADINGS: &[&str] = &["TYPE", "ID"];

    fn cells(&self) -> Vec<String> {
        vec![self.kind.to_string(), self.id.clone()]
    }
}
