//! The overview: is everything safe, and if not, what to do.

use dal_core::ingest::DepositStatus;
use dal_core::{Health, ListOptions, Result, Status, TierStatus};
use futures::{StreamExt, TryStreamExt};
use maud::{Markup, html};

use super::charts::Charts;
use super::formats::{self, Census};
use super::{Frame, ROWS, Route, jobs, objects, route, widgets};
use crate::Role;
use crate::access::Access::Own;
use crate::http::{Acting, Part};
use crate::markup::{Tone, count, counted, plain, sentence, size, table, time};
use crate::wire::Answer;

/// The most files of each kind on this page.
const LISTED: usize = 20;

pub(super) fn routes() -> Vec<Route> {
    vec![
        route("GET /", Own(Role::Read), overview, "The web console").gives_nothing(303),
        route(
            "GET /console/overview",
            Own(Role::Read),
            overview,
            "The console's overview, at an address that also works under a path prefix",
        )
        .gives_nothing(303),
    ]
}

async fn overview(acting: Acting, frame: Frame, Part(census): Part<Census>) -> Answer {
    if acting.caller.contractor.is_some() {
        return Ok(frame.redirect("/console/deposits"));
    }
    let status = acting.store().status().await?;
    let charts = Charts::gather(acting.store(), &status).await?;
    let lost = acting.repository.losses();
    let lost: Vec<_> = lost.take(LISTED.min(status.lost_objects as usize)).try_collect().await?;
    let content = html! {
        (verdict(&frame, &status))
        (widgets::lost_files(&frame, &lost))
        @if status.lost_objects > lost.len() as u64 {
            p { a href=(frame.href("/console/objects?health=lost")) { "See all " (count(status.lost_objects)) } }
        }
        (needing_attention(&acting, &frame, &status).await?)
        (holdings(&status))
        h2 { "Tiers" }
        (tiers(&status.tiers))
        div.pair {
            section.card { h2 { "Growth" } (charts.growth()) }
            section.card { h2 { "Age of the last check" } (charts.ages()) }
        }
        (formats::for_overview(&acting, &frame, &census, &status).await?)
        @if status.nodes.len() > 1 { (nodes(&status)) }
        h2 { "Evidence for an auditor" }
        div.actions { @for (format, name) in [("html", "Report"), ("csv", "Inventory as CSV"), ("premis", "Events as PREMIS")] {
            a.button href=(frame.href(format_args!("/v1/report?format={format}"))) { (name) }
        } }
    };
    Ok(frame.page("Overview", content))
}

/// The first files that are at risk, and the newest deposits that have failed.
async fn needing_attention(acting: &Acting, frame: &Frame, status: &Status) -> Result<Markup> {
    let (mut at_risk, mut failed) = (Vec::new(), Vec::new());
    if status.at_risk_objects > 0 {
        let mut options = ListOptions::prefix("");
        (options.health, options.limit) = (Some(Health::AtRisk), LISTED);
        at_risk = acting.repository.list_page(options).await?.objects;
    }
    if let Ok(ingest) = acting.ingest() {
        failed = ingest.deposits(None, None).take(ROWS).try_collect().await?;
        failed.retain(|deposit| deposit.status == DepositStatus::Failed);
    }
    Ok(html! {
        @if !at_risk.is_empty() { h2 { "Files at risk" } (objects::rows(acting, frame, &[], &at_risk).await?) }
        @if !failed.is_empty() {
            h2 { "Recent deposits that failed" }
            (table("Failed deposits", &["Name", "Why"], html! { @for deposit in failed.iter().take(LISTED) { tr {
                td.prose { a href=(frame.to("deposits", deposit.id)) { (plain(&deposit.name)) } }
                td.prose { (sentence(deposit.error.as_deref().unwrap_or_default())) }
            } } }))
        }
    })
}

fn verdict(frame: &Frame, status: &Status) -> Markup {
    let sum = |of: fn(&TierStatus) -> u64| status.tiers.iter().map(of).sum::<u64>();
    let (damaged, waiting) = (sum(|tier| tier.damaged), status.unpreserved_objects);
    let (lost, at_risk) = (status.open_losses(), status.at_risk_objects);
    let are = |number| if number == 1 { "is" } else { "are" };
    let (tone, headline) = match () {
        _ if lost > 0 => (Tone::Bad, format!("{} {} lost", counted(lost, "object"), are(lost))),
        _ if at_risk > 0 => {
            (Tone::Bad, format!("{} {} at risk", counted(at_risk, "object"), are(at_risk)))
        }
        _ if damaged > 0 => {
            (Tone::Bad, format!("{} {} damaged", counted(damaged, "copy"), are(damaged)))
        }
        _ if status.tiers.iter().any(|tier| !tier.reachable) => {
            (Tone::Bad, "A tier cannot be reached".into())
        }
        _ if waiting > 0 => (
            Tone::Warning,
            format!("{} {} not preserved yet", counted(waiting, "object"), are(waiting)),
        ),
        _ if !status.warnings.is_empty() => {
            (Tone::Warning, "No damage is known, but something needs attention".into())
        }
        _ if status.objects == 0 => (Tone::Neutral, "Nothing is stored yet".into()),
        _ if status.accepted_losses > 0 => (
            Tone::Neutral,
            format!(
                "Everything is safe, except for {} whose loss was accepted",
                counted(status.accepted_losses, "object")
            ),
        ),
        _ => (Tone::Good, "Everything is safe".into()),
    };
    html! { section class={ "verdict " (tone.class()) } {
        h1 { (headline) }
        @if tone == Tone::Good { p { "Every object has a verified copy on each tier, and no check is overdue." } }
        @if tone == Tone::Neutral && status.objects == 0 { p { a href=(frame.href("/console/deposits")) { "Make a deposit" } ", or run " code { "dal put" } "." } }
        ul {
            @if waiting > 0 { li { "Staging holds the only copy of " (size(status.unpreserved_bytes)) " until the next preserve." } }
            @for warning in &status.warnings { li { (sentence(warning)) } }
        }
        div.actions {
            @if sum(|tier| tier.damaged + tier.lacking + tier.pending_deletions) + lost > 0 { (jobs::button(frame, "repair", "Repair now", None)) }
            @if waiting > 0 { (jobs::button(frame, "preserve", "Preserve now", None)) }
            @if sum(|tier| tier.due) > 0 { (jobs::button(frame, "audit", "Audit what is due", None)) }
            @if at_risk > 0 { a.button href=(frame.href("/console/objects?health=at_risk")) { "See the objects at risk" } }
            @if damaged > 0 { a.button href=(frame.href("/console/containers?show=attention")) { "See the containers" } }
        }
    } }
}

fn holdings(status: &Status) -> Markup {
    html! { dl.figures {
        div { dt { "Objects" } dd { (count(status.objects)) } }
        div { dt { "Holdings" } dd { (size(status.bytes)) } }
        div { dt { "Containers" } dd { (count(status.containers)) } }
        div { dt { "Not yet preserved" } dd { (size(status.unpreserved_bytes)) } }
        div { dt { "At risk" } dd { (count(status.at_risk_objects)) } }
        div { dt { "Lost" } dd { (count(status.lost_objects)) } }
    } }
}

fn tiers(tiers: &[TierStatus]) -> Markup {
    let state = |tier: &TierStatus| match tier {
        TierStatus { reachable: false, .. } => Tone::Bad.badge("unreachable"),
        TierStatus { damaged: 1.., .. } => {
            Tone::Bad.badge(format!("{} damaged", count(tier.damaged)))
        }
        TierStatus { lacking: 1.., .. } => {
            Tone::Warning.badge(format!("lacks {}", count(tier.lacking)))
        }
        TierStatus { due: 1.., .. } => Tone::Warning.badge(format!("{} due", count(tier.due))),
        _ => Tone::Good.badge("ok"),
    };
    table(
        "Tiers",
        &["Tier", "State", "Role", "Where", ">Good copies", ">Size", "Oldest check"],
        html! {
            @for tier in tiers { tr {
                th scope="row" { (tier.name) } td { (state(tier)) } td { (tier.role) }
                td.prose title=(plain(&tier.location)) {
                    @let stated: Vec<_> = tier.site.iter().chain(&tier.media).map(plain).collect();
                    @if stated.is_empty() { (plain(&tier.location)) } @else { (stated.join(", ")) }
                    @if let Some(words) = tier.protection_in_words() { br; span.muted { (plain(&words)) } }
                }
                td.number { (count(tier.copies)) } td.number { (size(tier.bytes)) }
                td { @if let Some(oldest) = tier.oldest_check { (time(oldest)) } }
            } }
        },
    )
}

fn nodes(status: &Status) -> Markup {
    html! {
        h2 { "Nodes" }
        (table("Nodes", &["Node", "Address", "Last seen", ">Not yet preserved"], html! { @for node in &status.nodes { tr {
            td { code { (node.id) } } td { (plain(node.url.as_deref().unwrap_or_default())) }
            td { @if let Some(seen) = node.seen { (time(seen)) } } td.number { (size(node.unpreserved_bytes)) }
        } } }))
    }
}
