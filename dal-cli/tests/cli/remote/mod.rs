//! Stores on S3, Azure and Postgres, against real servers. `scripts/test` starts them.

mod azure_rules;
mod cold;
mod mixes;
mod mock;
mod nodes;
mod outages;
mod proxy;
mod s3_rules;
mod scenario;

use dal_backends::cloud::{AzureTier, S3Tier};
use dal_backends::fs::FsTier;
use dal_core::backend::{LocationTier, ReadOptions, UploadOptions, collect, stream_of};
use dal_core::{Clock, SystemClock};
use figment::providers::{Format, Toml};

use crate::desk::*;

/// The keys of `dal.toml` for a place of the test's own: on one of the servers, or `FS` or `REDB`.
pub(crate) fn place(server: &str) -> String {
    let own = format!("t{:x}", SystemClock.random());
    let keys = || {
        std::env::var(format!("DAL_TEST_{server}"))
            .expect("the server is not running: use scripts/test")
    };
    match server {
        "FS" => format!("kind = 'fs'\npath = '{own}'\n"),
        "REDB" => "kind = 'redb'\npath = 'index.redb'\n".into(),
        "POSTGRES" => format!("{}\nschema = '{own}'\n", keys()),
        _ => format!("{}\nprefix = '{own}/in/here'\n", keys()),
    }
}

pub(crate) fn config(index: &str, vault: &str, display: &str) -> String {
    format!(
        "[index]\n{index}\n[tiers.vault]\nrole = 'preservation'\n{vault}\n[tiers.display]\nrole = 'display'\n{display}"
    )
}

fn port_of(place: &str) -> u16 {
    place.split("127.0.0.1:").nth(1).unwrap().split(['"', '/']).next().unwrap().parse().unwrap()
}

fn at_port(place: &str, port: u16) -> String {
    place.replace(&format!(":{}", port_of(place)), &format!(":{port}"))
}

/// Runs SQL in a place's schema, as a database's administrator would.
fn psql(desk: &Desk, place: &str, sql: &str) -> String {
    let (url, schema) = (place.split('"').nth(3).unwrap(), place.split('\'').nth(1).unwrap());
    Ran::of(desk.program("psql").args([
        "-XAtq",
        url,
        "-c",
        &format!("SET search_path = {schema}; {sql}"),
    ]))
    .exits(0)
    .text()
}

/// Flips a bit of an object's copy on the tier at `place`.
fn damage(desk: &Desk, place: &str, id: &str) {
    let keys = place.split_once('\n').unwrap().1;
    let tier: Box<dyn LocationTier> = match place {
        _ if place.contains("\"s3\"") => {
            Box::new(S3Tier::new(Toml::from_str(keys).unwrap()).unwrap())
        }
        _ if place.contains("\"azure\"") => {
            Box::new(AzureTier::new(Toml::from_str(keys).unwrap()).unwrap())
        }
        _ => Box::new(FsTier::new(desk.path("dal-store").join(keys.split('\'').nth(1).unwrap()))),
    };
    let object = &desk.ok(&format!("stat {id} --json")).json()[0];
    let container: dal_core::ContainerId = text(&object["container"]).parse().unwrap();
    let key = format!("containers/{}/{container}.tar", container.created().strftime("%Y/%m"))
        .parse()
        .unwrap();
    let flip = async {
        while tier.stage(&key).await? != dal_core::backend::Availability::Online {
            tokio::time::sleep(std::time::Duration::from_millis(200)).await;
        }
        let mut bytes = collect(tier.read(&key, ReadOptions::default()).await?).await?.to_vec();
        bytes[object["offset"].as_u64().unwrap() as usize] ^= 1;
        let options = UploadOptions::new(bytes.len() as u64).cold(true);
        tier.put(&key, stream_of(bytes), options).await?;
        tier.release(&key).await
    };
    tokio::runtime::Runtime::new().unwrap().block_on(flip).unwrap();
}

/// Fills `in` with small files and one of several parts.
fn some_files(desk: &Desk) {
    (0..30).for_each(|number| {
        desk.write(format!("in/{number}"), noise(number, 300 * number as usize))
    });
    desk.write("in/large", noise(1, 18 * BLOCK + 5));
}

fn id_of(desk: &Desk, name: &str) -> String {
    desk.ok(&format!("ls --prefix {name} --json")).column("id").remove(0)
}

fn assert_exports(desk: &Desk) {
    desk.shell("rm -rf out; dal export out").exits(0);
    assert!(desk.tree("out/in") == desk.tree("in"));
}
