//! What a member's path may be.

use crate::{Error, Name, Result};

/// With the package's address before it, this is within the limit on an object's name.
const MAX_PATH_BYTES: usize = 3000;
/// No filesystem could hold a DIP with a longer one.
const MAX_COMPONENT_BYTES: usize = 255;

/// A path as people can read it, however long or odd it is.
pub(super) fn shown(path: &[u8]) -> String {
    let text = String::from_utf8_lossy(&path[..path.len().min(300)]);
    format!("{text:?}{}", if path.len() > 300 { "…" } else { "" })
}

/// The path with no empty or `.` component.
pub(crate) fn clean(path: &[u8]) -> Result<Name> {
    let refuse = |fault: &str| Err(Error::invalid(format!("the path {} {fault}", shown(path))));
    let is_absolute =
        matches!(path, [b'/' | b'\\', ..] | [b'A'..=b'Z' | b'a'..=b'z', b':', b'/' | b'\\', ..]);
    if is_absolute || path.split(|byte| b"/\\".contains(byte)).any(|part| part == b"..") {
        return refuse("leaves the submission");
    }
    if path.len() > MAX_PATH_BYTES {
        return refuse(&format!("is past the limit of {MAX_PATH_BYTES} bytes"));
    }
    let components: Vec<_> =
        path.split(|&byte| byte == b'/').filter(|part| !matches!(*part, b"" | b".")).collect();
    if let Some(long) = components.iter().find(|part| part.len() > MAX_COMPONENT_BYTES) {
        let length = long.len();
        return refuse(&format!(
            "has a name of {length} bytes, past the limit of {MAX_COMPONENT_BYTES}"
        ));
    }
    Name::from_bytes(components.join(&b'/')).map_err(|error| error.context(shown(path)))
}

/// Each folder on the way to a path, from the top.
pub(crate) fn folders_of(path: &str) -> impl DoubleEndedIterator<Item = &str> {
    path.match_indices('/').map(|(end, _)| &path[..end])
}

pub(super) fn not_a_file(path: &[u8], what: &str) -> Error {
    Error::invalid(format!("{} is {what}, and only files and folders can be archived", shown(path)))
}
