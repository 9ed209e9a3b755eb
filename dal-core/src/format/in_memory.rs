//! For tests: a file whose bytes are in memory.

use super::cursor::File;
use crate::backend::{
    ByteStream, ContainerStore, ContainerWriter, EntryStream, Key, ReadOptions, stream_of,
};
use crate::{Error, Result};

/// Bytes as a file that the format's readers take.
pub(crate) fn in_memory(bytes: &[u8]) -> File {
    File::staged(&(std::sync::Arc::new(OneFile(bytes.to_vec().into())) as _), Key::trusted("file"))
}

struct OneFile(bytes::Bytes);

#[async_trait::async_trait]
impl ContainerStore for OneFile {
    async fn read(&self, _: &Key, options: ReadOptions) -> Result<ByteStream> {
        let range = options.within(self.0.len() as u64);
        Ok(stream_of(self.0.slice(range.start as usize..range.end as usize)))
    }

    async fn create(&self, _: &Key) -> Result<Box<dyn ContainerWriter>> {
        Err(Error::refused("it is read-only"))
    }

    async fn reopen(&self, key: &Key) -> Result<Box<dyn ContainerWriter>> {
        self.create(key).await
    }

    fn list(&self, _: &Key) -> EntryStream<'_> {
        Box::pin(futures::stream::empty())
    }

    async fn remove(&self, _: &[Key]) -> Result<()> {
        Err(Error::refused("it is read-only"))
    }
}
