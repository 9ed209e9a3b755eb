//! A way in: its routes, its kind of credentials, and its form of errors.

use std::sync::Arc;

use axum::http::request::Parts;
use axum::response::Response;
use axum::routing::MethodRouter;

use super::route::{Description, Route};
use crate::wire::Problem;

pub(crate) struct Door {
    pub(crate) manners: &'static Manners,
    pub(crate) routes: Vec<(Description, MethodRouter)>,
}

impl Door {
    /// Its handlers can reach `parts`, and nothing else.
    pub(crate) fn new<D: Send + Sync + 'static>(
        manners: &'static Manners,
        parts: D,
        routes: impl IntoIterator<Item = Route<D>>,
    ) -> Self {
        let parts = Arc::new(parts);
        let bind = |route: Route<D>| (route.description, route.handler.with_state(parts.clone()));
        Self { manners, routes: routes.into_iter().map(bind).collect() }
    }
}

/// How one door differs from the others.
pub(crate) struct Manners {
    /// What its paths start with, such as `sword`, so that it refuses an unknown one in its own form.
    pub(crate) roots: &'static [&'static str],
    pub(crate) credentials: Credentials,
    /// The media type of its errors.
    pub(crate) error_type: &'static str,
    /// Notes what an error needs of a request, before a handler takes that.
    pub(crate) refusal: fn(&Parts) -> Refusal,
}

/// What a door takes besides a bearer token.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Credentials {
    /// A session's cookie, with its proof in a header.
    CookieFromScript,
    /// A session's cookie, with its proof in a header or in the form.
    CookieFromPage,
    /// A token as the password.
    Password,
}

/// Puts a problem in the form that a door's clients read.
pub(crate) struct Refusal(Option<Render>);

type Render = Box<dyn FnOnce(&Problem) -> Response + Send>;

impl Refusal {
    /// The problem document itself.
    pub(crate) const AS_IT_IS: Self = Self(None);

    pub(crate) fn new(render: impl FnOnce(&Problem) -> Response + Send + 'static) -> Self {
        Self(Some(Box::new(render)))
    }

    /// Any answer but a problem document stays as it is.
    pub(crate) fn dress(self, mut response: Response) -> Response {
        let (Some(render), Some(problem)) = (self.0, response.extensions_mut().remove()) else {
            return response;
        };
        let (dressed, body) = render(&problem).into_parts();
        response.headers_mut().extend(dressed.headers);
        response.map(|_| body)
    }
}
