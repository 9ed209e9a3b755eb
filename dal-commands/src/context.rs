//! What every command gets: the way to the store, and the output.

use std::path::{Path, PathBuf};
use std::{sync::Arc, time::Duration};

use dal_backends::redb::scratch_index;
use dal_backends::{Config, Registry};
use dal_core::{Builder, Error, ErrorKind, Repository, Result, Store};
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::exit::{Failure, Outcome};
use crate::output::Output;
use crate::remote::{self, Client};
use crate::target::{Local, Target};
use crate::terminal;

const DEFAULT_STORE: &str = "dal-store";

/// How long a command waits for another that has the store open.
const PATIENCE: Duration = Duration::from_secs(30);

/// How long it waits before it looks again whether that other is a server.
const GLANCE: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
#[command(next_help_heading = "Global options")]
pub(crate) struct Global {
    /// The store's folder, which holds its dal.toml [default: ./dal-store]
    #[arg(long, global = true, env = "DAL_STORE", value_name = "DIR")]
    store: Option<PathBuf>,
    /// Send the command to the server at this URL, with the token in DAL_TOKEN. A server that runs
    /// on the store's own folder is found without this flag
    #[arg(long, global = true, value_name = "URL")]
    server: Option<String>,
    /// Write only JSON to standard output, one value per line, for scripts
    #[arg(long, global = true)]
    json: bool,
}

pub(crate) struct Context {
    pub(crate) output: Output,
    pub(crate) registry: Registry,
    /// The store's folder, if one was named.
    named: Option<PathBuf>,
    server: Option<String>,
    opened: Mutex<Option<Store>>,
}

impl Context {
    pub(crate) fn new(global: Global, registry: Registry) -> Self {
        let Global { store: named, server, json } = global;
        Self { output: Output::new(json), registry, named, server, opened: Mutex::default() }
    }

    pub(crate) fn folder(&self) -> &Path {
        self.named.as_deref().unwrap_or(Path::new(DEFAULT_STORE))
    }

    pub(crate) fn config(&self) -> Result<Config> {
        Config::load(self.folder())
    }

    fn compose(&self) -> Result<Builder> {
        self.registry.compose(&self.config()?)
    }

    /// For the one command that cannot share the store with a server.
    pub(crate) fn builder_alone(&self) -> Result<Builder> {
        match self.server()? {
            Some(server) => Err(Error::new(
                ErrorKind::Refused,
                format!(
                    "the server at {} is using the store: stop it, run this command on its machine, and start it again",
                    server.url()
                ),
            )),
            None => Ok(self.compose()?.wait_for_lock(PATIENCE)),
        }
    }

    /// The server that was named, or else the one that has the store open.
    fn server(&self) -> Result<Option<Client>> {
        remote::find(self.server.as_deref(), self.folder(), &user())
    }

    /// Finds the server, or else opens the store, which [`finish`](Self::finish) closes.
    pub(crate) async fn open(&self) -> Result<Target> {
        self.reach(false).await
    }

    pub(crate) async fn init(&self) -> Result<Target> {
        if self.server.is_none() {
            Config::write_default(self.folder())?;
        }
        self.reach(true).await
    }

    /// Opens the store. If none was named and the default is not there, makes it and says so.
    pub(crate) async fn open_or_create(&self) -> Result<Target> {
        match self.open().await {
            Err(error) if error.is(ErrorKind::NotFound) && self.named.is_none() => {
                let target = self.init().await?;
                terminal::note(format_args!("Created a new store in ./{DEFAULT_STORE}"));
                Ok(target)
            }
            outcome => outcome,
        }
    }

    async fn reach(&self, init: bool) -> Result<Target> {
        let (began, mut said) = (Instant::now(), false);
        loop {
            if let Some(client) = self.server()? {
                return Ok(Target::Remote(Arc::new(client)));
            }
            let builder = self.compose()?.wait_for_lock(GLANCE);
            match if init { builder.init().await } else { builder.open().await } {
                Err(error) if error.is(ErrorKind::Conflict) && began.elapsed() < PATIENCE => {}
                opened => {
                    let store = self.opened.lock().insert(opened?.acting_as(&user())).clone();
                    return Ok(Target::Local(Arc::new(Local::new(self.repository(&store)?)?)));
                }
            }
            if began.elapsed() > Duration::from_secs(2) && !std::mem::replace(&mut said, true) {
                terminal::warning("another process is using the store; waiting for it");
            }
        }
    }

    fn repository(&self, store: &Store) -> Result<Repository> {
        let ingest = self.registry.compose_ingest(&self.config()?, store)?;
        let folder = self.folder().to_owned();
        Ok(Repository::from(ingest).with_scratch_index(move || scratch_index(Some(&folder))))
    }

    /// Closes the store, and then prints what was held back.
    pub(crate) async fn finish(self, outcome: Outcome) -> Outcome {
        let closed = match self.opened.into_inner() {
            Some(store) => store.close().await,
            None => Ok(()),
        };
        let printed = self.output.release().map_err(Failure::from);
        let exit = outcome?;
        closed?;
        match printed {
            Err(Failure::ClosedPipe) => Ok(exit),
            printed => printed.map(|()| exit),
        }
    }
}

fn user() -> String {
    whoami::username().unwrap_or_else(|_| format!("uid {}", rustix::process::getuid().as_raw()))
}
