//! Random trees, and the programs that people pack them with.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use fastrand::Rng;

const TAR: &str = "tar -xpf ../$a";
const BSDTAR: &str = "bsdtar -xpf ../$a";
const UNZIP: &str = "unzip -qo^ ../$a";
const SEVEN: &str = "7z x -y ../$a";
const PYTHON_TAR: &str =
    "python3 -c 'import sys, tarfile; tarfile.open(sys.argv[1]).extractall()' ../$a";

/// `zipfile` leaves dates and modes to its caller.
const PYTHON_ZIP: &str = r#"python3 -c '
import os, sys, time, zipfile
packed = zipfile.ZipFile(sys.argv[1])
for member, path in [(member, packed.extract(member)) for member in packed.infolist()][::-1]:
    os.utime(path, (0, time.mktime(member.date_time + (0, 0, 0))))
    os.chmod(path, member.external_attr >> 16 & 0o777)' ../$a"#;

const PYTHON_TAR_TO_PIPE: &str = r#"python3 -c '
import sys, tarfile
with tarfile.open(fileobj=sys.stdout.buffer, mode="w|bz2", format=tarfile.GNU_FORMAT) as packed:
    packed.add("tree")' | cat > $a"#;

const PYTHON_ZIP_TO_PIPE: &str = r#"python3 -c '
import pathlib, sys, zipfile
with zipfile.ZipFile(sys.stdout.buffer, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as packed:
    for path in pathlib.Path("tree").rglob("*"):
        if str(path).encode(errors="ignore").decode() == str(path):
            packed.write(path)' | cat > $a"#;

/// The name of an archive `$a`, how the folder `tree` is packed into it, and how that program unpacks it.
pub(super) const PACKERS: &[(&str, &str, &str)] = &[
    ("v7.tar", "tar --format=v7 -cf $a tree", TAR),
    ("ustar.tar", "tar --format=ustar -cf $a tree", TAR),
    ("oldgnu.tar", "tar --format=oldgnu -Scf $a tree", TAR),
    ("gnu.tgz", "tar --format=gnu -Sczf - tree | cat > $a", TAR),
    ("pax.tar", "tar --format=pax -Scf - tree | cat > $a", TAR),
    ("pax-0.0.tar", "tar --format=pax --sparse-version=0.0 -Scf $a tree", TAR),
    ("pax-0.1.tbz2", "tar --format=pax --sparse-version=0.1 -Scjf $a tree", TAR),
    ("incremental.tar", "tar -g $a.state -cf $a tree", TAR),
    ("bsd.tar", "bsdtar -cf $a tree", BSDTAR),
    ("bsd.tgz", "bsdtar -czf - tree | cat > $a", BSDTAR),
    ("bsd-pax.tbz2", "bsdtar --format=pax -cjf - tree | cat > $a", BSDTAR),
    ("bsd.zip", "bsdtar --format=zip -cf - tree | cat > $a", BSDTAR),
    ("info.zip", "zip -qr $a tree", UNZIP),
    ("info-piped.zip", "zip -qr - tree | cat > $a", UNZIP),
    ("info-64.zip", "zip -qr -fz -Z bzip2 $a tree", UNZIP),
    ("7.zip", "7z a -tzip $a tree", SEVEN),
    ("7-deflate64.zip", "7z a -tzip -mm=Deflate64 $a tree", SEVEN),
    ("7.tar", "7z a -ttar -so -an tree | cat > $a", SEVEN),
    ("python.tar", "python3 -m tarfile -c $a tree", PYTHON_TAR),
    ("python.tbz2", PYTHON_TAR_TO_PIPE, PYTHON_TAR),
    ("python.zip", PYTHON_ZIP_TO_PIPE, PYTHON_ZIP),
];

/// What each script starts with.
pub(super) const SETTING: &str = "export TZ=UTC LC_ALL=C.UTF-8";

const ODD_NAMES: [&[u8]; 13] = [
    b"plain.txt",
    b"two words",
    b"-dash",
    b"new\nline",
    b"100%25 \"of\" <it>",
    b"back\\slash",
    b"caf\xC3\xA9",
    b"cafe\xCC\x81 from a Mac",
    b"latin-\xFC",
    b"\xEF\xBF\xBDE9",
    b"\xE6\x9D\xB1\xE4\xBA\xAC",
    &[b'l'; 120],
    b".hidden",
];

/// Even, since a zip's plain time has no odd seconds.
const DATES: [i64; 7] =
    [-157_766_400, 0, 200_000_000, 946_684_798, 1_700_000_000, 2_200_000_000, 9_000_000_000];

/// Makes `root`, with about so many files and folders in it. With `holes`, some files have them.
pub(super) fn random_tree(root: &Path, entries: usize, holes: bool, random: &mut Rng) {
    let (mut folders, mut files) = (vec![root.to_owned()], vec![root.join("a"), root.join("z")]);
    fs::create_dir(root).unwrap();
    files.iter().for_each(|file| fs::write(file, file.as_os_str().as_bytes()).unwrap());
    for number in 0..entries {
        let name = [random.choice(ODD_NAMES).unwrap(), number.to_string().as_bytes()].concat();
        let path = random.choice(&folders).unwrap().join(OsStr::from_bytes(&name));
        match random.u8(..10) {
            0..3 => {
                fs::create_dir(&path).unwrap();
                folders.push(path);
                continue;
            }
            3 => fs::hard_link(random.choice(&files).unwrap(), &path).unwrap(),
            4 if holes => {
                let file = File::create(&path).unwrap();
                file.set_len(random.u64(1..600_000)).unwrap();
                (0..random.u8(..9))
                    .for_each(|_| file.write_all_at(b"island", random.u64(..600_000)).unwrap());
            }
            _ => fs::write(&path, crate::desk::noise(random.u64(..), random.usize(..700))).unwrap(),
        }
        files.push(path);
    }
    // The root and its first two files stay such that every format holds them.
    for (paths, modes) in [
        (&files[2..], &[0o644, 0o755, 0o600, 0o444, 0o4755][..]),
        (&folders[1..], &[0o755, 0o700, 0o775]),
    ] {
        for path in paths {
            let seconds = random.choice(DATES).unwrap();
            let (epoch, since) =
                (SystemTime::UNIX_EPOCH, Duration::from_secs(seconds.unsigned_abs()));
            File::open(path)
                .unwrap()
                .set_modified(if seconds < 0 { epoch - since } else { epoch + since })
                .unwrap();
            fs::set_permissions(path, Permissions::from_mode(*random.choice(modes).unwrap()))
                .unwrap();
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    /// `None` for a folder.
    pub(crate) content: Option<dal_core::Digest>,
    pub(crate) mode: u32,
    pub(crate) modified: i64,
}

/// All that is below a folder.
pub(crate) fn snapshot(root: &Path) -> BTreeMap<PathBuf, Entry> {
    let describe = |entry: walkdir::DirEntry| {
        let found = entry.path().symlink_metadata().unwrap();
        let content =
            found.is_file().then(|| dal_core::Digest::of(fs::read(entry.path()).unwrap()));
        let own = Entry { content, mode: found.mode() & 0o7777, modified: found.mtime() };
        (entry.path().strip_prefix(root).unwrap().into(), own)
    };
    walkdir::WalkDir::new(root).min_depth(1).into_iter().map(Result::unwrap).map(describe).collect()
}

/// `DAL_SEEDS` asks for more than `usual`.
pub(super) fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("DAL_SEEDS").map_or(usual, |count| count.parse().unwrap())
}
