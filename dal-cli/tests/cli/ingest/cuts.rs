//! An archive that is cut short never gives an item with files missing.

use dal_core::Digest;
use dal_core::ingest::DepositOptions;

use super::packers::{PACKERS, SETTING, random_tree, seeds};
use super::pipeline::Pipeline;
use super::*;
use crate::server::block_on;

/// `None` if it is refused.
async fn archived(pipeline: &Pipeline, name: &str, bytes: &[u8]) -> Option<Vec<(String, Digest)>> {
    let mut options = DepositOptions::of_file(name.parse().unwrap());
    options.choose_name(format!("{name} {}", bytes.len()));
    let item = pipeline.deposit(bytes.into(), options).await.item?;
    let files = pipeline.0.item_detail(item).await.unwrap().files;
    Some(files.into_iter().map(|file| (file.path.into(), file.sha256)).collect())
}

/// Cuts each packer's archive of a random tree, and of a bag, at the offsets that are `chosen` for its length.
fn cut_all(chosen: impl Fn(usize, &mut fastrand::Rng) -> Vec<usize>) {
    for seed in seeds(1) {
        let (desk, mut random) = (Desk::new(), fastrand::Rng::with_seed(seed));
        random_tree(&desk.path("tree"), 4, false, &mut random);
        desk.shell("mkdir bag; echo 1 > bag/a; echo 2 > bag/b; bagit.py bag; truncate -s 9000 tree/holes; echo >> tree/holes").exits(0);
        let bags = [
            ("bag.tar", "tar -cf $a bag/bagit.txt bag/manifest* bag/data bag/bag-info.txt", ""),
            ("late-bag.tar", "tar --sort=name -cf $a bag", ""),
        ];
        for (name, pack, _) in PACKERS.iter().chain(&bags) {
            desk.shell(&format!("{SETTING}; a={name}; {pack} || true")).exits(0);
            let bytes = std::fs::read(desk.path(name)).unwrap();
            // Past this, a cut takes away only padding.
            let used = bytes.len().min(bytes.iter().rposition(|&byte| byte != 0).unwrap() + 1100);
            block_on(async {
                let pipeline = Pipeline::at(&desk).await;
                let whole = archived(&pipeline, name, &bytes).await.expect(name);
                for length in chosen(used, &mut random) {
                    let files = archived(&pipeline, name, &bytes[..length]).await;
                    assert!(
                        files.is_none_or(|files| files == whole),
                        "seed {seed}: {name} cut to {length}"
                    );
                }
            });
        }
    }
}

#[test]
#[ignore = "needs bsdtar, zip, 7z, Python and bagit.py"]
fn a_cut_at_a_block_or_near_either_end_is_refused_or_loses_nothing() {
    cut_all(|length, random| {
        let ends = (0..8).chain(length - 24..length);
        ends.chain((0..length).step_by(512))
            .chain((0..20).map(|_| random.usize(..length)))
            .collect()
    });
}

#[test]
#[ignore = "takes minutes"]
fn slow_a_cut_at_any_offset_is_refused_or_loses_nothing() {
    cut_all(|length, _| (0..length).collect());
}
