//! Putting a server together.

mod listen;
mod router;
mod wiring;

use std::path::PathBuf;
use std::sync::Arc;

use dal_backends::redb::scratch_index;
use dal_core::ingest::Ingest;
use dal_core::{Builder, Repository, Result, Store};
pub use listen::Listener;
use wiring::Wiring;

use crate::{ServerSettings, Tokens};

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
        if let Ok(ingest) = repository.ingest() {
            let areas = ingest.areas();
            areas
                .check()?
                .into_iter()
                .chain(areas.prepare().err().map(|error| error.to_string()))
                .for_each(|warning| tracing::warn!("{warning}"));
        }
        let wiring = Wiring::new(repository, settings, folder.as_deref()).await?;
        Ok(Server { wiring: Arc::new(wiring), folder })
    }
}

/// The routes and the scheduler of one store. Clones are cheap, and share everything.
#[derive(Clone)]
pub struct Server {
    wiring: Arc<Wiring>,
    folder: Option<PathBuf>,
}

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
        &self.wiring.tokens
    }

    /// Every route. Nest it under any prefix.
    ///
    /// A request that has a [`Caller`](crate::Caller) among its extensions needs no token, which is
    /// how a host uses its own authentication. The host must also run [`schedule`](Self::schedule).
    pub fn router(&self) -> axum::Router {
        router::router(&self.wiring)
    }

    /// The S3 gateway. Serve it at the root of an address of its own, since its paths are buckets, and
    /// since what it hands out must not share the console's origin.
    #[cfg(feature = "gateway")]
    pub fn gateway(&self) -> axum::Router {
        self.wiring.gateway().router()
    }

    /// Runs the scheduler until `stop`, and then ends the jobs that still run. The next start
    /// finishes what they left.
    pub async fn schedule(&self, stop: impl Future<Output = ()>) {
        let mut tasks = self.wiring.scheduler().spawn();
        stop.await;
        tasks.shutdown().await;
        self.wiring.jobs.stop().await;
        if let Ok(ingest) = self.wiring.repository.ingest() {
            ingest.stop().await;
        }
    }

    /// Binds to an address such as `127.0.0.1:7272`, to serve by itself.
    pub async fn listen(&self, address: &str) -> Result<Listener> {
        Listener::bind(self.clone(), address).await
    }
}

impl std::fmt::Debug for Server {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Server")
            .field("store", self.wiring.repository.store())
            .finish_non_exhaustive()
    }
}
