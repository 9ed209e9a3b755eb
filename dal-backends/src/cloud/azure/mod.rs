//! A tier in a container of Azure Blob Storage.

mod archive;
mod guards;
mod scope;
mod settings;
mod versions;

use std::sync::{Arc, OnceLock};

use archive::{INCOMING, RESTORED, Restored, is_archived};
use dal_core::backend::{
    Availability, ByteStream, Entry, EntryStream, Key, LocationTier, Protection, ReadOptions,
    Receipt, TierDescription, UploadOptions, Version, async_trait,
};
use dal_core::{Error, ErrorKind, Result};
use futures::{StreamExt, stream};
use object_store::azure::{AzureAuthorizer, MicrosoftAzure, MicrosoftAzureBuilder};
use object_store::path::Path;
use scope::Scope;
pub use settings::AzureSettings;
use versions::Listed;

use super::amending::Amending;
use super::bucket::{Bucket, Place, Prefix, warn_if_kept};
use super::connection::{Answer, Connection, fingerprint, request};
use super::failure::translate;
use super::lock;

const ARCHIVE: &str = "Archive";

/// A tier in a container of Azure Blob Storage.
pub struct AzureTier {
    settings: AzureSettings,
    /// The container's URL, without a slash at the end.
    url: String,
    prefix: Prefix,
    connection: Connection,
    /// Made on first use, since loading the system's certificates takes time.
    clients: OnceLock<Result<(Arc<MicrosoftAzure>, Bucket)>>,
}

impl AzureTier {
    /// Checks the settings. It makes no request.
    pub fn new(mut settings: AzureSettings) -> Result<Self> {
        settings.check()?;
        let connection = Connection::new(settings.allow_http, settings.timeout);
        let public = || format!("https://{}.blob.core.windows.net", settings.account);
        let mut endpoint =
            connection.endpoint(&settings.endpoint.clone().unwrap_or_else(public))?;
        if endpoint.path() == "/" && endpoint.domain().is_none_or(|domain| domain == "localhost") {
            // An address without a name, as an emulator has, takes the account in its path.
            endpoint.set_path(&settings.account);
        }
        let endpoint = settings.endpoint.insert(endpoint.as_str().trim_end_matches('/').into());
        let (url, prefix) = (
            format!("{endpoint}/{}", settings.container),
            Prefix::new(settings.prefix.as_deref())?,
        );
        Ok(Self { settings, url, prefix, connection, clients: OnceLock::new() })
    }

    fn clients(&self) -> Result<&(Arc<MicrosoftAzure>, Bucket)> {
        self.clients
            .get_or_init(|| self.connect().map_err(translate))
            .as_ref()
            .map_err(Error::clone)
    }

    fn bucket(&self) -> Result<&Bucket> {
        self.clients().map(|(_, bucket)| bucket)
    }

    fn connect(&self) -> object_store::Result<(Arc<MicrosoftAzure>, Bucket)> {
        let settings = &self.settings;
        let builder = match (&settings.access_key, settings.sas()) {
            (Some(key), _) => MicrosoftAzureBuilder::new().with_access_key(key.expose()),
            (None, Some(token)) => MicrosoftAzureBuilder::new().with_sas_authorization(token),
            (None, None) => MicrosoftAzureBuilder::from_env(),
        };
        let builder = builder
            .with_endpoint(settings.endpoint.clone().unwrap_or_default())
            .with_use_emulator(false)
            .with_account(&settings.account)
            .with_container_name(&settings.container)
            .with_retry(self.connection.retry())
            .with_client_options(self.connection.options(false));
        let azure = Arc::new(builder.clone().build()?);
        let credentials = azure.credentials().clone();
        let (mut builder, mut store) =
            (builder.with_credentials(credentials.clone()), azure.clone());
        if let Some(name) = settings.encryption.clone() {
            let scope = Scope { name, account: settings.account.clone(), credentials };
            builder = builder.with_http_connector(Amending(scope));
            store = Arc::new(builder.clone().build()?);
        }
        let for_parts =
            Arc::new(builder.with_client_options(self.connection.options(true)).build()?);
        let prefix = self.prefix.clone();
        Ok((azure, Bucket { prefix, store, for_parts, max_parts: 50_000, class_in_parts: false }))
    }

    /// A request that `object_store` has no call for. `target` follows the container's URL.
    async fn send(&self, method: &str, target: &str, headers: &[(&str, &str)]) -> Result<Answer> {
        let headers = [headers, &[("content-length", "0")]].concat();
        let signed = || async {
            let credential =
                self.clients()?.0.credentials().get_credential().await.map_err(translate)?;
            let mut request = request(method, &format!("{}{target}", self.url), &headers, "")?;
            AzureAuthorizer::new(&credential, &self.settings.account)
                .try_authorize(&mut request)
                .map_err(translate)?;
            Ok(request)
        };
        self.connection.send(signed).await
    }

    async fn call(
        &self,
        method: &str,
        place: &Place,
        query: &[(&str, &str)],
        headers: &[(&str, &str)],
    ) -> Result<Answer> {
        self.send(method, &place.target(query, "versionid"), headers).await
    }

    async fn head(&self, place: &Place) -> Result<Answer> {
        self.call("HEAD", place, &[], &[]).await
    }

    /// `None` if the blob is not there.
    async fn properties(&self, place: &Place) -> Result<Option<Answer>> {
        match self.head(place).await {
            Err(error) if error.is(ErrorKind::NotFound) => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// Each version of a blob and of its scratch blobs, the blob's own last.
    async fn traces(&self, path: &Path) -> Result<Vec<Listed>> {
        let mut all = self.scratch(RESTORED, path).await?;
        all.extend(self.scratch(INCOMING, path).await?);
        all.extend(self.versions(path, |listed| listed.name == path.as_ref()).await?);
        Ok(all)
    }
}

#[async_trait]
impl LocationTier for AzureTier {
    fn describe(&self) -> TierDescription {
        let mut description = TierDescription::new(format!("{}/{}", self.url, self.prefix));
        let mut token = self.settings.sas().unwrap_or_default();
        token.retain(|(name, _)| name != "sig");
        description.cold = self.settings.is_cold();
        description.restore_requests = 25;
        description.lock = self.settings.lock.map(|lock| lock.period.0);
        description.fingerprint = fingerprint(&(&self.settings, token));
        description
    }

    async fn try_out(&self, probe: &Key) -> Result<()> {
        if self.settings.lock.is_some() && self.protection().await?.locking == Some(false) {
            let message = "`lock` is set, but the container does not have version-level immutability: turn that on";
            return Err(Error::new(ErrorKind::Refused, message));
        }
        let place = self.prefix.locate(probe);
        self.bucket()?.try_out(&place.path).await?;
        let mut tried = Ok(());
        if let Some(class) = &self.settings.storage_class {
            let moved = self.set_class(&place, class, &[]).await;
            tried = moved
                .map_err(|error| error.context(format_args!("moving a blob to the class {class}")));
        }
        let deleted = self.delete(probe).await;
        tried.map(|()| warn_if_kept(&self.url, deleted))
    }

    async fn protection(&self) -> Result<Protection> {
        self.guards().await
    }

    /// A blob goes up online, to be read back, since Azure confirms only MD5 or CRC64.
    async fn put(&self, key: &Key, body: ByteStream, options: UploadOptions) -> Result<Receipt> {
        let place = self.prefix.locate(key);
        if options.cold
            && let Some(blob) = self.properties(&place).await?.filter(is_archived)
        {
            return self
                .replace_archived(&place, &blob, body, options.size)
                .await
                .map(|()| Receipt::Stored);
        }
        let class = self
            .settings
            .storage_class
            .as_deref()
            .filter(|&class| options.cold && class != ARCHIVE);
        self.bucket()?.put(&place.path, body, options.size, class).await.map(|()| Receipt::Stored)
    }

    async fn read(&self, key: &Key, options: ReadOptions) -> Result<ByteStream> {
        let place = self.prefix.locate(key);
        let archived = match self.bucket()?.read(place.clone(), &options).await {
            Err(error) if error.is(ErrorKind::Offline) => error,
            outcome => return outcome,
        };
        let copy = match self.restored(&place, &self.head(&place).await?).await? {
            Restored::Fresh(path) => path,
            Restored::Old { path, .. } if !options.uncached => path,
            _ => return Err(archived),
        };
        // Another reader may release it meanwhile, which does not make the blob missing.
        let read = self.bucket()?.read(copy.into(), &options).await;
        read.map_err(|error| if error.is(ErrorKind::NotFound) { archived } else { error })
    }

    async fn stat(&self, key: &Key) -> Result<Entry> {
        self.bucket()?.stat(key).await
    }

    fn list(&self, folder: &Key) -> EntryStream<'_> {
        self.bucket()
            .map_or_else(|error| stream::iter([Err(error)]).boxed(), |bucket| bucket.list(folder))
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        let path = self.prefix.path(key);
        let mut all = self.traces(&path).await?;
        let mut refusals = self.erase_all(&all).await?;
        if refusals.is_empty() && all.iter().any(|listed| listed.days_left.is_none()) {
            all = self.traces(&path).await?;
        }
        refusals.extend(all.iter().filter_map(Listed::retained));
        lock::longest(refusals)
    }

    async fn availability(&self, key: &Key) -> Result<Availability> {
        Ok(self.look_at(&self.prefix.locate(key)).await?.0)
    }

    async fn stage(&self, key: &Key) -> Result<Availability> {
        let speed = self.settings.restore_speed.as_deref().unwrap_or("Standard");
        self.restore(&self.prefix.locate(key), speed).await
    }

    async fn stage_cheaply(&self, key: &Key) -> Result<Availability> {
        self.restore(&self.prefix.locate(key), "Standard").await
    }

    async fn release(&self, key: &Key) -> Result<()> {
        let place = self.prefix.locate(key);
        if self.settings.is_cold() && !is_archived(&self.head(&place).await?) {
            self.set_class(&place, ARCHIVE, &[]).await?;
        }
        self.discard(RESTORED, &place.path).await
    }

    async fn tidy(&self) -> Result<()> {
        self.tidy_up().await
    }

    async fn lock(&self, key: &Key) -> Result<()> {
        let Some(lock) = self.settings.lock else { return Ok(()) };
        let locked = self.retain(&self.prefix.locate(key), lock).await;
        locked.map_err(|error| error.context(format_args!("locking {key}")))
    }

    async fn earlier_versions(&self, prefix: &Key) -> Result<Vec<Version>> {
        self.hidden(prefix).await
    }

    /// With versioning it comes back as an earlier version, which a repair then reads.
    async fn undelete(&self, key: &Key) -> Result<()> {
        self.call("PUT", &self.prefix.locate(key), &[("comp", "undelete")], &[]).await.map(drop)
    }
}
