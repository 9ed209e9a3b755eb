//! The backends that need a server, each against a real one. `scripts/test` starts them.

use dal_backends::cloud::{AzureTier, S3Tier};
use dal_backends::postgres::{PostgresIndex, PostgresSettings};
use dal_core::backend::{IndexStore, LocationTier, Receipt, UploadOptions, stream_of};
use dal_core::{Clock, ErrorKind, SystemClock, conformance};
use figment::providers::{Format, Toml};
use futures::{StreamExt, TryStreamExt, stream};
use serde::de::DeserializeOwned;

/// The settings that lead to a server, with `more` and a fresh value for the key `own`.
fn settings<T: DeserializeOwned>(server: &str, own: &str, more: &str) -> T {
    let keys = std::env::var(format!("DAL_TEST_{server}"))
        .expect("the server is not running: use scripts/test");
    let (_kind, keys) = keys.split_once('\n').unwrap();
    Toml::from_str(&format!("{keys}\n{own} = 't{:x}'\n{more}", SystemClock.random())).unwrap()
}

fn s3(server: &str, more: &str) -> S3Tier {
    S3Tier::new(settings(server, "prefix", more)).unwrap()
}

fn azure(more: &str) -> AzureTier {
    AzureTier::new(settings("AZURE", "prefix", more)).unwrap()
}

#[tokio::test]
#[ignore = "needs SeaweedFS"]
async fn the_s3_tier_conforms() {
    conformance::location_tier(&s3("S3", "")).await;
}

#[tokio::test]
#[ignore = "needs moto"]
async fn the_s3_tier_conforms_when_cold() {
    conformance::location_tier(&s3("MOTO", "storage_class = 'GLACIER'")).await;
}

#[tokio::test]
#[ignore = "needs Azurite"]
async fn the_azure_tier_conforms() {
    conformance::location_tier(&azure("storage_class = 'cool'")).await;
}

#[tokio::test]
#[ignore = "needs Azurite"]
async fn the_azure_tier_conforms_when_cold() {
    conformance::location_tier(&azure("storage_class = 'Archive'")).await;
}

#[tokio::test]
#[ignore = "needs Postgres"]
async fn the_postgres_index_conforms() {
    conformance::index_store(&PostgresIndex::new(settings("POSTGRES", "schema", "")).unwrap())
        .await;
}

#[tokio::test]
#[ignore = "needs SeaweedFS"]
async fn a_service_that_ignores_a_cold_class_has_its_copy_read_back() {
    let (tier, key) = (s3("S3", "storage_class = 'GLACIER'"), "a.tar".parse().unwrap());
    let receipt =
        tier.put(&key, stream_of(vec![7; 9 << 20]), UploadOptions::new(9 << 20).cold(true)).await;
    assert_eq!(receipt.unwrap(), Receipt::Stored);
}

#[tokio::test]
#[ignore = "needs SeaweedFS and Azurite"]
async fn a_listing_of_several_pages_is_complete() {
    // S3 gives 1,000 keys a page, and Azure 5,000.
    for (tier, count) in [(&s3("S3", "") as &dyn LocationTier, 1100), (&azure(""), 5050)] {
        let put = async |number| {
            tier.put(&format!("many/{number}").parse()?, stream_of(""), UploadOptions::new(0))
                .await
                .map(drop)
        };
        stream::iter(0..count).map(put).buffer_unordered(16).try_collect::<()>().await.unwrap();
        let listed: std::collections::BTreeSet<_> = tier
            .list(&"many".parse().unwrap())
            .map_ok(|entry| entry.key)
            .try_collect()
            .await
            .unwrap();
        assert_eq!(listed.len(), count);
    }
}

#[tokio::test]
#[ignore = "needs Postgres"]
async fn tls_to_postgres_is_verified() {
    let authority = format!("ca_file = '{}'", std::env::var("DAL_TEST_POSTGRES_CA").unwrap());
    let connect = async |host: &str, more: &str| {
        let mut settings: PostgresSettings = settings("POSTGRES", "schema", more);
        settings.url =
            format!("{}?sslmode=verify-full", settings.url.expose().replace("127.0.0.1", host))
                .as_str()
                .into();
        PostgresIndex::new(settings)?.prepare().await
    };
    connect("localhost", &authority).await.unwrap();
    for (host, more) in [("localhost", ""), ("127.0.0.1", &authority)] {
        let error = connect(host, more).await.unwrap_err();
        assert!(
            error.is(ErrorKind::Refused) && error.to_string().contains("certificate"),
            "{error}"
        );
    }
}

#[test]
fn settings_are_checked_without_a_request_and_show_no_secret() {
    let s3 = "kind = 's3'\nbucket = 'b'\nendpoint = 'http://127.0.0.1:9'\n";
    let keys = "access_key_id = 'hunter2'\nsecret_access_key = 'hunter2'\n";
    let azure = "kind = 'azure'\naccount = 'a'\ncontainer = 'c'\nendpoint = 'http://127.0.0.1:9'\nallow_http = true\n";
    for (table, words) in [
        (format!("{s3}allow_http = true"), "give either access_key_id"),
        (format!("{s3}{keys}"), "allow_http = true"),
        (format!("{s3}{keys}allow_http = true\nprefix = 'a/../b'"), "`prefix` must be"),
        (format!("{}{keys}", s3.replace("//", "//me:hunter2@")), "cannot hold credentials"),
        (format!("{s3}{keys}allow_http = true\nstorage_class = 'GLACIER'\nchecksums = false"), "needs `checksums`"),
        ("kind = 'memory'\n[index]\nkind = 'postgres'\nurl = 'postgres://me:p@hunter2@127.0.0.1/'".into(), "%40"),
        (format!("{azure}access_key = 'hunter2!'"), "not base64"),
        (format!("{azure}access_key = 'hunter22'\nstorage_class = 'Frozen'"), "Hot, Cool, Cold or Archive"),
        ("kind = 'memory'\n[index]\nkind = 'postgres'\nurl = 'postgres://me:hunter2@127.0.0.1:port/'".into(), "`url` is not understood"),
    ] {
        let config = dal_backends::Config::parse("/", &format!("[tiers.t]\nrole = 'preservation'\n{table}"), []).unwrap();
        let error = dal_backends::Registry::default().compose(&config).err().unwrap();
        assert!(error.to_string().contains(words) && !format!("{error:?} {config:?}").contains("hunter2"), "{error}");
    }
    let settings: dal_backends::cloud::S3Settings =
        Toml::from_str(&format!("bucket = 'b'\n{keys}")).unwrap();
    assert!(
        !format!("{settings:?} {:?}", PostgresSettings::new("postgres://me:hunter2@127.0.0.1/"))
            .contains("hunter2")
    );
}

#[tokio::test]
#[ignore = "needs Postgres"]
async fn a_postgres_that_only_reads_is_not_used() {
    let mut settings: PostgresSettings = settings("POSTGRES", "schema", "");
    PostgresIndex::new(settings.clone()).unwrap().prepare().await.unwrap();
    settings.url =
        format!("{}?options=-c%20default_transaction_read_only%3Don", settings.url.expose())
            .as_str()
            .into();
    let error = PostgresIndex::new(settings).unwrap().connect().await.unwrap_err();
    assert!(error.to_string().contains("does not allow writes"), "{error}");
}

#[test]
fn each_partition_has_its_own_host() {
    for (region, host) in [
        ("eu-west-1", "amazonaws.com"),
        ("us-gov-west-1", "amazonaws.com"),
        ("cn-north-1", "amazonaws.com.cn"),
        ("eusc-de-east-1", "amazonaws.eu"),
    ] {
        let keys = format!(
            "bucket = 'b'\nregion = '{region}'\naccess_key_id = 'a'\nsecret_access_key = 'b'"
        );
        // Describing a tier makes no client and no request.
        let location = S3Tier::new(Toml::from_str(&keys).unwrap()).unwrap().describe().location;
        assert_eq!(location, format!("https://s3.{region}.{host}/b/"));
    }
}
