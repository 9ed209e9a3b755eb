//! `dal node`

use dal_core::operations::{ForgetNode, GetStatus};
use dal_core::{Node, NodeId, Progress};

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::{Row, count, size, time};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// List the nodes, and what each has not preserved yet
    Ls,
    /// Give up a node whose staging is lost for good, and list the objects that only it held
    Forget {
        /// The node's id, from `dal node ls`
        id: NodeId,
    },
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let (target, output) = (context.open().await?, &context.output);
        match self {
            Self::Ls => {
                target.run(GetStatus::new()).await?.nodes.iter().for_each(|node| output.row(node))
            }
            Self::Forget { id } => {
                let observer = output
                    .observer(&Progress::default(), |output, object: dal_core::Object| {
                        output.row(&object)
                    });
                match target.run_with(ForgetNode::new(id), &observer).await?.objects {
                    0 => output.line(format_args!("Node {id} is given up. Nothing was lost with it.")),
                    lost => output.line(format_args!(
                        "Node {id} is given up. Only it held the {} above. If you have the originals, run `dal repair --from PATH`. Otherwise record the loss with `dal repair --accept-loss`.",
                        count(lost, "object")
                    )),
                }
            }
        }
        Ok(Exit::Done)
    }
}

impl Row for Node {
    const HEADINGS: &[&str] = &["NODE", "NOT PRESERVED", "LAST SEEN", "URL", "BUSY WITH"];

    fn cells(&self) -> Vec<String> {
        let staged = format!(
            "{} ({})",
            count(self.unpreserved_objects, "object"),
            size(self.unpreserved_bytes)
        );
        let (seen, url) =
            (self.seen.map_or("-".into(), time), self.url.clone().unwrap_or("-".into()));
        vec![self.id.to_string(), staged, seen, url, self.leases.join(", ")]
    }
}
