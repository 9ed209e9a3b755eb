//! Putting a server together.

mod listen;

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use dal_backends::redb::scratch_index;
use dal_core::ingest::Ingest;
use dal_core::{Builder, Repository, Result, Store};
pub use listen::Listener;
use tokio::sync::{Notify, Semaphore};

use crate::access::{Delegate, Sessions};
use crate::background::jobs::Jobs;
use crate::background::scheduler::Scheduler;
use crate::client::Peers;
use crate::doors::api;
use crate::metrics::Metrics;
use crate::{ServerSettings, Tokens, local};

/// What the routes, the jobs and the scheduler share.
pub(crate) struct Shared {
    pub(crate) repository: Repository,
    pub(crate) settings: ServerSettings,
    pub(crate) folder: Option<PathBuf>,
    /// How other nodes reach this one, once that is known.
    pub(crate) url: Arc<OnceLock<String>>,
    pub(crate) tokens: Tokens,
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) delegate: Delegate,
    pub(crate) jobs: Arc<Jobs>,
    pub(crate) peers: Peers,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) uploads: Arc<Semaphore>,
    /// An upload was refused for want of room.
    pub(crate) staging_full: Arc<Notify>,
}

pub(crate) type App = Arc<Shared>;

impl Shared {
    fn scheduler(&self) -> Scheduler {
        Scheduler {
            repository: self.repository.clone(),
            settings: self.settings.clone(),
            metrics: self.metrics.clone(),
            jobs: self.jobs.clone(),
            sessions: self.sessions.clone(),
            url: self.url.clone(),
            staging_full: self.staging_full.clone(),
        }
    }
}

/// A server's parts, before it starts. See [`Server::builder`].
pub struct ServerBuilder {
    repository: Repository,
    settings: ServerSettings,
    folder: Option<PathBuf>,
}

impl ServerBuilder {
    /// Adds the archive and its pipeline, which must be on the same store. Without it their routes answer 404.
    #[must_use]
    pub fn ingest(self, ingest: Ingest) -> Self {
        Self { repository: self.repository.with_ingest(ingest), ..self }
    }

    /// Replaces the default settings.
    #[must_use]
    pub fn settings(self, settings: ServerSettings) -> Self {
        Self { settings, ..self }
    }

    /// Names the store's folder. The first admin token is written there, and
    /// [`listen`](Server::listen) lets `dal` commands find the server there.
    #[must_use]
    pub fn folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { folder: Some(folder.into()), ..self }
    }

    /// Says how to read the configuration again, so that a tier can be added without a restart.
    #[must_use]
    pub fn reconfigure(
        self,
        compose: impl Fn() -> Result<Builder> + Send + Sync + 'static,
    ) -> Self {
        Self { repository: self.repository.with_configuration(compose), ..self }
    }

    /// Makes the server. It does nothing yet.
    pub async fn start(self) -> Result<Server> {
        let Self { repository, settings, folder } = self;
        let beside = folder.clone();
        let repository = repository.with_scratch_index(move || scratch_index(beside.as_deref()));
        let store = repository.store().clone();
        if let Ok(ingest) = repository.ingest() {
            let areas = ingest.areas();
            areas
                .check()?
                .into_iter()
                .chain(areas.prepare().err().map(|error| error.to_string()))
                .for_each(|warning| tracing::warn!("{warning}"));
        }
        let tokens = Tokens::new(&store);
        if let Some(folder) = &folder {
            local::ensure_admin_token(folder, &tokens).await?;
        }
        let delegate = tokens.delegate().await?;
        if let Some(url) = &settings.node_url {
            store.announce(url).await?;
        }
        let peers = Peers::new(store.clone(), delegate.secret.clone());
        let metrics = Arc::new(Metrics::new());
        Ok(Server(Arc::new(Shared {
            jobs: Jobs::start(&repository, peers.clone(), metrics.clone()).await,
            peers,
            sessions: Arc::new(Sessions::new(&store)),
            metrics,
            url: Arc::new(settings.node_url.clone().map(OnceLock::from).unwrap_or_default()),
            uploads: Arc::new(Semaphore::new(settings.max_uploads)),
            staging_full: Arc::default(),
            repository,
            settings,
            folder,
            tokens,
            delegate,
        })))
    }
}

/// The routes and the scheduler of one store. Clones are cheap, and share everything.
#[derive(Clone)]
pub struct Server(App);

impl Server {
    /// Starts to put a server together.
    pub fn builder(store: Store) -> ServerBuilder {
        ServerBuilder {
            repository: Repository::new(store),
            settings: ServerSettings::default(),
            folder: None,
        }
    }

    /// Its tokens.
    pub fn tokens(&self) -> &Tokens {
        &self.0.tokens
    }

    /// Every route. Nest it under any prefix.
    ///
    /// A request that has a [`Caller`](crate::Caller) among its extensions needs no token, which is
    /// how a host uses its own authentication. The host must also run [`schedule`](Self::schedule).
    pub fn router(&self) -> axum::Router {
        api::router(&self.0)
    }

    /// Runs the scheduler until `stop`, and then ends the jobs that still run. The next start
    /// finishes what they left.
    pub async fn schedule(&self, stop: impl Future<Output = ()>) {
        let mut tasks = self.0.scheduler().spawn();
        stop.await;
        tasks.shutdown().await;
        self.0.jobs.stop().await;
        if let Ok(ingest) = self.0.repository.ingest() {
            ingest.stop().await;
        }
    }

    /// Binds to an address such as `127.0.0.1:7272`, to serve by itself.
    pub async fn listen(&self, address: &str) -> Result<Listener> {
        Listener::bind(self.clone(), self.0.clone(), address).await
    }
}

impl std::fmt::Debug for Server {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Server").field("store", self.0.repository.store()).finish_non_exhaustive()
    }
}
