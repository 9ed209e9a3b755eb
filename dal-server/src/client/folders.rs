//! Folders.

use axum::http::Method;
use dal_core::{Folder, Name, Result, TxId};
use futures::stream::BoxStream;

use super::{Client, with_query};
use crate::wire::pages::{FolderPage, NewFolders};

/// So many of the longest names are within what the server takes.
const AT_ONCE: usize = 100;

fn is_from_release_1(error: &dal_core::Error) -> bool {
    error.is(dal_core::ErrorKind::NotFound) && error.to_string().contains("no such route")
}

impl Client {
    /// Records folders, in an open transaction or at once.
    pub async fn put_folders(&self, folders: &[Folder], tx: Option<TxId>) -> Result<()> {
        for some in folders.chunks(AT_ONCE) {
            let new = NewFolders { folders: some.into(), tx };
            let request = self.request(Method::POST, "/v1/folders").json(&new);
            match self.accept(self.send(request).await?).await {
                Err(error) if is_from_release_1(&error) => {
                    tracing::warn!(
                        "the server is too old to keep empty folders and permission bits"
                    );
                    break;
                }
                outcome => drop(outcome?),
            }
        }
        Ok(())
    }

    /// What [`Store::folders`](dal_core::Store::folders) gives.
    pub fn folders(
        &self,
        prefix: &str,
        after: Option<&Name>,
    ) -> BoxStream<'static, Result<Folder>> {
        let (client, prefix, mut after) = (self.clone(), prefix.to_owned(), after.cloned());
        Box::pin(async_stream::try_stream! {
            loop {
                let query = [("prefix", Some(prefix.clone())), ("after", after.map(String::from))];
                let page: FolderPage = match client.fetch(&with_query("/v1/folders", query)).await {
                    Err(error) if is_from_release_1(&error) => break,
                    page => page?,
                };
                for folder in page.folders {
                    yield folder;
                }
                after = page.next;
                if after.is_none() {
                    break;
                }
            }
        })
    }
}
