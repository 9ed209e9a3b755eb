//! What takes the place of `institution.rs` in a build without the feature `oidc`.

use dal_core::Result;

use super::Route;
use crate::{OidcSettings, invalid};

#[derive(Clone)]
pub(crate) struct Institution;

impl Institution {
    pub(crate) fn new(settings: Option<OidcSettings>) -> Result<Self> {
        match settings {
            Some(_) => Err(invalid("[server.oidc] needs a build with the feature \"oidc\"")),
            None => Ok(Self),
        }
    }

    pub(super) fn is_there(&self) -> bool {
        false
    }
}

pub(super) fn routes() -> Vec<Route> {
    Vec::new()
}
