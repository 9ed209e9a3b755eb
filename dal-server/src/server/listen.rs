//! Serving by itself: connections, TLS, idle time, and a clean stop.

use std::net::{Ipv4Addr, SocketAddr};
use std::{path::Path, sync::Arc, time::Duration};

use axum::Router;
use dal_core::{ErrorKind, Result};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_io_timeout::TimeoutStream;
use tokio_rustls::TlsAcceptor;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::local::{Directions, Signpost};
use crate::{Server, error, invalid};

/// Further ones wait to be accepted.
const MAX_CONNECTIONS: usize = 4096;

/// How long the requests under way get once the server is told to stop.
const GRACE: Duration = Duration::from_secs(60);

/// How long a refused upload is read and discarded. Closing at once could destroy the refusal.
const LINGER: Duration = Duration::from_secs(2);

/// A server that has its address. See [`Server::listen`].
pub struct Listener {
    server: Server,
    idle: Duration,
    url: String,
    gateway_url: Option<String>,
    sockets: Vec<(TcpListener, Option<TlsAcceptor>, Router)>,
    signpost: Option<Signpost>,
}

async fn bind(address: &str) -> Result<(TcpListener, SocketAddr)> {
    let bound = async {
        let listener = TcpListener::bind(address).await?;
        listener.local_addr().map(|address| (listener, address))
    };
    bound
        .await
        .map_err(|cause| error(ErrorKind::Other, format!("cannot listen on {address}: {cause}")))
}

#[cfg(feature = "gateway")]
fn gateway(server: &Server) -> Result<Router> {
    Ok(server.gateway())
}

#[cfg(not(feature = "gateway"))]
fn gateway(_: &Server) -> Result<Router> {
    Err(invalid("gateway.listen is set, and this build lacks the feature \"gateway\""))
}

impl Listener {
    pub(super) async fn bind(server: Server, address: &str) -> Result<Self> {
        let wiring = server.wiring.clone();
        let tls =
            wiring.settings.tls.as_ref().map(|(cert, key)| acceptor(cert, key)).transpose()?;
        let (listener, address) = bind(address).await?;
        let scheme = if tls.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://{address}");
        let is_local = tls.is_none() && address.ip().is_loopback();
        if tls.is_none() && !is_local {
            tracing::warn!(
                "tokens and content cross the network unencrypted: set server.tls_cert and tls_key"
            );
        }
        let router = server.router();
        let mut sockets = vec![(listener, tls.clone(), router.clone())];
        let (mut signpost, mut gateway_url) = (None, None);
        if let Some(address) = &wiring.settings.gateway.listen {
            let (listener, address) =
                bind(address).await.map_err(|error| error.context("gateway.listen"))?;
            if tls.is_none() && !address.ip().is_loopback() {
                tracing::warn!(
                    "the gateway's content crosses the network unencrypted: set server.tls_cert and tls_key"
                );
            }
            sockets.push((listener, tls, gateway(&server)?));
            gateway_url = Some(format!("{scheme}://{address}"));
        }
        if let Some(folder) = &server.folder {
            // Local commands need neither the server's name nor a certificate for it.
            let mut local = address;
            if !is_local {
                let (listener, address) =
                    bind(&SocketAddr::from((Ipv4Addr::LOCALHOST, 0)).to_string()).await?;
                sockets.push((listener, None, router));
                local = address;
            }
            let directions = Directions {
                url: format!("http://{local}"),
                secret: wiring.delegate.secret.clone(),
            };
            let raised = Signpost::raise(folder, &directions);
            signpost = raised
                .inspect_err(|error| tracing::warn!("commands will need --server: {error}"))
                .ok();
        }
        wiring.repository.store().announce(wiring.url.get_or_init(|| url.clone())).await?;
        Ok(Self { server, idle: wiring.settings.idle_timeout, url, gateway_url, sockets, signpost })
    }

    /// Where it listens, such as `http://127.0.0.1:7272`.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Where its S3 gateway listens, if that is on.
    pub fn gateway_url(&self) -> Option<&str> {
        self.gateway_url.as_deref()
    }

    /// Serves and runs the scheduler until `stop`. Requests under way then get a minute to finish.
    pub async fn serve(self, stop: impl Future<Output = ()>) {
        let Self { server, idle, sockets, signpost, .. } = self;
        let (tasks, stopping, room) = (
            TaskTracker::new(),
            CancellationToken::new(),
            Arc::new(Semaphore::new(MAX_CONNECTIONS)),
        );
        for (listener, tls, router) in sockets {
            let connections = Connections {
                router,
                idle,
                tasks: tasks.clone(),
                stopping: stopping.clone(),
                room: room.clone(),
            };
            tasks.spawn(
                stopping.clone().run_until_cancelled_owned(connections.accept(listener, tls)),
            );
        }
        let finished = async {
            stop.await;
            drop(signpost);
            stopping.cancel();
            tasks.close();
            if timeout(GRACE, tasks.wait()).await.is_err() {
                tracing::warn!(
                    "requests that did not finish in {GRACE:?} are cut off: {}",
                    tasks.len()
                );
            }
        };
        server.schedule(finished).await;
    }
}

#[derive(Clone)]
struct Connections {
    router: Router,
    idle: Duration,
    tasks: TaskTracker,
    stopping: CancellationToken,
    room: Arc<Semaphore>,
}

impl Connections {
    async fn accept(self, listener: TcpListener, tls: Option<TlsAcceptor>) {
        while let Ok(slot) = self.room.clone().acquire_owned().await {
            match listener.accept().await {
                Ok((stream, _)) => {
                    let connection = self.clone().greet(stream, tls.clone());
                    self.tasks.spawn(async move { (connection.await, slot) });
                }
                Err(error) => {
                    tracing::warn!("could not accept a connection: {error}");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }

    async fn greet(self, stream: TcpStream, tls: Option<TlsAcceptor>) {
        let _ = stream.set_nodelay(true);
        let mut stream = TimeoutStream::new(stream);
        stream.set_write_timeout(Some(self.idle));
        let stream = Box::pin(stream);
        let Some(tls) = tls else { return self.converse(stream).await };
        if let Some(Ok(Ok(stream))) =
            self.stopping.run_until_cancelled(timeout(self.idle, tls.accept(stream))).await
        {
            self.converse(stream).await;
        }
    }

    /// A connection's failures are its client's own affair.
    async fn converse(self, mut stream: impl AsyncRead + AsyncWrite + Unpin) {
        {
            let mut http = hyper::server::conn::http1::Builder::new();
            http.timer(TokioTimer::new()).header_read_timeout(self.idle);
            let service = TowerToHyperService::new(self.router);
            let mut connection =
                std::pin::pin!(http.serve_connection(TokioIo::new(&mut stream), service));
            if self.stopping.run_until_cancelled(connection.as_mut()).await.is_none() {
                connection.as_mut().graceful_shutdown();
                let _ = connection.await;
                return;
            }
        }
        let linger = async {
            stream.shutdown().await.and(tokio::io::copy(&mut stream, &mut tokio::io::sink()).await)
        };
        let _ = timeout(LINGER, linger).await;
    }
}

fn acceptor(cert: &Path, key: &Path) -> Result<TlsAcceptor> {
    let chain = CertificateDer::pem_file_iter(cert).and_then(Iterator::collect);
    let chain =
        chain.map_err(|cause| invalid(format!("server.tls_cert {}: {cause}", cert.display())))?;
    // The parser's own message may quote the key.
    let key = PrivateKeyDer::from_pem_file(key).map_err(|_| {
        invalid(format!("server.tls_key {} is no readable PEM file of a key", key.display()))
    })?;
    let config = rustls::ServerConfig::builder_with_provider(
        rustls::crypto::aws_lc_rs::default_provider().into(),
    )
    .with_safe_default_protocol_versions()
    .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
    Ok(Arc::new(config.map_err(|cause| invalid(format!("server.tls_cert and tls_key: {cause}")))?)
        .into())
}
