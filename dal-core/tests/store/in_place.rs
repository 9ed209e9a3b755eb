//! Files that are archived from where they lie in the submission, and their entities.

use dal_core::archive::{EntityType, LinkKind};
use dal_core::backend::stream_of;
use dal_core::ingest::{DepositOptions, Ingest, SipRef, packaging, services};

use crate::ingesting::{pipeline, scratch};
use crate::rig::*;

const FILES: [(&str, usize); 3] = [("empty", 0), ("large", 2 * BLOCK + 5), ("small", 700)];

fn tar() -> Vec<u8> {
    let mut tar = tar::Builder::new(Vec::new());
    for (name, size) in FILES {
        let mut header = tar::Header::new_ustar();
        header.set_size(size as u64);
        header.set_mode(0o644);
        tar.append_data(&mut header, name, &content(name, size)[..]).unwrap();
    }
    tar.into_inner().unwrap()
}

fn options() -> DepositOptions {
    let mut options = DepositOptions::of_file("work.tar".parse().unwrap());
    options.packaging = packaging::ARCHIVE.into();
    options
}

/// A deposit on which every service before `archive` has run.
async fn ready_to_archive(ingest: &Ingest) -> SipRef {
    let id = ingest.receive(stream_of(tar()), options()).await.unwrap().id;
    let sip = ingest.sip(id).await.unwrap();
    for (_, service) in &services::built_in()[..4] {
        service.execute(&sip).await.unwrap();
    }
    sip
}

#[test]
fn a_file_that_changes_after_its_digest_was_taken_is_not_archived() {
    // In the large file's first block and in its last, and in the small file.
    for offset in [2000, 1024 + 2 * BLOCK + 4, 2 * BLOCK + 2100] {
        simulate(async {
            let ((_, store), areas) = (Rig::started().await, scratch());
            let sip = ready_to_archive(&pipeline(&store, areas.path())).await;
            let mut submission = std::fs::read(sip.submission()).unwrap();
            submission[offset] ^= 1;
            std::fs::write(sip.submission(), submission).unwrap();

            let error = services::built_in()[4].1.execute(&sip).await.unwrap_err();
            assert!(error.to_string().contains("has changed in the work area"), "{error}");
            assert_eq!(names(&store).await, [""; 0]);
        });
    }
}

#[test]
fn whoever_loads_the_sip_finds_each_file_where_it_says() {
    simulate(async {
        let ((_, store), areas) = (Rig::started().await, scratch());
        let sip = ready_to_archive(&pipeline(&store, areas.path())).await;
        assert!(!sip.folder().join("data").exists());
        let files = sip.load().await.unwrap().files;
        assert_eq!(files.len(), FILES.len());
        for (file, (name, size)) in files.iter().zip(FILES) {
            assert!(std::fs::read(sip.folder().join(&file.stored)).unwrap() == content(name, size));
        }
    });
}

#[test]
fn each_ingested_file_is_an_entity_that_is_listed_linked_and_read() {
    simulate(async {
        let ((_, store), areas) = (Rig::started().await, scratch());
        let ingest = pipeline(&store, areas.path());
        ingest.deposit(stream_of(tar()), options()).await.unwrap();
        let archive = ingest.archive();
        let described = r#"<dcp xmlns="http://dataconservancy.org/schemas/dcp/1.0"><Files>
            <File id="urn:a"><fileName>first</fileName><extant>false</extant></File>
            <File id="urn:z"><fileName>last</fileName><extant>false</extant></File>
        </Files></dcp>"#;
        archive.put_dcp(described.into()).await.unwrap();

        let mut listed = Vec::new();
        let mut after = None;
        while let Some(next) =
            archive.list_entities(Some(EntityType::File), after.as_deref(), 1).await.unwrap().pop()
        {
            listed.push(archive.entity(&next.id).await.unwrap());
            after = Some(next.id);
        }
        let names: Vec<_> = listed.iter().map(|file| file.field("fileName").unwrap()).collect();
        assert_eq!(names, ["first", "empty", "large", "small", "premis.xml", "last"]);

        let small = listed[3].id();
        assert_eq!(
            archive.content(small).await.unwrap().bytes().await.unwrap(),
            content("small", 700)
        );
        let listing = archive.referrers(small, LinkKind::ManifestationFile).await.unwrap();
        let manifestation = archive.entity(&listing[0]).await.unwrap();
        assert!(manifestation.targets(LinkKind::ManifestationFile).any(|file| file == small));
    });
}
