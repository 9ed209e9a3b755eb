//! Making, listing and revoking tokens.

use dal_core::Contractor;
use jiff::{SignedDuration, Timestamp};
use maud::{Markup, html};
use serde::Deserialize;
use uuid::Uuid;

use super::widgets::{self, more};
use super::{Frame, ROWS, Route, route};
use crate::access::Access::Whole;
use crate::http::{Acting, Form, Id, Part, Query, blank_as_none};
use crate::markup::{Tone, plain, table, time};
use crate::wire::{Answer, Problem};
use crate::{NewToken, Role, Token, TokenOptions, Tokens};

const ROLES: [(Role, &str); 4] = [
    (Role::Read, "reads and lists"),
    (Role::Deposit, "also deposits"),
    (Role::Write, "also stores files and corrects items"),
    (Role::Admin, "may do everything"),
];

pub(super) fn routes() -> Vec<Route> {
    let admin = Whole(Role::Admin);
    vec![
        route("GET /console/tokens", admin, list, "The tokens, and the form for a new one"),
        Route::new("POST /console/tokens", admin, create, "Make a token, and show it once")
            .gives_bytes(200, "text/html"),
        route("GET /console/tokens/{id}", admin, ask_revocation, "The form that revokes a token"),
        route("POST /console/tokens/{id}", admin, revoke, "Revoke a token"),
    ]
}

#[derive(Deserialize)]
struct Place {
    after: Option<Uuid>,
}

async fn list(
    acting: Acting,
    frame: Frame,
    Part(tokens): Part<Tokens>,
    Query(place): Query<Place>,
) -> Answer {
    let newest_first = tokens.tokens().await?.into_iter().rev();
    let shown: Vec<_> = newest_first
        .filter(|token| place.after.is_none_or(|after| token.id < after))
        .take(ROWS)
        .collect();
    let now = acting.store().now();
    let rows = html! { @for token in &shown { tr {
        td.prose { (name(token)) small { "By " (widgets::who(&token.who)) ", " (time(token.created)) } }
        td { (state(token, now)) } td { (powers(token)) }
        td { @match &token.contractor { Some(own) => (own), None => "All" } }
        td { @if token.revoked.is_none() && !token.has_expired(now) {
            a href=(frame.to("tokens", token.id)) { "Revoke" span.unseen { " " (name(token)) } }
        } }
    } } };
    let content = html! {
        h1 { "Tokens" }
        section.card.grid { h2 { "A new token" } (frame.form("/console/tokens", fields())) }
        h2 { "Newest first" }
        (table("Tokens", &["Name", "State", "Role", "Contractor", "Action"], rows))
        (more(shown.get(ROWS - 1).map(|last| last.id), &[]))
    };
    Ok(frame.page("Tokens", content))
}

fn name(token: &Token) -> String {
    token.name.as_ref().map_or(token.id.to_string(), plain)
}

fn state(token: &Token, now: Timestamp) -> Markup {
    match (token.revoked, token.expires) {
        (Some(_), _) => Tone::Neutral.badge("revoked"),
        _ if token.has_expired(now) => Tone::Neutral.badge("expired"),
        (None, end) => {
            html! { (Tone::Good.badge("valid")) @if let Some(end) = end { small { "until " (time(end)) } } }
        }
    }
}

fn powers(token: &Token) -> Markup {
    html! {
        (token.role)
        @if token.role > Role::Read { small { @if token.no_publish { "may not publish" } @else { "may publish" } } }
        @if token.access_key_id.is_some() { small { "S3 key" } }
    }
}

fn fields() -> Markup {
    html! {
        label { "Whose it is" input name="name" required maxlength="100"; }
        label { "Role" select name="role" { @for (role, meaning) in ROLES { option value=(role) { (role) ": " (meaning) } } } }
        label { "Only for the contractor" input name="contractor" placeholder="All" maxlength="100"; }
        label { "Days until it ends" input type="number" name="days" min="1" max="36500" placeholder="Never"; }
        label.check { input type="checkbox" name="publish"; "It may publish items (an admin token always may)" }
        label.check { input type="checkbox" name="s3"; "It is also an S3 key" }
        div.wide.actions { button.primary { "Make the token" } }
    }
}

#[derive(Deserialize)]
struct Wish {
    name: String,
    role: Role,
    #[serde(default, deserialize_with = "blank_as_none")]
    contractor: Option<Contractor>,
    #[serde(default, deserialize_with = "blank_as_none")]
    days: Option<u16>,
    publish: Option<String>,
    s3: Option<String>,
}

async fn create(
    acting: Acting,
    frame: Frame,
    Part(tokens): Part<Tokens>,
    Form(wish): Form<Wish>,
) -> Answer {
    let mut options = TokenOptions::new(wish.role);
    (options.name, options.contractor, options.s3) =
        (Some(wish.name), wish.contractor, wish.s3.is_some());
    options.no_publish = wish.publish.is_none() && wish.role != Role::Admin;
    options.expires = wish
        .days
        .map(|days| acting.store().now() + SignedDuration::from_hours(24 * i64::from(days)));
    let NewToken { info, token, secret_access_key } =
        tokens.acting_as(&acting.caller.who).create_token(options).await?;
    let content = html! {
        (widgets::heading(&frame, ("tokens", "Tokens"), name(&info), html! {}))
        p.notice.warning { "Copy it now, and keep it safe. It is not shown again." }
        dl.facts {
            dt { "Token" } dd { code #secret { (token) } }
            @if let Some((id, secret)) = info.access_key_id.as_ref().zip(secret_access_key) {
                dt { "S3 access key id" } dd { code { (id) } }
                dt { "S3 secret access key" } dd { code { (secret) } }
            }
            dt { "Role" } dd { (powers(&info)) }
        }
    };
    Ok(frame.page("A new token", content))
}

async fn ask_revocation(
    acting: Acting,
    frame: Frame,
    Part(tokens): Part<Tokens>,
    Id(id): Id<Uuid>,
) -> Answer {
    let token = tokens.tokens().await?.into_iter().find(|token| token.id == id);
    let token = token.ok_or_else(|| Problem::not_found(format!("there is no token {id}")))?;
    let content = html! {
        (widgets::heading(&frame, ("tokens", "Tokens"), format_args!("Revoke {}", name(&token)), html! {}))
        dl.facts {
            dt { "Role" } dd { (powers(&token)) }
            dt { "Made" } dd { (time(token.created)) ", by " (widgets::who(&token.who)) }
            dt { "Id" } dd { code { (id) } }
        }
        @if token.caller().who == acting.caller.who { p.notice.warning { "You are signed in with this token." } }
        p { "Whoever uses it is shut out at once. This cannot be undone." }
        (frame.form(format_args!("/console/tokens/{id}"), html! { button.danger { "Revoke" } }))
    };
    Ok(frame.page("Revoke a token", content))
}

async fn revoke(acting: Acting, frame: Frame, Id(id): Id<Uuid>) -> Answer {
    Tokens::new(acting.store()).revoke_token(id).await?;
    Ok(frame.redirect("/console/tokens"))
}
