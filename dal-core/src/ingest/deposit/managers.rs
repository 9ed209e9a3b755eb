//! The doors that submissions come through.

use std::{collections::BTreeMap, sync::Arc};

use async_trait::async_trait;
use futures::TryStreamExt;

use super::{DepositInfo, DepositOptions, packaging};
use crate::backend::{ByteStream, stream_of};
use crate::ingest::disk::blocking;
use crate::ingest::unpack::dcp;
use crate::ingest::{Ingest, uploads};
use crate::{Error, Result, xml};

/// Takes the submissions of some [`packaging`].
///
/// One for a packaging of your own turns `content` into one of the built-in ones, or leaves that to
/// a service, and ends with [`Ingest::receive`].
#[async_trait]
pub trait DepositManager: Send + Sync + 'static {
    /// Returns once the submission is safe, and does not start its ingest. A failure leaves nothing.
    async fn deposit(
        &self,
        ingest: &Ingest,
        content: ByteStream,
        options: DepositOptions,
    ) -> Result<DepositInfo>;
}

pub(crate) fn built_in_managers() -> BTreeMap<String, Arc<dyn DepositManager>> {
    use packaging::*;
    let packages = [AUTO, FOLDER, BINARY, ARCHIVE, BAGIT, OCFL]
        .map(|name| (name, Arc::new(Packages) as Arc<dyn DepositManager>));
    let others: [(_, Arc<dyn DepositManager>); 2] =
        [(UPLOAD, Arc::new(StagedFiles)), (DCP, Arc::new(Documents))];
    packages.into_iter().chain(others).map(|(name, manager)| (name.into(), manager)).collect()
}

/// A folder, an archive file or a single file.
struct Packages;

#[async_trait]
impl DepositManager for Packages {
    async fn deposit(
        &self,
        ingest: &Ingest,
        content: ByteStream,
        options: DepositOptions,
    ) -> Result<DepositInfo> {
        ingest.receive(content, options).await
    }
}

/// The same, uploaded earlier.
struct StagedFiles;

#[async_trait]
impl DepositManager for StagedFiles {
    async fn deposit(
        &self,
        ingest: &Ingest,
        content: ByteStream,
        mut options: DepositOptions,
    ) -> Result<DepositInfo> {
        let sha256 =
            uploads::parse_reference(&String::from_utf8_lossy(&whole(content, 1024).await?));
        let sha256 = sha256
            .ok_or_else(|| Error::invalid("the content must be the reference of an upload"))?;
        (options.packaging, options.sha256) = (packaging::AUTO.into(), Some(sha256));
        let _unswept = ingest.parts.running.claiming.read().await;
        let content = ingest.open_upload(&options.contractor, sha256).await?;
        ingest.take_in(ingest.store.new_id(), content, options, vec![sha256]).await
    }
}

/// A DCP document, whose Files were uploaded earlier.
struct Documents;

#[async_trait]
impl DepositManager for Documents {
    async fn deposit(
        &self,
        ingest: &Ingest,
        content: ByteStream,
        options: DepositOptions,
    ) -> Result<DepositInfo> {
        let document = bytes::Bytes::from(whole(content, xml::MAX_BYTES).await?);
        let parsed = document.clone();
        let claimed = blocking(move || {
            Ok(dcp::read(&parsed)?.1.into_iter().map(|file| file.sha256).collect::<Vec<_>>())
        })
        .await?;
        let _unswept = ingest.parts.running.claiming.read().await;
        for &sha256 in &claimed {
            drop(ingest.open_upload(&options.contractor, sha256).await?);
        }
        ingest.take_in(ingest.store.new_id(), stream_of(document), options, claimed).await
    }
}

async fn whole(mut content: ByteStream, limit: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    while let Some(chunk) = content.try_next().await? {
        bytes.extend(chunk);
        if bytes.len() > limit {
            return Err(Error::invalid(format!(
                "the content is past this packaging's limit of {limit} bytes"
            )));
        }
    }
    Ok(bytes)
}
