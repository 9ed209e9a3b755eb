//! The S3 gateway. A bucket is the first part of a name, and a name's history is S3's versions.
//!
//! `s3s` reads requests, checks their signatures and writes the answers. [`front`] stands before it
//! and refuses what it would let through, and [`calls`] stands behind it.

mod buckets;
mod calls;
mod checksums;
mod chunks;
mod completion;
mod conditions;
mod cors;
mod credentials;
mod deleting;
mod description;
mod errors;
mod front;
mod listing;
mod parts;
mod reading;
mod refusals;
mod uploads;
mod visit;
mod walk;
mod writing;

use std::sync::Arc;

use axum::Router;
use dal_core::{Bucket, Repository};
use s3s::host::{S3Host, VirtualHost};
use s3s::service::S3ServiceBuilder;
use s3s::validation::NameValidation;
use tokio::sync::Notify;

use crate::client::Peers;
use crate::http::Bodies;
use crate::metrics::Metrics;
use crate::multipart::Multipart;
use crate::{GatewaySettings, Tokens};

pub(crate) struct Gateway {
    pub(crate) repository: Repository,
    pub(crate) settings: GatewaySettings,
    pub(crate) bodies: Bodies,
    pub(crate) peers: Peers,
    pub(crate) tokens: Tokens,
    pub(crate) multipart: Arc<Multipart>,
    pub(crate) metrics: Arc<Metrics>,
    /// Told when an upload is refused for want of room.
    pub(crate) staging_full: Arc<Notify>,
}

impl Gateway {
    pub(crate) fn router(self) -> Router {
        let gateway = Arc::new(self);
        let mut service = S3ServiceBuilder::new(calls::Calls(gateway.clone()));
        service.set_auth(credentials::Secrets);
        service.set_validation(AnyFolder);
        service.set_host(Hosts(gateway.settings.domain.clone()));
        let front = front::Front { gateway, service: service.build() };
        Router::new().fallback(front::answer).with_state(Arc::new(front))
    }
}

/// A folder that came through another door is a bucket too, whatever S3 says of its name.
struct AnyFolder;

impl NameValidation for AnyFolder {
    fn validate_bucket_name(&self, name: &str) -> bool {
        Bucket::is_name(name)
    }
}

/// A host below the domain names a bucket. With any other, the path does.
struct Hosts(Option<String>);

impl S3Host for Hosts {
    fn parse_host_header<'a>(&'a self, host: &'a str) -> s3s::S3Result<VirtualHost<'a>> {
        let name = host.split(':').next().unwrap_or_default().to_lowercase();
        let bucket =
            self.0.as_ref().and_then(|domain| name.strip_suffix(domain)?.strip_suffix('.'));
        let host = VirtualHost::new(host);
        Ok(match bucket {
            Some(bucket) => host.with_bucket(bucket.to_owned()),
            None => host,
        })
    }
}
