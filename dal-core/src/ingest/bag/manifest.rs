//! The tag files of the bags that go out.

use std::fmt::Write as _;

use jiff::Timestamp;

use super::Member;

/// The files that [`tag_files`] makes.
pub(crate) const TAG_FILES: [&str; 4] =
    ["bagit.txt", "bag-info.txt", "manifest-sha256.txt", "tagmanifest-sha256.txt"];

/// A `%` is escaped only where it could be taken for an escape, since `bagit.py` undoes no `%25`.
fn escaped(path: &str) -> String {
    let plain = ["%25", "%0A", "%0a", "%0D", "%0d"]
        .iter()
        .fold(path.to_owned(), |path, code| path.replace(code, &format!("%25{}", &code[1..])));
    plain.replace('\n', "%0A").replace('\r', "%0D")
}

/// The paths in a manifest that [`tag_files`] made.
pub(crate) fn listed_paths(manifest: &str) -> impl Iterator<Item = String> {
    let paths = manifest.split('\n').filter_map(|line| line.split_once("  "));
    paths.map(|(_, path)| super::tags::unescaped(path))
}

/// The tag files that make `members` a bag. `info` is more lines for `bag-info.txt`.
pub(crate) fn tag_files(members: &[Member], info: &str, time: Timestamp) -> [Member; 4] {
    fn manifest<'a>(members: impl Iterator<Item = &'a Member>) -> String {
        members.fold(String::new(), |mut lines, member| {
            let _ = writeln!(lines, "{}  {}", member.sha256, escaped(&member.path));
            lines
        })
    }
    let (payload, others): (Vec<_>, Vec<_>) =
        members.iter().partition(|member| member.path.starts_with("data/"));
    let (bytes, count) = (payload.iter().map(|member| member.size).sum::<u64>(), payload.len());
    let made = [
        "BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n".into(),
        format!(
            "Bagging-Date: {}\nPayload-Oxum: {bytes}.{count}\n{info}",
            time.strftime("%Y-%m-%d")
        ),
        manifest(payload.into_iter()),
    ];
    let mut names = TAG_FILES.into_iter();
    let [declaration, info, payload] =
        made.map(|text| Member::made(names.next().unwrap_or_default(), text, time));
    let tags = Member::made(
        TAG_FILES[3],
        manifest([&declaration, &info, &payload].into_iter().chain(others)),
        time,
    );
    [declaration, info, payload, tags]
}
