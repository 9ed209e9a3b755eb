//! A tier in an S3 bucket.

mod algorithm;
mod cold;
mod guards;
mod settings;
mod versions;

use std::sync::{Arc, OnceLock};

use algorithm::NamedAlgorithm;
use dal_core::backend::{
    Availability, ByteStream, Entry, EntryStream, Key, LocationTier, Protection, ReadOptions,
    Receipt, TierDescription, UploadOptions, Version, async_trait, stream_of,
};
use dal_core::{Error, ErrorKind, Result};
use futures::{StreamExt, stream};
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey, AwsAuthorizer, Checksum};
use object_store::multipart::MultipartStore;
pub use settings::S3Settings;

use super::amending::Amending;
use super::bucket::{Bucket, PROBE, Place, Prefix, warn_if_kept};
use super::connection::{Answer, Connection, fingerprint, query_of, request};
use super::failure::{elements, translate};
use crate::config::Secret;

/// A tier in a bucket of S3, or of a service that speaks its protocol.
pub struct S3Tier {
    settings: S3Settings,
    /// The bucket's URL, without a slash at the end.
    url: String,
    prefix: Prefix,
    connection: Connection,
    /// Made on first use, since loading the system's certificates takes time.
    clients: OnceLock<Result<(AmazonS3, Bucket)>>,
}

impl S3Tier {
    /// Checks the settings. It makes no request.
    pub fn new(mut settings: S3Settings) -> Result<Self> {
        settings.check()?;
        let connection = Connection::new(settings.allow_http, settings.timeout);
        let endpoint = connection.endpoint(&settings.endpoint())?;
        let endpoint = settings.endpoint.insert(endpoint.as_str().trim_end_matches('/').into());
        let url = format!("{endpoint}/{}", settings.bucket);
        let prefix = Prefix::new(settings.prefix.as_deref())?;
        Ok(Self { settings, url, prefix, connection, clients: OnceLock::new() })
    }

    fn clients(&self) -> Result<&(AmazonS3, Bucket)> {
        self.clients
            .get_or_init(|| self.connect().map_err(translate))
            .as_ref()
            .map_err(Error::clone)
    }

    fn bucket(&self) -> Result<&Bucket> {
        self.clients().map(|(_, bucket)| bucket)
    }

    fn connect(&self) -> object_store::Result<(AmazonS3, Bucket)> {
        let settings = &self.settings;
        let builder = match (&settings.access_key_id, &settings.secret_access_key) {
            (Some(id), Some(secret)) => AmazonS3Builder::new()
                .with_access_key_id(id.expose())
                .with_secret_access_key(secret.expose()),
            _ => AmazonS3Builder::from_env(),
        };
        let builder = builder
            // This one outranks every endpoint that the environment can name.
            .with_config(
                AmazonS3ConfigKey::S3Endpoint,
                settings.endpoint.clone().unwrap_or_default(),
            )
            .with_virtual_hosted_style_request(false)
            .with_region(self.settings.region())
            .with_bucket_name(&settings.bucket)
            .with_disable_bulk_delete(true)
            .with_retry(self.connection.retry());
        // A bucket with a default retention refuses any upload that has none.
        let builder = match settings.checksums {
            Some(false) => builder,
            _ => builder.with_checksum_algorithm(Checksum::SHA256),
        };
        let builder = match settings.encryption.as_deref() {
            None => builder,
            Some(own @ ("AES256" | "aws:kms")) => {
                builder.with_config("aws_server_side_encryption".parse()?, own)
            }
            Some(key) => builder.with_sse_kms_encryption(key),
        };
        let naming =
            NamedAlgorithm { region: settings.region().into(), credentials: Arc::default() };
        let builder = builder.with_http_connector(Amending(naming.clone()));
        let s3 = builder.clone().with_client_options(self.connection.options(false)).build()?;
        naming.credentials.get_or_init(|| s3.credentials().clone());
        let for_parts = builder
            .with_credentials(s3.credentials().clone())
            .with_client_options(self.connection.options(true))
            .build()?;
        let bucket = Bucket {
            prefix: self.prefix.clone(),
            store: Arc::new(s3.clone()),
            for_parts: Arc::new(for_parts),
            max_parts: 10_000,
            class_in_parts: settings.is_cold(),
        };
        Ok((s3, bucket))
    }

    /// A request that `object_store` has no call for. `target` follows the bucket's URL.
    async fn send(
        &self,
        method: &str,
        target: &str,
        headers: &[(&str, &str)],
        body: &str,
    ) -> Result<Answer> {
        let signed = || async {
            let credential =
                self.clients()?.0.credentials().get_credential().await.map_err(translate)?;
            let mut request = request(method, &format!("{}{target}", self.url), headers, body)?;
            AwsAuthorizer::new(&credential, "s3", self.settings.region())
                .try_authorize(&mut request, None)
                .map_err(translate)?;
            Ok(request)
        };
        self.connection.send(signed).await
    }

    async fn head(&self, place: &Place) -> Result<Answer> {
        self.send("HEAD", &target(place, &[]), &[], "").await
    }

    /// Aborts the uploads to `key` that killed processes left, whose parts hold its bytes.
    async fn abort_uploads(&self, key: &Key) -> Result<()> {
        let path = self.prefix.path(key);
        let query = query_of(&[("prefix", path.as_ref()), ("uploads", "")]);
        let listing = self.send("GET", &query, &[], "").await?.body;
        for upload in elements(&listing, "Upload")
            .into_iter()
            .filter(|upload| elements(upload, "Key") == [path.as_ref()])
        {
            for id in elements(upload, "UploadId") {
                self.clients()?.0.abort_multipart(&path, &id.into()).await.map_err(translate)?;
            }
        }
        Ok(())
    }

    async fn try_class(&self, probe: &Key, class: &str) -> Result<()> {
        let options = UploadOptions::new(PROBE.len() as u64).cold(true);
        let put = self.put(probe, stream_of(PROBE), options).await;
        let receipt =
            put.map_err(|error| error.context(format_args!("writing to the class {class}")))?;
        if self.settings.is_cold() && receipt == Receipt::Stored {
            tracing::warn!("{}: files of the class {class} stay online on this service", self.url);
        }
        Ok(())
    }
}

fn target(place: &Place, query: &[(&str, &str)]) -> String {
    place.target(query, "versionId")
}

#[async_trait]
impl LocationTier for S3Tier {
    fn describe(&self) -> TierDescription {
        let mut description = TierDescription::new(format!("{}/{}", self.url, self.prefix));
        let key_id = self.settings.access_key_id.as_ref().map(Secret::expose);
        description.cold = self.settings.is_cold();
        description.restore_requests = 5;
        description.lock = self.settings.lock.map(|lock| lock.period.0);
        description.fingerprint = fingerprint(&(&self.settings, key_id));
        description
    }

    async fn try_out(&self, probe: &Key) -> Result<()> {
        if self.settings.lock.is_some() && self.protection().await?.locking == Some(false) {
            let message = "`lock` is set, but the bucket does not have Object Lock: turn that on";
            return Err(Error::new(ErrorKind::Refused, message));
        }
        let in_class: Key = format!("{probe}.class").parse()?;
        let tried = async {
            self.bucket()?.try_out(&self.prefix.path(probe)).await?;
            if self.settings.is_cold() {
                self.require_leave_to_restore(&self.prefix.locate(probe)).await?;
            }
            match &self.settings.storage_class {
                Some(class) => self.try_class(&in_class, class).await,
                None => Ok(()),
            }
        };
        let tried = tried.await;
        if tried.as_ref().is_err_and(|error| error.is(ErrorKind::Unreachable)) {
            return tried;
        }
        let mut deleted = self.delete(probe).await;
        if self.settings.storage_class.is_some() {
            deleted = deleted.and(self.delete(&in_class).await);
        }
        tried.map(|()| warn_if_kept(&self.url, deleted))
    }

    async fn protection(&self) -> Result<Protection> {
        self.guards().await
    }

    async fn put(&self, key: &Key, body: ByteStream, options: UploadOptions) -> Result<Receipt> {
        let path = self.prefix.path(key);
        if options.cold && self.settings.is_cold() {
            return self.put_cold(path, body, options.size).await;
        }
        let class = self.settings.storage_class.as_deref().filter(|_| options.cold);
        self.bucket()?.put(&path, body, options.size, class).await.map(|()| Receipt::Stored)
    }

    async fn read(&self, key: &Key, options: ReadOptions) -> Result<ByteStream> {
        self.bucket()?.read(self.prefix.locate(key), &options).await
    }

    async fn stat(&self, key: &Key) -> Result<Entry> {
        self.bucket()?.stat(key).await
    }

    fn list(&self, folder: &Key) -> EntryStream<'_> {
        self.bucket()
            .map_or_else(|error| stream::iter([Err(error)]).boxed(), |bucket| bucket.list(folder))
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        self.delete_versions(self.prefix.path(key)).await?;
        match self.abort_uploads(key).await {
            Err(error) if error.is(ErrorKind::Unreachable) => return Err(error),
            Err(error) => tracing::warn!(
                "{}: could not look for abandoned uploads of {key}: {error}",
                self.url
            ),
            Ok(()) => {}
        }
        Ok(())
    }

    async fn availability(&self, key: &Key) -> Result<Availability> {
        Ok(self.look_at(&self.prefix.locate(key)).await?.0)
    }

    async fn stage(&self, key: &Key) -> Result<Availability> {
        let speed = self.settings.restore_speed.as_deref().unwrap_or("Standard");
        self.restore(&self.prefix.locate(key), speed).await
    }

    async fn stage_cheaply(&self, key: &Key) -> Result<Availability> {
        self.restore(&self.prefix.locate(key), "Bulk").await
    }

    async fn lock(&self, key: &Key) -> Result<()> {
        let Some(lock) = self.settings.lock else { return Ok(()) };
        let locked = self.retain(&self.prefix.locate(key), lock).await;
        locked.map_err(|error| error.context(format_args!("locking {key}")))
    }

    async fn earlier_versions(&self, prefix: &Key) -> Result<Vec<Version>> {
        self.hidden(prefix).await
    }

    async fn undelete(&self, key: &Key) -> Result<()> {
        self.remove_markers(self.prefix.path(key)).await
    }
}
