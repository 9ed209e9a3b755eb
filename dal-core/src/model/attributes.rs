//! What a file has besides its name and its bytes.

use std::fmt;
use std::str::FromStr;
use std::time::SystemTime;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// The nine permission bits of a file or a folder, and never setuid, setgid or the sticky bit.
///
/// As text it is octal, as `chmod` takes it.
///
/// ```
/// assert_eq!(dal_core::Mode::new(0o104755).to_string(), "755");
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(value_type = String))]
pub struct Mode(u16);

impl Mode {
    /// What most files have.
    pub const FILE: Self = Self(0o644);

    /// What most folders have.
    pub const FOLDER: Self = Self(0o755);

    /// The permission bits of a Unix mode.
    pub fn new(unix_mode: u32) -> Self {
        Self((unix_mode & 0o777) as u16)
    }

    /// The bits.
    pub fn bits(self) -> u32 {
        self.0.into()
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:03o}", self.0)
    }
}

impl fmt::Debug for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Mode {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        u32::from_str_radix(text, 8)
            .map(Self::new)
            .map_err(|_| Error::invalid(format!("{text:?} is no mode: write one like 755")))
    }
}

impl TryFrom<String> for Mode {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Mode> for String {
    fn from(mode: Mode) -> Self {
        mode.to_string()
    }
}

/// A file's time, or the nearest that can be kept.
pub fn nearest_time(time: SystemTime) -> Timestamp {
    let limit = if time < SystemTime::UNIX_EPOCH { Timestamp::MIN } else { Timestamp::MAX };
    time.try_into().unwrap_or(limit)
}

/// What to say of a file whose time [`nearest_time`] had to change, or `None` if it did not.
pub fn time_was_changed(time: Timestamp) -> Option<&'static str> {
    match time {
        _ if time == Timestamp::MAX => {
            Some("is dated past the year 9999, and is kept with the end of that year")
        }
        _ if time == Timestamp::MIN => {
            Some("is dated before the year -9999, and is kept with that year")
        }
        _ => None,
    }
}
