//! The tag files of the bags that go out.

use jiff::Timestamp;

use super::Member;

/// The files that [`tag_files`] makes.
pub(crate) const TAG_FILES: [&str; 4] =
    ["bagit.txt", "bag-info.txt", "manifest-sha256.txt", "tagmanifest-sha256.txt"];

/// A `%` is escaped only where it could be taken for an escape, since `bagit.py` undoes no `%25`.
fn escaped(path: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(path.len());
    for (at, &byte) in path.iter().enumerate() {
        match (byte, path.get(at + 1..at + 3)) {
            (b'%', Some(b"25" | b"0A" | b"0a" | b"0D" | b"0d")) => bytes.extend(b"%25"),
            (b'\n', _) => bytes.extend(b"%0A"),
            (b'\r', _) => bytes.extend(b"%0D"),
            _ => bytes.push(byte),
        }
    }
    bytes
}

/// The paths in a manifest that [`tag_files`] made, as a name's text. In layout 1 they are that already.
pub(crate) fn listed_paths(manifest: &[u8], is_text: bool) -> impl Iterator<Item = String> {
    let lines = manifest.split(|&byte| byte == b'\n').filter_map(move |line| match is_text {
        true => String::from_utf8(line.into()).ok(),
        false => crate::Name::from_bytes(line).ok().map(String::from),
    });
    lines.filter_map(|line| Some(super::tags::unescaped(line.split_once("  ")?.1)))
}

/// The tag files that make `members` a bag. `info` is more lines for `bag-info.txt`.
pub(crate) fn tag_files(members: &[Member], info: &str, time: Timestamp) -> [Member; 4] {
    fn manifest<'a>(members: impl Iterator<Item = &'a Member>) -> Vec<u8> {
        let mut text = Vec::new();
        for member in members {
            text.extend(format!("{}  ", member.sha256).bytes());
            text.extend(escaped(&member.path));
            text.push(b'\n');
        }
        text
    }
    let files = members.iter().filter(|member| !member.is_folder());
    let (payload, others): (Vec<_>, Vec<_>) =
        files.partition(|member| member.path.starts_with(b"data/"));
    let (bytes, count) = (payload.iter().map(|member| member.size).sum::<u64>(), payload.len());
    let made = [
        "BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n".into(),
        format!(
            "Bagging-Date: {}\nPayload-Oxum: {bytes}.{count}\n{info}",
            time.strftime("%Y-%m-%d")
        )
        .into(),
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
