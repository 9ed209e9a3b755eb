//! Whose key a request names, and what SigV4 asks for beside a right signature.

use std::sync::Arc;

use axum::http::{HeaderMap, Uri, header::AUTHORIZATION};
use dal_core::backend::async_trait;
use s3s::auth::{S3Auth, SecretKey};
use s3s::{S3ErrorCode as Code, S3Result};

use super::Gateway;
use super::errors::{InS3, refusal};
use crate::Caller;

const ALGORITHM: &str = "AWS4-HMAC-SHA256";

/// The longest life of a presigned URL, in seconds.
const WEEK: u64 = 7 * 24 * 3600;

pub(super) struct Query(pub(super) Vec<(String, String)>);

impl Query {
    pub(super) fn of(uri: &Uri) -> Self {
        Self(
            form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes())
                .into_owned()
                .collect(),
        )
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(own, _)| own == name).map(|(_, value)| value.as_str())
    }
}

/// Who a request says that it is from. That holds once `s3s` has checked it with this secret.
pub(super) struct Signer {
    pub(super) access_key_id: String,
    pub(super) caller: Caller,
    secret: SecretKey,
}

tokio::task_local! {
    static SIGNER: Arc<Signer>;
}

/// Runs a call to `s3s`, which then knows this one key.
pub(super) async fn signed_by<T>(signer: Arc<Signer>, call: impl Future<Output = T>) -> T {
    SIGNER.scope(signer, call).await
}

pub(super) struct Secrets;

#[async_trait]
impl S3Auth for Secrets {
    async fn get_secret_key(&self, id: &str) -> S3Result<SecretKey> {
        let secret = SIGNER.try_with(|own| (own.access_key_id == id).then(|| own.secret.clone()));
        secret
            .ok()
            .flatten()
            .ok_or_else(|| refusal(Code::InvalidAccessKeyId, "the request names two keys"))
    }
}

pub(super) async fn claimed(
    gateway: &Gateway,
    headers: &HeaderMap,
    query: &Query,
) -> S3Result<Arc<Signer>> {
    let (credential, signed) = match headers.get(AUTHORIZATION) {
        _ if query.get("Signature").is_some() => return Err(only_version_4()),
        Some(_) if query.get("X-Amz-Signature").is_some() => {
            return Err(refusal(Code::InvalidArgument, "sign the header or the URL, and not both"));
        }
        Some(header) => in_header(header.to_str().unwrap_or_default())?,
        None => in_url(query)?,
    };
    let scope: Vec<_> = credential.split('/').collect();
    let [id, _date, region, "s3", _] = scope[..] else {
        return Err(refusal(
            Code::AuthorizationHeaderMalformed,
            "the credential is not one for s3",
        ));
    };
    if region.contains(|c: char| !c.is_ascii_lowercase() && !c.is_ascii_digit() && c != '-') {
        return Err(refusal(
            Code::AuthorizationHeaderMalformed,
            "the region is not in lower case: use us-east-1",
        ));
    }
    let stated = headers.keys().map(|name| name.as_str());
    // The signature covers the body's digest by itself.
    let needed =
        stated.filter(|name| name.starts_with("x-amz-") && *name != "x-amz-content-sha256");
    if let Some(name) =
        needed.chain(["host"]).find(|name| signed.split(';').all(|own| own != *name))
    {
        return Err(refusal(Code::AccessDenied, format_args!("the header {name} is not signed")));
    }
    find(gateway, id).await.map(Arc::new)
}

fn only_version_4() -> s3s::S3Error {
    let advice = "with boto3, set signature_version to s3v4";
    refusal(
        Code::AccessDenied,
        format_args!("only signature version 4 ({ALGORITHM}) is taken: {advice}"),
    )
}

/// The credential, and the names of the signed headers.
fn in_header(header: &str) -> S3Result<(&str, &str)> {
    let fields = header.strip_prefix(ALGORITHM).ok_or_else(only_version_4)?;
    let mut fields = fields.split(',').map(str::trim);
    let mut next = |name| fields.next().and_then(|field| field.strip_prefix(name));
    let found = next("Credential=").zip(next("SignedHeaders="));
    found.ok_or_else(|| {
        refusal(Code::AuthorizationHeaderMalformed, "the Authorization header is not understood")
    })
}

fn in_url(query: &Query) -> S3Result<(&str, &str)> {
    if query.get("X-Amz-Signature").is_none() {
        return Err(refusal(
            Code::AccessDenied,
            "the request is not signed: `dal token create --s3` makes a key",
        ));
    }
    let life = query
        .get("X-Amz-Expires")
        .and_then(|text| text.parse().ok())
        .filter(|life: &u64| *life <= WEEK);
    let found = life.and(query.get("X-Amz-Credential").zip(query.get("X-Amz-SignedHeaders")));
    let says =
        "a presigned URL needs its credential, its signed headers, and a life of at most a week";
    found.ok_or_else(|| refusal(Code::AuthorizationQueryParametersError, says))
}

async fn find(gateway: &Gateway, id: &str) -> S3Result<Signer> {
    let tokens = &gateway.tokens;
    let unknown = |why: &str| refusal(Code::InvalidAccessKeyId, why);
    let key =
        tokens.access_key(id).await.s3()?.ok_or_else(|| unknown("the access key is not known"))?;
    let token =
        tokens.find(key.token).await.s3()?.ok_or_else(|| unknown("the access key is not known"))?;
    tokens.require_valid(&token).map_err(unknown)?;
    let mut secret = tokens.secret_of(&key, token.id).s3()?;
    if secret.is_none() && key.node != gateway.repository.store().node() {
        let learnt = gateway.peers.learn_key(&key, tokens).await;
        learnt.map_err(|error| {
            refusal(Code::ServiceUnavailable, error.context("this node cannot check the key yet"))
        })?;
        secret = tokens.secret_of(&key, token.id).s3()?;
    }
    let lost = "the store's folder has lost the file in gateway-keys for this access key: put it back, or make a new key";
    Ok(Signer {
        access_key_id: id.into(),
        secret: secret.ok_or_else(|| unknown(lost))?.into(),
        caller: token.caller(),
    })
}
