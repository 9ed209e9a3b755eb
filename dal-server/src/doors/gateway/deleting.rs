//! Deleting keys. That removes names and keeps their bytes: only a purge destroys.

use dal_core::{Name, Selection, Version};
use futures::{StreamExt, stream};
use s3s::dto::*;
use s3s::{S3ErrorCode as Code, S3Request, S3Response, S3Result};

use super::conditions::Condition;
use super::errors::{self, InS3, not_offered, refusal};
use super::visit::{Visit, to_its_end};

const MAX_KEYS: usize = 1000;

/// The keys that are removed at once, and so with one sync.
const AT_ONCE: usize = 100;

/// Gives the id of the delete marker that was made or taken away, if there is one.
async fn delete(
    visit: Visit,
    key: &str,
    version: Option<&str>,
    condition: Option<Condition>,
) -> S3Result<Option<String>> {
    let name = visit.writable(key).await?;
    let removal = match (version.filter(|id| *id != "null"), condition) {
        (Some(version), None) => return take_marker_away(&visit, name, version).await,
        (Some(_), Some(_)) => return Err(not_offered("a condition on deleting a version")),
        (None, None) => visit.store().remove_version(&name).await.s3()?,
        (None, Some(condition)) => {
            condition.require(Version::current(&visit.versions(&name).await?))?;
            let removed =
                visit.store().remove_version_if(&name, |current| condition.holds(current)).await;
            removed
                .map_err(|error| Condition::explain(&error).unwrap_or_else(|| errors::of(error)))?
        }
    };
    Ok(removal.map(|removal| removal.id.to_string()))
}

async fn take_marker_away(visit: &Visit, name: Name, version: &str) -> S3Result<Option<String>> {
    let versions = visit.versions(&name).await?;
    let markers: Vec<_> =
        versions.iter().filter_map(|own| Some(own.removal?.id.to_string())).collect();
    if versions.iter().any(|own| own.object.id.to_string() == version) {
        return Err(not_offered(
            "deleting a version: delete its key, or destroy it with `dal purge`",
        ));
    }
    if !markers.iter().any(|own| own == version) {
        return Ok(None);
    }
    if markers.iter().any(|own| own.as_str() > version) {
        return Err(not_offered("deleting a delete marker before a later one"));
    }
    visit.store().restore_names(&[Selection::Name(name)]).await.s3().map(|_| Some(version.into()))
}

pub(super) async fn one(
    visit: Visit,
    request: S3Request<DeleteObjectInput>,
) -> S3Result<S3Response<DeleteObjectOutput>> {
    visit.require_bucket().await?;
    let (condition, input) = (Condition::stated_in(&request.headers)?, request.input);
    let marker = to_its_end(async move {
        delete(visit, &input.key, input.version_id.as_deref(), condition).await
    })
    .await?;
    let output = DeleteObjectOutput {
        delete_marker: marker.as_ref().map(|_| true),
        version_id: marker,
        ..Default::default()
    };
    Ok(S3Response::new(output))
}

pub(super) async fn several(
    visit: Visit,
    request: S3Request<DeleteObjectsInput>,
) -> S3Result<S3Response<DeleteObjectsOutput>> {
    visit.require_bucket().await?;
    let Delete { objects, quiet } = request.input.delete;
    if !(1..=MAX_KEYS).contains(&objects.len()) {
        return Err(refusal(Code::MalformedXML, "one request deletes 1 to 1,000 keys"));
    }
    let each = move |ObjectIdentifier { key, version_id, e_tag, last_modified_time, size }| {
        let visit = visit.clone();
        async move {
            let condition = e_tag.map(|tag: ETag| Condition::Tagged(tag.into_value()));
            let outcome = match last_modified_time.is_some() || size.is_some() {
                true => Err(not_offered("conditions on a size or a time")),
                false => delete(visit, &key, version_id.as_deref(), condition).await,
            };
            (Some(key), version_id, outcome)
        }
    };
    let outcomes: Vec<_> =
        to_its_end(async { Ok(stream::iter(objects).map(each).buffered(AT_ONCE).collect().await) })
            .await?;
    let (mut deleted, mut errors) = (Vec::new(), Vec::new());
    for (key, version_id, outcome) in outcomes {
        match outcome {
            Ok(_) if quiet == Some(true) => {}
            Ok(marker) => {
                let delete_marker = marker.as_ref().map(|_| true);
                deleted.push(DeletedObject {
                    key,
                    version_id,
                    delete_marker,
                    delete_marker_version_id: marker,
                });
            }
            Err(error) => {
                let (code, message) =
                    (Some(error.code().as_str().into()), error.message().map(String::from));
                errors.push(Error { key, version_id, code, message });
            }
        }
    }
    Ok(S3Response::new(DeleteObjectsOutput {
        deleted: Some(deleted),
        errors: Some(errors),
        ..Default::default()
    }))
}
