//! `dal serve`

use dal_backends::Config;
use dal_core::{Error, ErrorKind};
use dal_server::Server;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::target::Target;
use crate::terminal;

/// Run the web console and the HTTP API, and preserve, audit and repair on a schedule
#[derive(clap::Args)]
pub(crate) struct Command {
    /// The address and port to listen on, instead of server.listen in dal.toml
    /// [default: 127.0.0.1:7272]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        terminal::keep_log();
        let mut signalled = async || {
            tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
        };
        let local = match context.open_or_create().await? {
            Target::Local(local) => local,
            Target::Remote(other) => {
                return Err(Error::new(
                    ErrorKind::Refused,
                    format!("the server at {} is already running on this store", other.url()),
                )
                .into());
            }
        };
        // The usual limit of 1,024 is less than the connections and uploads that are allowed.
        let most = getrlimit(Resource::Nofile).maximum;
        let _ = setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most });

        let (config, registry) = (context.config()?, context.registry.clone());
        let (folder, address) =
            (config.folder, self.listen.unwrap_or(config.server.listen.clone()));
        let server = Server::builder(local.store.clone())
            .ingest(local.ingest.clone())
            .settings(config.server)
            .folder(&folder);
        let server =
            server.reconfigure(move || registry.compose(&Config::load(&folder)?)).start().await?;
        let listener = server.listen(&address).await?;
        terminal::note(format_args!("Listening on {}", listener.url()));
        let mut addresses = serde_json::json!({ "url": listener.url() });
        if let Some(url) = listener.gateway_url() {
            terminal::note(format_args!("The S3 gateway is at {url}"));
            addresses["gateway"] = url.into();
        }
        context.output.value(&addresses);
        context.output.flush();

        let (stop, stopped) = tokio::sync::oneshot::channel();
        let impatience = async {
            signalled().await;
            terminal::note("Stopping once the requests under way have finished");
            let _ = stop.send(());
            signalled().await;
        };
        tokio::select! {
            () = listener.serve(async { drop(stopped.await) }) => {}
            () = impatience => {}
        }
        Ok(Exit::Done)
    }
}
