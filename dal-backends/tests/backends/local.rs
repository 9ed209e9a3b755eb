//! The backends that need no server.

use dal_backends::fs::{FsStaging, FsTier};
use dal_backends::memory::{MemoryIndex, MemoryStaging, MemoryTier};
use dal_backends::redb::RedbIndex;
use dal_core::backend::{ContainerStore, IndexStore, LocationTier, UploadOptions, stream_of};
use dal_core::{ErrorKind, PutOptions, conformance};
use futures::TryStreamExt;
use tempfile::tempdir;

#[tokio::test]
async fn memory_backends_conform() {
    conformance::container_store(&MemoryStaging::default()).await;
    conformance::location_tier(&MemoryTier::default()).await;
    conformance::index_store(&MemoryIndex::default()).await;
}

#[tokio::test]
async fn fs_staging_conforms() {
    conformance::container_store(&FsStaging::new(tempdir().unwrap().path().join("a/b"))).await;
}

#[tokio::test]
async fn the_fs_tier_conforms() {
    conformance::location_tier(&FsTier::new(tempdir().unwrap().path().join("a #1/100% ü"))).await;
}

#[tokio::test]
async fn the_redb_index_conforms() {
    conformance::index_store(&RedbIndex::new(tempdir().unwrap().path().join("a/index.redb"))).await;
}

#[tokio::test]
async fn one_process_at_a_time_holds_staging() {
    let folder = tempdir().unwrap();
    let (first, second) = (FsStaging::new(folder.path()), FsStaging::new(folder.path()));
    first.lock().await.unwrap();
    assert_eq!(second.lock().await.unwrap_err().kind(), ErrorKind::Conflict);
    first.unlock().await;
    second.lock().await.unwrap();
}

#[tokio::test]
async fn a_root_that_is_not_mounted_is_not_made() {
    let (folder, key) = (tempdir().unwrap(), "containers/a.tar".parse().unwrap());
    let root = folder.path().join("unmounted");
    assert!(FsTier::new(&root).put(&key, stream_of("x"), UploadOptions::new(1)).await.is_err());
    assert!(FsStaging::new(&root).create(&key).await.is_err());
    assert!(!root.exists());
}

#[tokio::test]
async fn what_a_killed_upload_left_is_not_listed_and_goes_with_its_file() {
    let (folder, key) = (tempdir().unwrap(), "c/a.tar".parse().unwrap());
    let tier = FsTier::new(folder.path());
    std::fs::create_dir(folder.path().join("c")).unwrap();
    for leftover in ["c/a.tar#1", "c/a.tar#3"] {
        std::fs::write(folder.path().join(leftover), "half").unwrap();
    }
    assert_eq!(tier.list(&"c".parse().unwrap()).try_collect::<Vec<_>>().await.unwrap(), []);
    tier.delete(&key).await.unwrap();
    assert_eq!(folder.path().join("c").read_dir().unwrap().count(), 0);
}

#[tokio::test]
async fn a_damaged_redb_file_gives_right_rows_or_points_to_rebuild() {
    let folder = tempdir().unwrap();
    let store = dal_backends::init(&folder).await.unwrap();
    let object =
        store.put_bytes("bytes", PutOptions::new("a-name-to-find".parse().unwrap())).await.unwrap();
    store.close().await.unwrap();
    let path = folder.path().join("index.redb");
    let sound = std::fs::read(&path).unwrap();

    let in_names = (0..sound.len()).filter(|&at| sound[at..].starts_with(b"a-name-to-find"));
    let flips = in_names.chain((0..sound.len()).step_by(4099)).map(|at| {
        let mut bytes = sound.clone();
        bytes[at] ^= 0x10;
        bytes
    });
    let mut refused = 0;
    for bytes in flips.chain([vec![], vec![7; 9000], sound[..sound.len() / 2].into()]) {
        std::fs::write(&path, bytes).unwrap();
        let index = RedbIndex::new(&path);
        match async { index.connect().await.and(index.object(object.id).await) }.await {
            Ok(row) => assert_eq!(row.as_ref(), Some(&object)),
            Err(error) => {
                assert!(error.to_string().contains("dal rebuild"), "{error}");
                index.salvage().await.unwrap();
                assert!(index.object(object.id).await.unwrap().is_none_or(|row| row == object));
                refused += 1;
            }
        }
        index.disconnect().await;
    }
    assert!(refused >= 4);
}
