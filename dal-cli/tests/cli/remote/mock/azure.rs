//! The Blob service's REST API, as far as DAL uses it. It checks no signature: Azurite does.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::body::Bytes;
use axum::response::Response;
use jiff::fmt::rfc2822::{DateTimeParser, DateTimePrinter};
use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;

pub(crate) use super::blobs::Setup;
use super::blobs::{Blob, Blobs, Refused, now};
use super::{Asked, Service, refusal, reply};

const CONTAINER: &str = "/account/archive";

/// Small, so that every listing has several.
const PAGE: usize = 9;

pub(crate) struct Azure {
    pub(crate) service: Service,
    pub(crate) blobs: Arc<Mutex<Blobs>>,
}

impl Azure {
    pub(crate) fn new(setup: Setup) -> Self {
        let blobs = Arc::<Mutex<Blobs>>::default();
        blobs.lock().setup = setup;
        let (shared, blocks) = (blobs.clone(), Arc::<Mutex<BTreeMap<String, Bytes>>>::default());
        let service = Service::start(move |asked| {
            let answer = answer(&asked, &mut shared.lock(), &mut blocks.lock());
            std::future::ready(answer.unwrap_or_else(|(status, code)| refusal(status, code, "")))
        });
        Self { service, blobs }
    }

    /// The keys of `dal.toml`.
    pub(crate) fn place(&self, more: &str) -> String {
        let key = if more.contains("sas_token") { "" } else { "access_key = 'dGVzdA=='" };
        format!(
            "kind = 'azure'\naccount = 'account'\ncontainer = 'archive'\nprefix = 'p'\nallow_http = true\n\
             endpoint = 'http://127.0.0.1:{}'\n{key}\n{more}\n",
            self.service.port
        )
    }

    /// The versions that have these bytes, whatever their state.
    pub(crate) fn traces(&self, bytes: &[u8]) -> usize {
        let has = |blob: &&Blob| blob.bytes.windows(bytes.len()).any(|own| own == bytes);
        self.blobs.lock().all.iter().filter(has).count()
    }

    /// Flips a bit of these bytes wherever a container has them.
    pub(crate) fn rot(&self, bytes: &[u8]) {
        for blob in
            self.blobs.lock().all.iter_mut().filter(|blob| blob.name.starts_with("p/containers"))
        {
            if let Some(at) = blob.bytes.windows(bytes.len()).position(|own| own == bytes) {
                let mut changed = blob.bytes.to_vec();
                changed[at] ^= 1;
                blob.bytes = changed.into();
            }
        }
    }
}

fn date(time: Timestamp) -> String {
    DateTimePrinter::new().timestamp_to_rfc9110_string(&time).unwrap()
}

fn done(status: u16) -> Response {
    reply(status, vec![("etag", "\"0\"".into()), ("x-ms-copy-status", "success".into())], "")
}

fn answer(
    asked: &Asked,
    blobs: &mut Blobs,
    blocks: &mut BTreeMap<String, Bytes>,
) -> Result<Response, Refused> {
    let name = asked.path.strip_prefix(CONTAINER).unwrap().trim_start_matches('/');
    let (version, class) =
        (asked.query("versionid"), asked.header("x-ms-access-tier").unwrap_or("Hot"));
    match (asked.method.as_str(), asked.query("comp")) {
        ("GET", Some("list")) => return Ok(list(asked, blobs)),
        ("GET" | "HEAD", None) if name.is_empty() => return Ok(container(blobs.setup)),
        ("GET" | "HEAD", None) => return read(asked, blobs.find(name, version)?),
        ("DELETE", None) => blobs.delete(name, version)?,
        ("PUT", None) => match asked.header("x-ms-copy-source") {
            Some(source) => copy(source, name, blobs)?,
            None => drop(blobs.write(name, asked.body.clone(), class)?),
        },
        ("PUT", Some("block")) => {
            drop(blocks.insert(asked.query("blockid").unwrap().into(), asked.body.clone()))
        }
        ("PUT", Some("blocklist")) => {
            let list = String::from_utf8_lossy(&asked.body);
            let ids =
                list.split("<Uncommitted>").skip(1).map(|rest| rest.split('<').next().unwrap());
            blobs.write(name, ids.flat_map(|id| blocks[id].to_vec()).collect(), class)?;
        }
        // "Access tiers for blob data": zone-redundant accounts have no Archive.
        ("PUT", Some("tier")) if blobs.setup.lacks_archive && class == "Archive" => {
            return Err((409, "BlobAccessTierNotSupportedForAccountType"));
        }
        ("PUT", Some("tier")) => blobs.find(name, version)?.class = class.into(),
        ("PUT", Some("immutabilityPolicies")) => {
            let header = |end| asked.header(&format!("x-ms-immutability-policy-{end}")).unwrap();
            blobs.set_policy(
                name,
                version,
                header("mode"),
                DateTimeParser::new().parse_timestamp(header("until-date")).unwrap(),
            )?;
        }
        // "Undelete Blob": with versioning, none of what comes back is current.
        ("PUT", Some("undelete")) => {
            for blob in
                blobs.all.iter_mut().filter(|blob| blob.name == name && blob.is_soft_deleted)
            {
                (blob.is_soft_deleted, blob.is_current) = (false, !blobs.setup.versioning);
            }
        }
        _ => return Err((400, "UnsupportedHttpVerb")),
    }
    Ok(done(201))
}

/// "Copy an archived blob to an online tier": the target is there at once, and readable later.
fn copy(source: &str, target: &str, blobs: &mut Blobs) -> Result<(), Refused> {
    let source: reqwest::Url = source.parse().unwrap();
    let version =
        source.query_pairs().find(|(name, _)| name == "versionid").map(|(_, id)| id.into_owned());
    let from = blobs.find(&source.path()[CONTAINER.len() + 1..], version.as_deref())?.clone();
    let to = blobs.write(target, from.bytes, "Hot")?;
    if from.class == "Archive" {
        to.ready = now() + SignedDuration::from_millis(300);
        blobs.restores += 1;
    }
    Ok(())
}

fn container(setup: Setup) -> Response {
    let headers = vec![
        ("x-ms-has-immutability-policy", setup.retention.is_some().to_string()),
        ("x-ms-immutable-storage-with-versioning-enabled", setup.version_locks.to_string()),
    ];
    reply(200, headers, "")
}

fn read(asked: &Asked, blob: &Blob) -> Result<Response, Refused> {
    let (size, is_pending) = (blob.bytes.len(), blob.ready > now());
    let class = if is_pending { "Archive" } else { &blob.class };
    let mut headers = vec![
        ("etag", format!("\"{}\"", blob.number)),
        ("last-modified", date(blob.modified)),
        ("x-ms-access-tier", class.into()),
    ];
    headers.extend(is_pending.then(|| ("x-ms-archive-status", "rehydrate-pending-to-hot".into())));
    if let Some((mode, until)) = &blob.policy {
        headers.push(("x-ms-immutability-policy-mode", mode.to_lowercase()));
        headers.push(("x-ms-immutability-policy-until-date", date(*until)));
    }
    if asked.method == "GET" && class == "Archive" {
        return Err((409, "BlobArchived"));
    }
    let Some((first, last)) = asked.header("range").and_then(|range| range[6..].split_once('-'))
    else {
        return Ok(reply(200, headers, blob.bytes.clone()));
    };
    let (first, end) =
        (first.parse().unwrap(), last.parse().map_or(size, |last: usize| size.min(last + 1)));
    if first >= size {
        return Err((416, "InvalidRange"));
    }
    headers.push(("content-range", format!("bytes {first}-{}/{size}", end - 1)));
    Ok(reply(206, headers, blob.bytes.slice(first..end)))
}

fn list(asked: &Asked, blobs: &Blobs) -> Response {
    let includes = |what| asked.query("include").is_some_and(|all| all.contains(what));
    let is_shown = |blob: &&Blob| {
        blob.name.starts_with(asked.query("prefix").unwrap_or_default())
            && (blob.is_current
                || includes(if blob.is_soft_deleted { "deleted" } else { "versions" }))
    };
    let describe = |blob: &Blob| {
        let version = format!(
            "<VersionId>{}</VersionId><IsCurrentVersion>{}</IsCurrentVersion>",
            blob.version(),
            blob.is_current
        );
        format!(
            "<Blob><Name>{}</Name>{}<Deleted>{}</Deleted><Properties><Last-Modified>{}</Last-Modified>\
             <Content-Length>{}</Content-Length><Content-Type>a/b</Content-Type>\
             <RemainingRetentionDays>6</RemainingRetentionDays></Properties></Blob>",
            blob.name,
            if blobs.setup.versioning { &version } else { "" },
            blob.is_soft_deleted,
            date(blob.modified),
            blob.bytes.len()
        )
    };
    let after = asked.query("marker").map_or(0, |number| number.parse().unwrap());
    let page: Vec<_> =
        blobs.all.iter().filter(is_shown).filter(|blob| blob.number > after).take(PAGE).collect();
    let next = page.get(PAGE - 1).map(|last| format!("<NextMarker>{}</NextMarker>", last.number));
    let (all, next) =
        (page.into_iter().map(describe).collect::<String>(), next.unwrap_or_default());
    reply(
        200,
        Vec::new(),
        format!("<EnumerationResults><Blobs>{all}</Blobs>{next}</EnumerationResults>"),
    )
}
