//! A request's caller at work, and the steps that several doors take for them.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use dal_core::ingest::{DepositInfo, DepositOptions, Ingest, ItemQuery, Resumable};
use dal_core::{Concern, Contractor, Name, Repository, Result, Store};
use futures::{StreamExt, TryStreamExt};
use uuid::Uuid;

use super::{Has, Upload};
use crate::wire::pages::ItemPage;
use crate::wire::{Answer, Problem};
use crate::{Caller, Role, invalid};

/// The caller, and the repository as they may use it.
#[derive(Clone)]
pub(crate) struct Acting {
    pub(crate) caller: Caller,
    pub(crate) repository: Repository,
}

impl<D: Has<Repository>> FromRequestParts<Arc<D>> for Acting {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, door: &Arc<D>) -> Answer<Self> {
        let caller = parts.extensions.get::<Caller>().cloned();
        let caller = caller.ok_or_else(|| Problem::unauthorized("this needs a token"))?;
        Ok(Self { repository: caller.view_of(door.part()), caller })
    }
}

/// Runs `change` as a task of its own, so that a caller who hangs up leaves nothing half done.
pub(crate) async fn to_its_end<T: Send + 'static>(
    change: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    tokio::spawn(change).await?
}

impl Acting {
    pub(crate) fn store(&self) -> &Store {
        self.repository.store()
    }

    pub(crate) fn ingest(&self) -> Result<Ingest> {
        self.repository.ingest()
    }

    /// The contractor that a request is about: the one that it names, or else the caller's own.
    pub(crate) fn contractor(&self, named: Option<Contractor>) -> Answer<Option<Contractor>> {
        match named {
            Some(named) if !self.repository.reaches(&named) => {
                Err(Problem::forbidden(format!("the token is not for {named}")))
            }
            named => Ok(named.or(self.caller.contractor.clone())),
        }
    }

    pub(crate) async fn deposit(
        &self,
        upload: Upload,
        mut options: DepositOptions,
    ) -> Answer<DepositInfo> {
        if options.publish.as_ref().is_some_and(|rights| !rights.is_empty()) {
            self.caller.require_may_publish()?;
        }
        options.no_publish |= self.caller.no_publish;
        let ingest = self.ingest()?;
        let deposit = to_its_end(async move {
            let Upload { body, slot: _slot, .. } = upload;
            ingest.deposit(body, options).await
        });
        Ok(self.repository.with_namesakes(deposit.await?).await?)
    }

    /// Only its sender and an admin reach it.
    pub(crate) async fn resumable(&self, id: Uuid) -> Result<Resumable> {
        let upload = self.ingest()?.resumable(id).await?;
        let is_own = upload.who == self.caller.who || self.caller.role == Role::Admin;
        match is_own && self.repository.reaches(&upload.contractor) {
            true => Ok(upload),
            false => Err(Resumable::absent(id)),
        }
    }

    /// Gives a request with no body the bytes of a finished upload.
    pub(crate) async fn fill(&self, request: &mut Upload, id: Uuid) -> Result<()> {
        if request.size != Some(0) {
            return Err(invalid("a request that names an upload has no body"));
        }
        let upload = self.resumable(id).await?;
        request.body = self.ingest()?.open_resumable(&upload).await?;
        request.size = Some(upload.offset);
        request.sha256.get_or_insert(upload.sha256);
        Ok(())
    }

    /// For an upload whose bytes are stored now. If this fails, it expires.
    pub(crate) async fn used_up(&self, upload: Option<Uuid>) {
        if let (Some(id), Ok(ingest)) = (upload, self.ingest()) {
            let _ = ingest.end_resumable(id).await;
        }
    }

    pub(crate) async fn submit_transfer(
        &self,
        contractor: Contractor,
        file: Name,
    ) -> Answer<DepositInfo> {
        let ingest = self.ingest()?;
        let contractor = self.contractor(Some(contractor))?.unwrap_or_default();
        let no_publish = self.caller.no_publish;
        let submit = async move {
            match no_publish {
                true => ingest.submit_transfer_unpublished(&contractor, &file).await,
                false => ingest.submit_transfer(&contractor, &file).await,
            }
        };
        Ok(to_its_end(submit).await?)
    }

    /// Up to `limit` of the items within reach. `limit` is at least 1.
    pub(crate) async fn items(&self, mut query: ItemQuery, limit: usize) -> Answer<ItemPage> {
        if let Some(after) = query.after {
            self.repository.require(Concern::Item(after)).await?;
        }
        query.contractor = self.contractor(query.contractor)?;
        let items: Vec<_> = self.ingest()?.items(query).take(limit).try_collect().await?;
        Ok(ItemPage { next: items.get(limit - 1).map(|last| last.id), items })
    }
}
