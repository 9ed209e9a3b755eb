//! Resumable uploads, by tus 1.0.

mod stated;

use axum::body::{Body, HttpBody};
use axum::http::header::{CACHE_CONTROL, LOCATION};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use dal_core::ErrorKind;
use dal_core::ingest::{Addition, Resumable, ResumableOptions};
use stated::Checksum;
use uuid::Uuid;

use super::Route;
use super::deposits::Whose;
use super::objects::idempotency_key;
use crate::Role;
use crate::access::Access::{Anyone, Own};
use crate::http::{Acting, Base, Bodies, Id, Part, Query, Relay, to_its_end};
use crate::wire::headers::value;
use crate::wire::{Answer, Problem, tus};

const EXTENSIONS: &str =
    "creation,creation-with-upload,creation-defer-length,expiration,termination,checksum";

/// tus's own status for a wrong checksum.
const MISMATCH: u16 = 460;

pub(super) fn routes() -> Vec<Route> {
    let deposit = Own(Role::Deposit);
    let versioned = |route: Route| route.header("Tus-Resumable", "`1.0.0`");
    let of_one = |line, summary| versioned(Route::new(line, deposit, at_one, summary));
    vec![
        Route::new(
            "OPTIONS /v1/tus",
            Anyone,
            options,
            "The supported versions and extensions of tus",
        )
        .gives_nothing(204),
        versioned(Route::new("POST /v1/tus", deposit, create, "Begin a resumable upload"))
            .query::<Whose>()
            .header("Upload-Length", "Its length in bytes.")
            .header("Upload-Defer-Length", "`1`, if a later request is to state the length.")
            .header(
                "Upload-Metadata",
                "It is returned as it was sent. The server uses only the key `contractor`.",
            )
            .header(
                "Idempotency-Key",
                "A caller that repeats this key gets its earlier upload, and can resume it.",
            )
            .gives_nothing(201),
        of_one("HEAD /v1/tus/{id}", "How far an upload has come").gives_nothing(200),
        of_one("PATCH /v1/tus/{id}", "Add bytes to an upload")
            .header("Upload-Offset", "The position in the upload at which these bytes start.")
            .header(
                "Upload-Checksum",
                "Such as `sha256 BASE64`. Bytes that do not match get 460, and are not kept.",
            )
            .gives_nothing(204),
        of_one("DELETE /v1/tus/{id}", "Cancel an upload").gives_nothing(204),
        of_one("POST /v1/tus/{id}", "HEAD, PATCH or DELETE, for a client that can only POST")
            .header("X-HTTP-Method-Override", "`HEAD`, `PATCH` or `DELETE`.")
            .gives_nothing(204),
    ]
}

fn in_tus(answer: Answer) -> Response {
    let mut response = answer.unwrap_or_else(|mut problem| {
        if problem.wrong_digest {
            (problem.status, problem.title) = (MISMATCH, "Checksum Mismatch".into());
        }
        problem.into_response()
    });
    for name in [tus::RESUMABLE, "tus-version"] {
        response.headers_mut().insert(name, HeaderValue::from_static(tus::VERSION));
    }
    response
}

async fn options() -> Response {
    let most = stated::MAX_SIZE.to_string();
    let headers = [
        ("tus-extension", EXTENSIONS),
        ("tus-checksum-algorithm", stated::ALGORITHMS),
        ("tus-max-size", &most),
    ];
    in_tus(Ok((StatusCode::NO_CONTENT, headers).into_response()))
}

fn progress(status: StatusCode, upload: &Resumable) -> Response {
    let mut headers = HeaderMap::new();
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(tus::OFFSET, upload.offset.into());
    match upload.length {
        Some(length) => headers.insert(tus::LENGTH, length.into()),
        None => headers.insert(tus::DEFER_LENGTH, 1.into()),
    };
    headers.insert(
        "upload-expires",
        value(upload.expires.strftime("%a, %d %b %Y %H:%M:%S GMT").to_string()),
    );
    headers.insert(tus::SHA256, value(upload.sha256.to_string()));
    if let Some(file) = upload.staged() {
        headers.insert(tus::REFERENCE, value(file.reference));
    }
    if status == StatusCode::OK && !upload.note.is_empty() {
        headers.insert(tus::METADATA, value(upload.note.clone()));
    }
    (status, headers).into_response()
}

/// A request's headers, with the bytes that it may bring.
struct Sent {
    headers: HeaderMap,
    body: Body,
    bodies: Bodies,
}

impl Sent {
    async fn add_to(self, acting: &Acting, upload: &Resumable, offset: u64) -> Answer<Resumable> {
        if !stated::has_bytes(&self.headers) {
            let detail = format!("the bytes need the header `Content-Type: {}`", tus::MEDIA_TYPE);
            return Err(Problem::new(
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                ErrorKind::Invalid,
                detail,
            ));
        }
        let (checksum, mut addition) = (Checksum::stated_in(&self.headers)?, Addition::default());
        (addition.offset, addition.length) = (offset, stated::length(&self.headers)?);
        addition.all_or_none = checksum.is_some();
        let length = upload.length.or(addition.length).unwrap_or(stated::MAX_SIZE);
        if offset == upload.offset && offset.saturating_add(self.body.size_hint().lower()) > length
        {
            let detail = format!("the bytes go past the upload's length of {length}");
            return Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, ErrorKind::Invalid, detail));
        }
        let (slot, mut body) = (self.bodies.slot()?, self.bodies.watched(self.body));
        if let Some(checksum) = checksum {
            body = checksum.check(body);
        }
        let (ingest, id) = (acting.ingest()?, upload.id);
        let added = to_its_end(async move {
            let _slot = slot;
            ingest.add_to_resumable(id, addition, body).await
        });
        Ok(added.await?)
    }

    async fn pass_on(self, relay: Relay, acting: &Acting, problem: Problem) -> Answer {
        let body = stated::has_bytes(&self.headers).then(|| self.bodies.watched(self.body));
        relay.pass_on(acting, problem, body).await
    }
}

async fn create(
    acting: Acting,
    Base(base): Base,
    relay: Relay,
    Part(bodies): Part<Bodies>,
    Query(whose): Query<Whose>,
    headers: HeaderMap,
    body: Body,
) -> Response {
    let sent = Sent { headers, body, bodies };
    let answer = async {
        let options = options_in(&acting, whose, &sent)?;
        let mut upload = match acting.ingest()?.begin_resumable(options).await {
            Ok(upload) => upload,
            Err(error) => return sent.pass_on(relay, &acting, error.into()).await,
        };
        if stated::has_bytes(&sent.headers) && upload.offset == 0 {
            upload = sent.add_to(&acting, &upload, 0).await?;
        }
        let location = format!("{base}{}/{}", tus::PATH, upload.id);
        Ok(([(LOCATION, location)], progress(StatusCode::CREATED, &upload)).into_response())
    };
    in_tus(answer.await)
}

fn options_in(
    acting: &Acting,
    whose: Whose,
    Sent { headers, .. }: &Sent,
) -> Answer<ResumableOptions> {
    stated::require_version(headers)?;
    let mut options = ResumableOptions::default();
    (options.length, options.key) = (stated::length(headers)?, idempotency_key(headers)?);
    if !matches!(
        (options.length, stated::text(headers, tus::DEFER_LENGTH)?),
        (Some(_), None) | (None, Some("1"))
    ) {
        return Err(Problem::bad_request(
            "an upload begins with either Upload-Length or `Upload-Defer-Length: 1`",
        ));
    }
    let (note, named) = stated::metadata(headers)?;
    let named = named.map(|name| name.parse()).transpose()?;
    options.contractor = acting.contractor(whose.contractor.or(named))?.unwrap_or_default();
    options.note = note;
    Ok(options)
}

async fn at_one(
    acting: Acting,
    relay: Relay,
    Part(bodies): Part<Bodies>,
    Id(id): Id<String>,
    method: Method,
    headers: HeaderMap,
    body: Body,
) -> Response {
    let sent = Sent { headers, body, bodies };
    let answer = async {
        stated::require_version(&sent.headers)?;
        let id: Uuid = id.parse().map_err(|_| Problem::not_found("there is no such upload"))?;
        let upload = match acting.resumable(id).await {
            Ok(upload) => upload,
            Err(error) => return sent.pass_on(relay, &acting, error.into()).await,
        };
        let meant = stated::text(&sent.headers, "x-http-method-override")?
            .filter(|_| method == Method::POST);
        match meant.unwrap_or(method.as_str()) {
            "HEAD" => Ok(progress(StatusCode::OK, &upload)),
            "PATCH" => {
                let offset = stated::number(&sent.headers, tus::OFFSET)?;
                let offset = offset.ok_or_else(|| {
                    Problem::bad_request("the bytes need the header Upload-Offset")
                })?;
                Ok(progress(StatusCode::NO_CONTENT, &sent.add_to(&acting, &upload, offset).await?))
            }
            "DELETE" => {
                acting.ingest()?.end_resumable(id).await?;
                Ok(StatusCode::NO_CONTENT.into_response())
            }
            _ => Err(Problem::bad_request("X-HTTP-Method-Override must be HEAD, PATCH or DELETE")),
        }
    };
    in_tus(answer.await)
}
