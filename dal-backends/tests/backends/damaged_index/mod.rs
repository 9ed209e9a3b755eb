//! A damaged redb index gives the right answer or points to `dal rebuild`.
//!
//! `DAL_INDEX_HARMS=5000` makes the sweep longer, and `DAL_INDEX_SEED` says which seed it starts at.

mod copied;
mod rows;
mod sample;

use std::fs;
use std::os::unix::fs::FileExt;

use dal_backends::redb::RedbIndex;
use dal_core::backend::{Batch, Change, IndexStore};
use fastrand::Rng;
use sample::{Sample, assert_points_to_rebuild, is_refused_if_not_right};

const PAGE: usize = 4096;
const HEADER_BYTES: usize = 320;
const FLAGS_AT: usize = 9;
/// Release 1 left zero here.
const MIRROR_AT: usize = 10;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

/// Where the pages start that hold anything, other than the header.
fn pages_in_use(bytes: &[u8]) -> Vec<usize> {
    (PAGE..bytes.len()).step_by(PAGE).filter(|&at| bytes[at..][..PAGE] != [0; PAGE]).collect()
}

fn flip(bytes: &mut [u8], at: usize, bit: u8) -> String {
    bytes[at] ^= 1 << bit;
    format!("bit {bit} of byte {at}")
}

/// Damages `bytes`, and says how.
fn harm(bytes: &mut Vec<u8>, earlier: &[u8], rng: &mut Rng) -> String {
    const BRANCH: u8 = 2;
    let mut pages = pages_in_use(bytes);
    // Branches are few, and would seldom be hit.
    if rng.u8(..4) == 0 {
        pages.retain(|&at| bytes[at] == BRANCH);
    }
    let page = *rng.choice(&pages).unwrap();
    let used = 1 + bytes[page..][..PAGE].iter().rposition(|&byte| byte != 0).unwrap();
    match rng.u8(..16) {
        0 => {
            bytes[page..][..PAGE].fill(0);
            format!("zeros in the page at {page}")
        }
        1 => {
            let stale = earlier.get(page..page + PAGE).unwrap_or(&[0; PAGE]);
            bytes[page..][..PAGE].copy_from_slice(stale);
            format!("a stale page at {page}")
        }
        2 => {
            let other = *rng.choice(&pages).unwrap();
            bytes.copy_within(other..other + PAGE, page);
            format!("the page at {other} also at {page}")
        }
        3 => {
            bytes.truncate(if rng.bool() { page } else { rng.usize(..bytes.len()) });
            format!("cut at {}", bytes.len())
        }
        4 => flip(bytes, rng.usize(..HEADER_BYTES), rng.u8(..8)),
        // A page's kind and count, then its lengths.
        5 => flip(bytes, page + rng.usize(..4), rng.u8(..8)),
        6..9 => flip(bytes, page + rng.usize(..64), rng.u8(..8)),
        _ => flip(bytes, page + rng.usize(..used), rng.u8(..8)),
    }
}

#[tokio::test]
async fn damage_anywhere_gives_right_answers_or_points_to_rebuild() {
    let sample = Sample::new().await;
    let first = setting("DAL_INDEX_SEED", 0);
    let harms = setting("DAL_INDEX_HARMS", 250);
    let mut refused = 0;
    for seed in first..first + harms {
        let mut rng = Rng::with_seed(seed);
        let mut bytes = if rng.bool() { &sample.closed } else { &sample.crashed }.clone();
        let case = format!("seed {seed}, {}", harm(&mut bytes, &sample.earlier, &mut rng));
        refused += u64::from(sample.put_to_trial(&sample.index_of(&bytes), &case).await);
    }
    println!("{refused} of {harms} were refused");
    assert!(refused >= harms / 5, "the sweep misses the pages that matter");
}

#[tokio::test]
async fn a_sound_index_is_neither_refused_nor_set_aside() {
    let sample = Sample::new().await;
    for sound in [&sample.closed, &sample.crashed] {
        for mirror in [sound[MIRROR_AT], 0] {
            let mut bytes = sound.clone();
            bytes[MIRROR_AT] = mirror;
            let index = sample.index_of(&bytes);
            index.salvage().await.unwrap();
            assert!(!sample.take_what_was_set_aside());
            assert!(!sample.put_to_trial(&index, "sound").await);
        }
    }
}

#[tokio::test]
async fn a_flip_in_the_header_does_not_undo_a_commit() {
    let sample = Sample::new().await;
    let mut of_release_1 = sample.closed.clone();
    of_release_1[MIRROR_AT] = 0;
    // The flags and the file's size, which no checksum covers, and each commit's format.
    let places = (FLAGS_AT..=MIRROR_AT).chain([16, 22, 24, 28, 64, 192]);
    for sound in [&sample.crashed, &of_release_1] {
        for at in places.clone() {
            for bit in 0..5 {
                let mut bytes = sound.clone();
                let case = flip(&mut bytes, at, bit);
                is_refused_if_not_right(&sample.index_of(&bytes), &sample.answers, &case).await;
            }
        }
    }
}

#[tokio::test]
async fn opening_reads_no_rows() {
    let sample = Sample::new().await;
    for sound in [&sample.closed, &sample.crashed] {
        let mut bytes = sound.clone();
        for page in pages_in_use(sound) {
            if sound[page..][..PAGE].windows(8).any(|text| text == b"deepdeep") {
                bytes[page] ^= 1;
            }
        }
        let index = sample.index_of(&bytes);
        index.connect().await.unwrap();
        assert_points_to_rebuild(&index.object(rows::id(0)).await.unwrap_err(), "every object");
    }
}

#[tokio::test]
async fn a_page_that_rots_while_the_index_is_open_is_noticed() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index.redb");
    let index = RedbIndex::new(&path);
    index.prepare().await.unwrap();
    // Twice what the cache holds, so most are read from the file again.
    let keys: Vec<_> = (0..256).map(|number| format!("key{number:03}")).collect();
    let set = |key: &String| Change::SetValue {
        space: "space".into(),
        key: key.clone(),
        value: Some(vec![7; 60_000]),
    };
    index.apply(keys.iter().map(set).fold(Batch::durable(), Batch::with)).await.unwrap();
    for key in &keys {
        assert!(index.value("space", key).await.unwrap().is_some());
    }

    // With its key changed, a row would seem to be absent.
    const KEY_AT: usize = 12;
    let bytes = fs::read(&path).unwrap();
    let file = fs::File::options().write(true).open(&path).unwrap();
    for at in pages_in_use(&bytes).into_iter().map(|page| page + KEY_AT) {
        if bytes[at..].starts_with(b"space\0key") {
            file.write_all_at(b"r", at as u64).unwrap();
        }
    }
    for key in &keys {
        match index.value("space", key).await {
            Ok(value) => assert!(value.is_some(), "{key} seems absent"),
            Err(error) => return assert_points_to_rebuild(&error, key),
        }
    }
    panic!("no page was read from the file");
}

#[tokio::test]
async fn a_second_opener_is_kept_out_and_sets_nothing_aside() {
    let sample = Sample::new().await;
    let first = sample.index_of(&sample.closed);
    first.connect().await.unwrap();
    let error = RedbIndex::new(&sample.path).salvage().await.unwrap_err();
    assert!(error.to_string().contains("another process has it open"), "{error}");
}
