//! Bounding the chunks of an `aws-chunked` body, each of which `s3s` holds in memory whole.

use bytes::Bytes;
use dal_core::backend::ByteStream;
use dal_core::{Result, futures::TryStreamExt};

use crate::invalid;

/// The most bytes of a chunk that has a signature of its own.
const MAX_SIGNED: u64 = 8 << 20;

/// The most bytes of the line before a chunk.
const MAX_LINE: usize = 1024;

/// A signed chunk past the limit is refused. An unsigned one is cut into smaller ones, since some
/// clients send a whole object as one.
pub(super) fn bounded(mut body: ByteStream, is_signed: bool) -> ByteStream {
    Box::pin(async_stream::try_stream! {
        let mut framing = Framing { is_signed, place: Place::Line(Vec::new()) };
        while let Some(mut bytes) = body.try_next().await? {
            while !bytes.is_empty() {
                for piece in framing.pass(&mut bytes)? {
                    yield piece;
                }
            }
        }
    })
}

enum Place {
    Line(Vec<u8>),
    /// With the bytes that are left.
    Data(u64),
    LineEnd(usize),
    Trailers,
}

struct Framing {
    is_signed: bool,
    place: Place,
}

impl Framing {
    /// Takes some of `bytes`, and gives what is sent on for them.
    fn pass(&mut self, bytes: &mut Bytes) -> Result<Vec<Bytes>> {
        let mut out = Vec::new();
        match &mut self.place {
            Place::Line(line) => {
                let end = bytes.iter().take(MAX_LINE).position(|&byte| byte == b'\n');
                line.extend(bytes.split_to(end.map_or(bytes.len().min(MAX_LINE), |end| end + 1)));
                if end.is_some() || line.len() >= MAX_LINE {
                    let line = std::mem::take(line);
                    let size = self.size_in(&line)?;
                    out.extend((self.is_signed || size == 0).then(|| line.into()));
                    self.place = if size == 0 { Place::Trailers } else { Place::Data(size) };
                }
            }
            Place::Data(left) => {
                let data = bytes.split_to((*left).min(bytes.len() as u64) as usize);
                *left -= data.len() as u64;
                out = match self.is_signed {
                    true => vec![data],
                    false => vec![format!("{:x}\r\n", data.len()).into(), data, "\r\n".into()],
                };
                if *left == 0 {
                    self.place = Place::LineEnd(0);
                }
            }
            Place::LineEnd(seen) => {
                let byte = bytes.split_to(1);
                if byte[0] != b"\r\n"[*seen] {
                    return Err(invalid("a chunk of the body is longer than it states"));
                }
                out.extend(self.is_signed.then_some(byte));
                self.place = if *seen == 0 { Place::LineEnd(1) } else { Place::Line(Vec::new()) };
            }
            Place::Trailers => out.push(std::mem::take(bytes)),
        }
        Ok(out)
    }

    fn size_in(&self, line: &[u8]) -> Result<u64> {
        let digits =
            line.split(|byte| b";\r".contains(byte)).next().filter(|_| line.ends_with(b"\r\n"));
        let size = digits
            .and_then(|digits| u64::from_str_radix(std::str::from_utf8(digits).ok()?, 16).ok());
        match size {
            None => Err(invalid("the body is not in aws-chunked form")),
            Some(size) if self.is_signed && size > MAX_SIGNED => {
                Err(invalid("a signed chunk has at most 8 MiB"))
            }
            Some(size) => Ok(size),
        }
    }
}

#[tokio::test]
async fn an_unsigned_chunk_is_cut_as_it_arrives_and_a_long_signed_one_is_refused() {
    use futures::StreamExt;

    let through = async |body: &'static str, step: usize, is_signed: bool| {
        let pieces =
            futures::stream::iter(body.as_bytes().chunks(step)).map(|piece| Ok(piece.into()));
        dal_core::backend::collect(bounded(pieces.boxed(), is_signed)).await
    };
    let cut = through("5\r\nhello\r\n0\r\nsum:1\r\n\r\n", 5, false).await.unwrap();
    assert_eq!(cut, "2\r\nhe\r\n3\r\nllo\r\n0\r\nsum:1\r\n\r\n");
    let signed = "5;chunk-signature=a\r\nhello\r\n0;chunk-signature=b\r\n\r\n";
    for step in 1..signed.len() {
        assert_eq!(through(signed, step, true).await.unwrap(), signed);
    }
    for wrong in ["800001;chunk-signature=a\r\n", "2\r\nlonger\r\n", "hello\r\n"] {
        assert!(through(wrong, 3, true).await.is_err(), "{wrong}");
    }
}
