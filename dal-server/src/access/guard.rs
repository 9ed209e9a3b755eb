//! The check that stands before every route.

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{StatusCode, request::Parts};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::credentials::{authenticate, require_intent};
use super::{Caller, Door, Role};
use crate::doors::console::Frame;
use crate::server::App;
use crate::wire::{Answer, Problem};

/// Who may use a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Anyone,
    /// This role or a higher. The handler keeps a contractor's token to that contractor's holdings.
    Own(Role),
    /// This role or a higher, and bound to no contractor.
    Whole(Role),
}

impl Access {
    pub(crate) fn admit(self, caller: &Caller) -> Answer<()> {
        match self {
            Self::Own(role) | Self::Whole(role) if caller.role < role => Err(Problem::forbidden(
                format!("this needs the role {role}, and the token has {}", caller.role),
            )),
            Self::Whole(_) if caller.contractor.is_some() => Err(Problem::forbidden(
                "this concerns the whole store, and the token is bound to a contractor",
            )),
            _ => Ok(()),
        }
    }
}

pub(crate) async fn guard(
    State((app, access, route)): State<(App, Access, &'static str)>,
    request: Request,
    next: Next,
) -> Response {
    let (door, (mut parts, mut body)) = (Door::of(route), request.into_parts());
    let admitted = admit(&app, access, door, &mut parts, &mut body).await;
    let (method, frame) =
        (parts.method.clone(), (door == Door::Console).then(|| Frame::of(&parts)));
    let response = match admitted {
        Ok(()) => next.run(Request::from_parts(parts, body)).await,
        Err(problem) => {
            door.hear_out(&parts.headers, body).await;
            problem.into_response()
        }
    };
    if response.status() == StatusCode::INSUFFICIENT_STORAGE {
        app.staging_full.notify_one();
    }
    app.metrics.count_request(&method, route, response.status());
    door.dress(frame.as_ref(), response)
}

/// Leaves the [`Caller`] among the request's extensions.
async fn admit(
    app: &App,
    access: Access,
    door: Door,
    parts: &mut Parts,
    body: &mut Body,
) -> Answer<()> {
    if access != Access::Anyone {
        let caller = authenticate(app, door, parts).await?;
        let admitted = access.admit(&caller);
        parts.extensions.insert(caller);
        admitted?;
    }
    require_intent(app, parts, body).await
}
