//! A bag, or only its payload, as a zip that is written as it is read.

use std::io::{self, Write};
use std::sync::Arc;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use jiff::{Timestamp, tz::TimeZone};
use parking_lot::Mutex;
use zip::write::FullFileOptions;
use zip::{CompressionMethod, DateTime, ZipWriter};

use super::{Bag, Member};
use crate::Error;
use crate::backend::ByteStream;
use crate::ingest::disk::blocking;

/// What the writer has written since it was last asked.
#[derive(Clone, Default)]
struct Written(Arc<Mutex<Vec<u8>>>);

impl Written {
    fn take(&self) -> Bytes {
        std::mem::take(&mut *self.0.lock()).into()
    }
}

impl Write for Written {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Bag {
    /// It as a zip of one folder.
    pub fn into_zip(self) -> ByteStream {
        let folder = format!("{}/", self.name());
        self.zip(move |path| Some(format!("{folder}{path}")))
    }

    /// Its payload alone as a zip, which is no bag.
    pub fn into_payload_zip(self) -> ByteStream {
        self.zip(|path| path.strip_prefix("data/").map(String::from))
    }

    fn zip(self, place: impl Fn(&str) -> Option<String> + Send + 'static) -> ByteStream {
        let (payload_folder, written) = (self.payload_folder(), Written::default());
        let first = stream::iter([Ok((payload_folder, stream::empty().boxed()))]);
        let mut members = first.chain(self.spelled_as_text().opened());
        let mut writer = ZipWriter::new_stream(written.clone());
        Box::pin(async_stream::try_stream! {
            while let Some((member, mut content)) = members.try_next().await? {
                let Some(path) = place(&String::from_utf8_lossy(&member.path)).filter(|path| !path.is_empty()) else { continue };
                if member.is_folder() {
                    writer.add_directory(path, options(&member)?).map_err(Error::other)?;
                    continue;
                }
                writer.start_file(path, options(&member)?).map_err(Error::other)?;
                while let Some(chunk) = content.try_next().await? {
                    writer = blocking(move || Ok(writer.write_all(&chunk).map(|()| writer)?)).await?;
                    yield written.take();
                }
            }
            writer.finish().map_err(Error::other)?;
            yield written.take();
        })
    }
}

/// Deflated, since many readers refuse a stored file whose size follows its bytes.
fn options(member: &Member) -> crate::Result<FullFileOptions<'static, 'static>> {
    const EXTENDED_TIME: u16 = 0x5455;

    let mut options = FullFileOptions::default()
        .large_file(member.size >= 3 << 30)
        .unix_permissions(member.mode.bits())
        .last_modified_time(dos_time(member.modified).unwrap_or_default());
    if !member.is_folder() {
        options =
            options.compression_method(CompressionMethod::Deflated).compression_level(Some(1));
    }
    if let Ok(seconds) = i32::try_from(member.modified.as_second()) {
        let field = [&[1][..], &seconds.to_le_bytes()].concat();
        options.add_extra_field(EXTENDED_TIME, field, false).map_err(Error::other)?;
    }
    Ok(options)
}

/// The plain time of a zip is never before 1980.
fn dos_time(time: Timestamp) -> Option<DateTime> {
    let time = TimeZone::UTC.to_datetime(time);
    let [month, day, hour, minute, second] =
        [time.month(), time.day(), time.hour(), time.minute(), time.second()].map(i8::unsigned_abs);
    DateTime::from_date_and_time(time.year().try_into().ok()?, month, day, hour, minute, second)
        .ok()
}
