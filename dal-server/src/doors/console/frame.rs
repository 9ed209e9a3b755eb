//! What is around every page: its head, its navigation and its headers.

use std::{convert::Infallible, fmt::Display};

use axum::extract::FromRequestParts;
use axum::http::{Method, header, request::Parts};
use axum::response::{Html, IntoResponse, Redirect, Response};
use maud::{DOCTYPE, Markup, html};

use crate::access::Access::{self, Own, Whole};
use crate::access::Session;
use crate::http::Base;
use crate::markup::{plain, sentence};
use crate::wire::Problem;
use crate::{Caller, Role};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
                      connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

const SECTIONS: [(&str, &str, Access); 8] = [
    ("Overview", "/console/overview", Whole(Role::Read)),
    ("Containers", "/console/containers", Whole(Role::Read)),
    ("Objects", "/console/objects", Own(Role::Read)),
    ("Items", "/console/items", Own(Role::Read)),
    ("Published", "/console/published", Own(Role::Read)),
    ("Deposits", "/console/deposits", Own(Role::Read)),
    ("Jobs", "/console/jobs", Whole(Role::Write)),
    ("Tokens", "/console/tokens", Whole(Role::Admin)),
];

/// What a page needs to know of its request.
pub(super) struct Frame {
    base: String,
    /// From the router's root, with its query. `None` unless it can be asked for again.
    here: Option<String>,
    caller: Option<Caller>,
    pub(super) session: Option<Session>,
}

impl<S: Sync> FromRequestParts<S> for Frame {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(Self::of(parts))
    }
}

impl Frame {
    pub(super) fn of(parts: &Parts) -> Self {
        let here = parts.uri.path_and_query().filter(|_| parts.method == Method::GET);
        let (caller, session) = (parts.extensions.get().cloned(), parts.extensions.get().cloned());
        Self { base: Base::of(parts).0, here: here.map(ToString::to_string), caller, session }
    }

    /// `path` starts at the router's root.
    pub(super) fn href(&self, path: impl Display) -> String {
        format!("{}{path}", self.base)
    }

    /// The page of one thing in a section.
    pub(super) fn to(&self, section: &str, id: impl Display) -> String {
        self.href(format_args!("/console/{section}/{id}"))
    }

    pub(super) fn redirect(&self, path: impl Display) -> Response {
        Redirect::to(&self.href(path)).into_response()
    }

    pub(super) fn may(&self, access: Access) -> bool {
        self.caller.as_ref().is_some_and(|caller| access.admit(caller).is_ok())
    }

    pub(super) fn csrf(&self) -> &str {
        self.session.as_ref().map_or("", |session| &session.csrf)
    }

    /// A form that changes something.
    pub(super) fn form(&self, path: impl Display, fields: Markup) -> Markup {
        html! { form method="post" action=(self.href(path)) { input type="hidden" name="csrf" value=(self.csrf()); (fields) } }
    }

    pub(super) fn page(&self, title: impl Display, content: Markup) -> Response {
        let asset = |file| self.to("assets", file);
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (plain(title)) " · DAL" }
                    link rel="icon" href=(asset("icon.svg"));
                    link rel="stylesheet" href=(asset("text.css"));
                    link rel="stylesheet" href=(asset("console.css"));
                    script type="module" src=(asset("console.js")) {}
                }
                body {
                    a.skip href="#content" { "Skip to the content" }
                    header { div.bar {
                        a.brand href=(self.href("/console/overview")) { img src=(asset("icon.svg")) alt="" width="24" height="24"; "DAL" }
                        @if let Some(caller) = &self.caller { (self.navigation(caller)) }
                    } }
                    main #content tabindex="-1" { (content) }
                }
            }
        };
        let headers = [
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::CACHE_CONTROL, "no-store"),
            (header::REFERRER_POLICY, "same-origin"),
        ];
        (headers, Html(page.0)).into_response()
    }

    fn navigation(&self, caller: &Caller) -> Markup {
        let here = self.here.as_deref().map(|here| if here == "/" { SECTIONS[0].1 } else { here });
        html! {
            nav aria-label="Sections" { @for (name, path, access) in SECTIONS { @if self.may(access) {
                a href=(self.href(path)) aria-current=[here.is_some_and(|here| here.starts_with(path)).then_some("page")] { (name) }
            } } }
            div.who {
                @if let Some(session) = self.session.as_ref().filter(|session| session.groups.len() > 1) {
                    (self.form("/console/group", html! {
                        select name="group" aria-label="Your group" { @for group in &session.groups { option value=(group) { (plain(group)) } } }
                        button.quiet { "Switch" }
                    }))
                }
                span title=(plain(&caller.who)) {
                    @if self.session.as_ref().is_some_and(|session| !session.groups.is_empty()) { (plain(caller.who.split(['<', '(']).next().unwrap_or_default())) " · " }
                    @if let Some(contractor) = &caller.contractor { (contractor) " · " } (caller.role) }
                @if self.session.is_some() { (self.form("/console/sign-out", html! { button.quiet { "Sign out" } })) }
            }
        }
    }

    /// Where to come back to after signing in. It is empty if that is nowhere.
    pub(super) fn here(&self) -> &str {
        self.here.as_deref().unwrap_or_default()
    }

    pub(super) fn refusal(&self, problem: &Problem) -> Response {
        let content = html! {
            h1 { (problem.title) }
            p.notice.bad role="alert" { (sentence(&problem.detail)) }
            p { a href=(self.href("/console/overview")) { "Back to the start" } }
        };
        self.page(&problem.title, content)
    }
}
