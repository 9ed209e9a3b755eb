//! Originals, which lost objects are healed from.

use axum::http::StatusCode;

use super::Route;
use crate::Role;
use crate::access::Access::Whole;
use crate::http::{Acting, Upload};
use crate::wire::{Answer, Problem};

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new(
            "POST /v1/originals",
            Whole(Role::Admin),
            supply,
            "Upload a lost object's original for the next repair, with its length and SHA-256",
        )
        .takes_upload("application/octet-stream")
        .gives_nothing(204),
    ]
}

async fn supply(acting: Acting, upload: Upload) -> Answer<StatusCode> {
    let Upload { body, size: Some(size), sha256: Some(sha256), slot: _slot, .. } = upload else {
        return Err(Problem::bad_request("an original needs a Content-Length and a Repr-Digest"));
    };
    acting.store().supply_original(body, size, sha256).await?;
    Ok(StatusCode::NO_CONTENT)
}
