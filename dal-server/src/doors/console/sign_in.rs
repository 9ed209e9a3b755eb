//! Signing in with a token, and out.

use std::sync::Arc;

use axum::http::{StatusCode, header::SET_COOKIE};
use axum::response::{IntoResponse, Response};
use dal_core::Digest;
use maud::html;
use serde::Deserialize;

use super::{Frame, Route, route};
use crate::access::Access::{Anyone, Own};
use crate::access::Sessions;
use crate::http::{Form, Part, Root};
use crate::markup::sentence;
use crate::wire::Answer;
use crate::{Role, Tokens};

const PATH: &str = "/console/sign-in";

pub(super) fn routes() -> Vec<Route> {
    vec![
        route(
            "GET /console/sign-in",
            Anyone,
            async |frame: Frame| page(&frame, "", ""),
            "The sign-in page",
        ),
        route("POST /console/sign-in", Anyone, sign_in, "Exchange a token for a session"),
        route("POST /console/sign-out", Own(Role::Read), sign_out, "End the session"),
    ]
}

/// `next` is where to go afterwards, and `fault` why the last try failed.
pub(super) fn page(frame: &Frame, next: &str, fault: &str) -> Response {
    let fields = html! {
        input type="hidden" name="next" value=(next);
        label { "Token" input type="password" name="token" autocomplete="current-password" required autofocus; }
        button.primary { "Sign in" }
    };
    let content = html! { section.card.sign-in {
        h1 { "Sign in" }
        @if !fault.is_empty() { p.notice.bad role="alert" { (sentence(fault)) } }
        (frame.form(PATH, fields))
        p.muted { "The first token is in the file " code { "admin.token" } " in the store. Make others with " code { "dal token create" } "." }
    } };
    frame.page("Sign in", content)
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Fields {
    token: String,
    next: String,
}

async fn sign_in(
    Part(tokens): Part<Tokens>,
    Part(sessions): Part<Arc<Sessions>>,
    frame: Frame,
    Root(root): Root,
    Form(fields): Form<Fields>,
) -> Answer {
    let token = Digest::of(fields.token.trim());
    let is_ours = fields.next.starts_with("/console/")
        && fields.next.bytes().all(|byte| byte.is_ascii_graphic());
    let next = if is_ours { &fields.next } else { "/console/overview" };
    match tokens.holder(token).await {
        Ok(_) => Ok(([(SET_COOKIE, sessions.begin(token, &root).await?)], frame.redirect(next))
            .into_response()),
        Err(problem) if problem.status() == StatusCode::UNAUTHORIZED => {
            Ok((StatusCode::BAD_REQUEST, page(&frame, next, &problem.detail)).into_response())
        }
        Err(problem) => Err(problem),
    }
}

async fn sign_out(Part(sessions): Part<Arc<Sessions>>, frame: Frame, Root(root): Root) -> Answer {
    let mut response = frame.redirect(PATH);
    if let Some(session) = &frame.session {
        response.headers_mut().insert(SET_COOKIE, sessions.end(session, &root).await?);
    }
    Ok(response)
}
