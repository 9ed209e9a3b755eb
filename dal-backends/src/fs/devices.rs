//! What lies beneath a folder, as far as the kernel tells.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

/// Volumes are stacked no deeper.
const MOST_LAYERS: usize = 8;

struct Mount {
    kind: String,
    source: String,
}

/// `root` is `/`, except in tests.
struct Kernel<'a> {
    root: &'a Path,
}

impl Kernel<'_> {
    fn mount(&self, number: &str) -> Option<Mount> {
        let table = fs::read(self.root.join("proc/self/mountinfo")).ok()?;
        let table = String::from_utf8_lossy(&table);
        let line = table.lines().find(|line| line.split(' ').nth(2) == Some(number))?;
        let mut fields = line.split_once(" - ")?.1.split(' ').map(String::from);
        Some(Mount { kind: fields.next()?, source: fields.next()? })
    }

    fn disks(&self, number: &str) -> Option<String> {
        let device = match self.root.join("sys/dev/block").join(number).canonicalize() {
            Ok(device) => device,
            // A ZFS dataset or a btrfs subvolume has a number of its own, and no device.
            Err(_) => match self.mount(number)? {
                Mount { kind, source } if kind == "zfs" => {
                    return Some(format!("the ZFS pool {}", source.split('/').next()?));
                }
                Mount { source, .. } => {
                    let node = self.root.join(source.strip_prefix('/')?).canonicalize().ok()?;
                    self.root.join("sys/class/block").join(node.file_name()?).canonicalize().ok()?
                }
            },
        };
        let disks: Vec<_> =
            beneath(device, MOST_LAYERS).iter().map(|disk| disk.display().to_string()).collect();
        Some(disks.join(" "))
    }

    fn cache_advice(&self, number: &str) -> Option<String> {
        let Mount { source, .. } = self.mount(number).filter(|mount| mount.kind == "zfs")?;
        Some(format!(
            "ZFS can answer a read-back or an audit from its own cache, and not from the disks. \
             `zfs set primarycache=metadata {source}` prevents that"
        ))
    }
}

/// The whole disks that a partition, or a volume of LVM, dm-crypt or RAID, lies on.
fn beneath(device: PathBuf, layers: usize) -> BTreeSet<PathBuf> {
    let device = match device.parent() {
        Some(disk) if device.join("partition").exists() => disk.to_owned(),
        _ => device,
    };
    let lower = fs::read_dir(device.join("slaves")).into_iter().flatten().flatten();
    let lower = lower.filter_map(|link| link.path().canonicalize().ok()).filter(|_| layers > 0);
    let disks: BTreeSet<_> = lower.flat_map(|lower| beneath(lower, layers - 1)).collect();
    if disks.is_empty() { [device].into() } else { disks }
}

fn number_of(device: u64) -> String {
    format!("{}:{}", rustix::fs::major(device), rustix::fs::minor(device))
}

/// Gives one name to all filesystems on the same disks.
pub(super) fn disks_of(device: u64) -> String {
    let number = number_of(device);
    Kernel { root: Path::new("/") }.disks(&number).unwrap_or(number)
}

/// For a filesystem whose cache a check cannot get past.
pub(super) fn cache_advice(device: u64) -> Option<String> {
    Kernel { root: Path::new("/") }.cache_advice(&number_of(device))
}

#[test]
fn volumes_and_datasets_are_named_by_what_they_lie_on() {
    let folder = tempfile::tempdir().unwrap();
    let (root, kernel) = (folder.path(), Kernel { root: folder.path() });
    let make = |path: &str| {
        fs::create_dir_all(root.join(path).parent().unwrap()).unwrap();
        root.join(path)
    };
    for partition in ["sda/sda1", "sda/sda2", "sdb/sdb1"] {
        fs::write(make(&format!("{partition}/partition")), "").unwrap();
    }
    for (link, target) in [
        ("dm-0/slaves/sda2", "sda/sda2"),
        ("dm-1/slaves/dm-0", "dm-0"),
        ("sys/dev/block/8:1", "sda/sda1"),
        ("sys/dev/block/8:17", "sdb/sdb1"),
        ("sys/dev/block/254:1", "dm-1"),
        ("sys/class/block/sda1", "sda/sda1"),
        ("dev/sda1", "sda/sda1"),
    ] {
        std::os::unix::fs::symlink(root.join(target), make(link)).unwrap();
    }
    let mounts = "1 0 0:50 / /a rw - zfs tank/a rw\n2 0 0:51 / /b rw shared:1 - zfs tank/b/c rw\n\
                  3 0 0:52 / /c rw - zfs other rw\n4 0 0:53 / /d rw - btrfs /dev/sda1 rw\n";
    fs::write(make("proc/self/mountinfo"), mounts).unwrap();

    let same = |one, other| kernel.disks(one).unwrap() == kernel.disks(other).unwrap();
    assert!(same("8:1", "254:1") && same("8:1", "0:53") && same("0:50", "0:51"));
    assert!(!same("8:17", "254:1") && !same("0:50", "0:52"));
    assert!(kernel.cache_advice("0:51").unwrap().contains("primarycache=metadata tank/b/c"));
    assert_eq!(kernel.cache_advice("0:53"), None);
}
