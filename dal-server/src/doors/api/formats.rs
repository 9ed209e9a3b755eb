//! PRONOM's signature files.

use axum::Json;
use dal_core::ingest::SignatureFile;

use super::Route;
use crate::Role;
use crate::access::Access::Whole;
use crate::http::{Acting, Upload, whole};
use crate::wire::Answer;

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new(
            "POST /v1/formats/signatures",
            Whole(Role::Admin),
            load,
            "Load a PRONOM signature file for DROID, binary or container, gzipped or not",
        )
        .takes_upload("application/octet-stream")
        .gives::<SignatureFile>(200),
    ]
}

async fn load(acting: Acting, mut upload: Upload) -> Answer<Json<SignatureFile>> {
    let file = whole(upload.checked_body(), SignatureFile::MAX_BYTES).await?;
    Ok(Json(acting.ingest()?.load_signatures(file.into()).await?))
}
