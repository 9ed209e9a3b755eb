//! DIPs and AIPs over HTTP, with a real client.

use super::*;

#[test]
#[ignore = "needs curl"]
fn a_download_resumes_at_any_byte_unless_the_bag_has_changed() {
    let desk = Desk::with_config("");
    let server = desk.serve();
    desk.write_all("work", &[("a", "first"), ("sub/b", ""), ("sub/c", "third")]);
    desk.write("work/large", noise(1, 2 * BLOCK + 77));
    let deposit = desk.ingest("work");
    let curl = |path: &str, options: &str| {
        let (url, token) = (&server.url, &server.token);
        desk.shell(&format!(
            "curl -sS --noproxy '*' -H 'Authorization: Bearer {token}' {options} {url}{path}"
        ))
        .exits(0)
    };
    let etag = |path: &str| curl(path, "-I -o /dev/null -w '%header{etag}'").text();
    let paths = [
        format!("/v1/items/{}/dip", text(&deposit["item"])),
        format!("/v1/aips/{}", text(&deposit["aip"])),
    ];
    let mut random = fastrand::Rng::with_seed(1);
    for path in &paths {
        let (whole, tag) = (curl(path, "").stdout, etag(path));
        let near_an_end = |random: &mut fastrand::Rng| match random.usize(..9000) {
            by if random.bool() => by,
            by => whole.len() - 1 - by,
        };
        for _ in 0..12 {
            let mut edges = [near_an_end(&mut random), near_an_end(&mut random)];
            edges.sort_unstable();
            let [first, last] = edges;
            assert!(
                curl(path, &format!("-r {first}-{last} -H 'If-Range: {tag}'")).stdout
                    == whole[first..=last]
            );
        }
        desk.write("part", &whole[..BLOCK + 5]);
        curl(path, "-C - -o part");
        assert!(std::fs::read(desk.path("part")).unwrap() == whole);
        let status = |options: &str| {
            curl(path, &format!("-o /dev/null -w '%{{http_code}}' {options}")).text()
        };
        assert_eq!(
            [status(&format!("-H 'If-None-Match: {tag}'")), status("-r 99999999-")],
            ["304", "416"]
        );
    }

    let before = paths.each_ref().map(|path| etag(path));
    desk.ok(&format!("purge {} --reason court --yes", desk.id_of("sub/c")));
    for (path, tag) in paths.iter().zip(before) {
        assert!(
            curl(path, &format!("-r 600- -H 'If-Range: {tag}'")).stdout == curl(path, "").stdout
        );
    }
}

#[test]
#[ignore = "needs curl and unzip"]
fn sword_takes_names_in_latin_1_and_its_zip_has_folders_modes_and_dates() {
    let desk = Desk::with_config("");
    let server = desk.serve();
    let curl = format!("curl -fsS --noproxy '*' -H 'Authorization: Bearer {}'", server.token);
    desk.write("a", "text");
    for (number, stated) in
        [&b"filename=\"B\xFCcher.txt\""[..], b"filename*=ISO-8859-1''B%FCcher.txt"]
            .into_iter()
            .enumerate()
    {
        desk.write("header", [b"Content-Disposition: attachment; ", stated].concat());
        desk.shell(&format!(
            "{curl} -H @header --data-binary @a {}/sword/collections/c{number}",
            server.url
        ))
        .exits(0);
    }
    assert_eq!(desk.ok("deposit ls --json").column("file_name"), ["Bücher.txt"; 2]);

    desk.shell("mkdir -p work/empty; echo > work/run; chmod 750 work/run; touch -d '1965-01-01 UTC' work/run").exits(0);
    let id = text(&desk.ingest("work")["deposit"]);
    desk.shell(&format!(
        "{curl} -o media.zip {}/sword/deposits/{id}/media; unzip -q media.zip -d media",
        server.url
    ))
    .exits(0);
    assert_eq!(desk.shell("stat -c %a media/run; ls -A media/empty").exits(0).text(), "750\n");
    desk.dip(&desk.ingest("media.zip"), "");
    assert_eq!(desk.shell("date -ur dip/data/run +%F").text(), "1965-01-01\n");
}
