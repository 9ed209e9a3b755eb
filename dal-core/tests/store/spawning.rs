//! Programs spawn the store's futures, so each must stay `Send`. No description of the API shows that.

use std::sync::Arc;

use dal_backends::memory::MemoryIndex;
use dal_core::{AuditOptions, Error, Observer};

use crate::rig::*;

#[test]
fn housekeeping_runs_on_a_task_of_its_own() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let (object, builder) = (put(&store, "a", 10).await, rig.builder());
        let chores = tokio::spawn(async move {
            store.preserve().await?;
            store.audit(AuditOptions::all(), &Observer::default()).await?;
            store.repair(&Observer::default()).await?;
            store.accept_loss(&[], "nothing", &Observer::default()).await?;
            store.retire_tier(&"display".parse()?).await?;
            store.purge(&[object.id], "a court order", &Observer::default()).await?;
            store.check_rebuild(Arc::new(MemoryIndex::default()), &Observer::default()).await?;
            store.close().await?;
            builder.rebuild(Default::default(), &Observer::default()).await?;
            Ok::<_, Error>(builder.open().await?.status().await?.objects)
        });
        assert_eq!(chores.await.unwrap().unwrap(), 0);
    });
}
