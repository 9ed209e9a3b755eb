//! The sign-in page, signing in with a token, changing one's group, and signing out.

use std::sync::Arc;

use axum::http::{StatusCode, header::SET_COOKIE};
use axum::response::{IntoResponse, Response};
use dal_core::Digest;
use maud::html;
use serde::Deserialize;

use super::{Frame, Institution, Route, route};
use crate::access::Access::{Anyone, Own};
use crate::access::{Holder, Sessions};
use crate::http::{Form, Part, Root};
use crate::markup::sentence;
use crate::wire::Answer;
use crate::wire::headers::encoded;
use crate::{Role, Tokens};

const PATH: &str = "/console/sign-in";
pub(super) const START: &str = "/console/overview";

/// `next` itself, if it is a page of this console.
pub(super) fn own_page(next: &str) -> Option<&str> {
    let is_plain = next.len() <= 2000 && next.bytes().all(|byte| byte.is_ascii_graphic());
    (next == "/" || next.starts_with("/console/") && is_plain).then_some(if next == "/" {
        START
    } else {
        next
    })
}

pub(super) fn routes() -> Vec<Route> {
    vec![
        route(
            "GET /console/sign-in",
            Anyone,
            async |frame: Frame, Part(institution): Part<Institution>| {
                page(&frame, institution.is_there(), "", "")
            },
            "The sign-in page",
        ),
        route("POST /console/sign-in", Anyone, sign_in, "Exchange a token for a session"),
        route(
            "POST /console/group",
            Own(Role::Read),
            choose_group,
            "Act in another of one's groups",
        ),
        route("POST /console/sign-out", Own(Role::Read), sign_out, "End the session"),
    ]
}

/// `next` is where to go afterwards, and `fault` why the last try failed.
pub(super) fn page(frame: &Frame, has_institution: bool, next: &str, fault: &str) -> Response {
    let fields = html! {
        input type="hidden" name="next" value=(next);
        label { "Token" input type="password" name="token" autocomplete="current-password" required autofocus[!has_institution]; }
        button.primary[!has_institution] { "Sign in" }
    };
    let content = html! { section.card.sign-in {
        h1 { "Sign in" }
        @if !fault.is_empty() { p.notice.bad role="alert" { (sentence(fault)) } }
        @if has_institution {
            @let start = format!("/console/oidc/start?next={}", encoded(own_page(next).unwrap_or(START)));
            p { a.button.primary href=(frame.href(start)) { "Sign in through your institution" } }
        }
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
    Part(institution): Part<Institution>,
    frame: Frame,
    Root(root): Root,
    Form(fields): Form<Fields>,
) -> Answer {
    let token = Digest::of(fields.token.trim());
    let next = own_page(&fields.next).unwrap_or(START);
    match tokens.holder(token).await {
        Ok(_) => Ok((
            [(SET_COOKIE, sessions.begin(Holder::Token(token), &root).await?)],
            frame.redirect(next),
        )
            .into_response()),
        Err(problem) if problem.status() == StatusCode::UNAUTHORIZED => Ok((
            StatusCode::BAD_REQUEST,
            page(&frame, institution.is_there(), next, &problem.detail),
        )
            .into_response()),
        Err(problem) => Err(problem),
    }
}

#[derive(Deserialize)]
struct Choice {
    group: String,
}

async fn choose_group(
    Part(sessions): Part<Arc<Sessions>>,
    frame: Frame,
    Form(choice): Form<Choice>,
) -> Answer {
    if let Some(session) = &frame.session {
        sessions.choose(session, &choice.group).await?;
    }
    Ok(frame.redirect(START))
}

async fn sign_out(Part(sessions): Part<Arc<Sessions>>, frame: Frame, Root(root): Root) -> Answer {
    let mut response = frame.redirect(PATH);
    if let Some(session) = &frame.session {
        response.headers_mut().insert(SET_COOKIE, sessions.end(session, &root).await?);
    }
    Ok(response)
}
