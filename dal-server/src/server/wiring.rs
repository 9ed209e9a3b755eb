//! The one place that makes every part, and hands each door and the scheduler theirs.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use dal_core::{Repository, Result};
use tokio::sync::Notify;

use crate::access::{Delegate, Groups, Sessions};
use crate::background::jobs::Jobs;
use crate::background::scheduler::Scheduler;
use crate::client::Peers;
use crate::doors::{Api, Console, Institution, Sword};
use crate::http::{Bodies, Door, Guard, Scheme, Verifier};
use crate::metrics::Metrics;
use crate::{ServerSettings, Tokens, local};

pub(super) struct Wiring {
    pub(super) repository: Repository,
    pub(super) settings: ServerSettings,
    pub(super) tokens: Tokens,
    pub(super) delegate: Delegate,
    pub(super) jobs: Arc<Jobs>,
    /// How other nodes reach this one, once that is known.
    pub(super) url: Arc<OnceLock<String>>,
    sessions: Arc<Sessions>,
    institution: Institution,
    peers: Peers,
    metrics: Arc<Metrics>,
    bodies: Bodies,
    staging_full: Arc<Notify>,
    #[cfg(feature = "gateway")]
    multipart: Arc<crate::multipart::Multipart>,
}

impl Wiring {
    /// The first admin token is written to `folder`.
    pub(super) async fn new(
        repository: Repository,
        settings: ServerSettings,
        folder: Option<&Path>,
    ) -> Result<Self> {
        let store = repository.store();
        let groups = settings.oidc.as_ref().map(Groups::new).transpose()?.unwrap_or_default();
        let institution = Institution::new(settings.oidc.clone())?;
        let mut tokens = Tokens::new(store);
        if let Some(folder) = folder {
            tokens = tokens.folder(folder);
            local::ensure_admin_token(folder, &tokens).await?;
        }
        let delegate = tokens.delegate().await?;
        if let Some(url) = &settings.node_url {
            store.announce(url).await?;
        }
        let peers = Peers::new(store.clone(), delegate.secret.clone());
        let metrics = Arc::new(Metrics::new());
        Ok(Self {
            jobs: Jobs::start(&repository, peers.clone(), metrics.clone()).await,
            sessions: Arc::new(Sessions::new(store, groups)),
            institution,
            url: Arc::new(settings.node_url.clone().map(OnceLock::from).unwrap_or_default()),
            bodies: Bodies::new(settings.idle_timeout, settings.max_uploads),
            staging_full: Arc::default(),
            #[cfg(feature = "gateway")]
            multipart: Arc::new(crate::multipart::Multipart::new(
                store,
                settings.gateway.keep_uploads,
            )),
            repository,
            settings,
            tokens,
            delegate,
            peers,
            metrics,
        })
    }

    pub(super) fn doors(&self) -> Vec<Door> {
        let scheme = if self.settings.tls.is_some() { Scheme::Https } else { Scheme::Http };
        let api = Api {
            repository: self.repository.clone(),
            bodies: self.bodies.clone(),
            jobs: self.jobs.clone(),
            peers: self.peers.clone(),
            tokens: self.tokens.clone(),
            metrics: self.metrics.clone(),
        };
        let sword = Sword {
            repository: self.repository.clone(),
            bodies: self.bodies.clone(),
            tokens: self.tokens.clone(),
            scheme,
        };
        let console = Console {
            repository: self.repository.clone(),
            bodies: self.bodies.clone(),
            jobs: self.jobs.clone(),
            peers: self.peers.clone(),
            tokens: self.tokens.clone(),
            sessions: self.sessions.clone(),
            institution: self.institution.clone(),
            census: Arc::default(),
            embargoes: Arc::default(),
            scheme,
        };
        vec![api.door(), sword.door(), console.door()]
    }

    #[cfg(feature = "gateway")]
    pub(super) fn gateway(&self) -> crate::doors::Gateway {
        crate::doors::Gateway {
            repository: self.repository.clone(),
            settings: self.settings.gateway.clone(),
            bodies: self.bodies.clone(),
            peers: self.peers.clone(),
            tokens: self.tokens.clone(),
            multipart: self.multipart.clone(),
            metrics: self.metrics.clone(),
            staging_full: self.staging_full.clone(),
        }
    }

    pub(super) fn guard(&self) -> Guard {
        let verifier = Verifier {
            tokens: self.tokens.clone(),
            sessions: self.sessions.clone(),
            delegate: self.delegate.digest,
            bodies: self.bodies.clone(),
        };
        Guard { verifier, metrics: self.metrics.clone(), staging_full: self.staging_full.clone() }
    }

    pub(super) fn scheduler(&self) -> Scheduler {
        Scheduler {
            repository: self.repository.clone(),
            settings: self.settings.clone(),
            metrics: self.metrics.clone(),
            jobs: self.jobs.clone(),
            sessions: self.sessions.clone(),
            url: self.url.clone(),
            staging_full: self.staging_full.clone(),
            tokens: self.tokens.clone(),
            peers: self.peers.clone(),
            #[cfg(feature = "gateway")]
            multipart: self.multipart.clone(),
        }
    }
}
