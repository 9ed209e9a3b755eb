//! Uploads in chunks, with digests in their trailers as RFC 9530 allows.

use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use crate::site::*;

/// Of `abc`.
const SHA256: &str = "sha-256=:ungWv48Bz+pBQUDeXa4iI7ADYaOWF3qctBD/YfIAFa0=:";
const MD5: &str = "md5=:kAFQmDzST7DWlj99KOF/cg==:";

#[tokio::test]
async fn a_trailers_digest_is_checked_and_no_coding_is_stored_in_the_files_place() {
    let site = Site::new().await;
    let (chunked, announced) = ("chunked", "chunked\r\nTrailer: Content-Digest");
    for (coding, body, digest, status) in [
        (chunked, "abc", SHA256, "201"),
        (announced, "abc", MD5, "201"),
        (chunked, "abd", SHA256, "400"),
        (announced, "abd", MD5, "400"),
        (chunked, "abc", MD5, "400"),
        (announced, "abc", "crc32c=:AAAAAA==:", "400"),
        ("gzip, chunked", "abc", SHA256, "415"),
        ("gzip\r\nTransfer-Encoding: chunked", "abc", SHA256, "415"),
    ] {
        let mut stream = TcpStream::connect(site.url.trim_start_matches("http://")).await.unwrap();
        let request = format!(
            "POST /v1/objects?name=a HTTP/1.1\r\nHost: dal\r\nAuthorization: Bearer {}\r\nTransfer-Encoding: {coding}\r\n\r\n\
             3\r\n{body}\r\n0\r\nContent-Digest: {digest}\r\n\r\n",
            site.admin
        );
        stream.write_all(request.as_bytes()).await.unwrap();
        let answer = answer(&mut stream).await;
        assert_eq!(&answer[9..12], status, "{coding} {digest}: {answer}");
    }
    assert_eq!(site.store.status().await.unwrap().objects, 2);
}
