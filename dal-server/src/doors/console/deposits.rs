//! Making deposits, and following them.

use dal_core::ingest::{DepositId, DepositInfo, DepositStatus, Transfer};
use dal_core::operations::RetryDeposit;
use dal_core::{Contractor, Health};
use futures::{StreamExt, TryStreamExt};
use maud::{Markup, html};
use serde::Deserialize;

use super::search::Search;
use super::widgets::{self, empty, live, more, timeline};
use super::{Frame, ROWS, Route, route};
use crate::access::Access::Own;
use crate::client::Peers;
use crate::http::{Acting, Form, Id, Part, Query, to_its_end};
use crate::markup::{Tone, health, plain, sentence, size, table, time};
use crate::wire::headers::encoded;
use crate::wire::{Answer, tus};
use crate::{Caller, Role};

pub(super) fn routes() -> Vec<Route> {
    let (read, deposit) = (Own(Role::Read), Own(Role::Deposit));
    vec![
        route("GET /console/deposits", read, list, "The deposits, and the form for a new one"),
        route("GET /console/deposits/{id}", read, follow, "A deposit's page"),
        route("POST /console/deposits/{id}/retry", deposit, retry, "Start a failed deposit again"),
        route("POST /console/transfers", deposit, submit, "Mark a transfer as finished"),
    ]
}

fn status(deposit: &DepositInfo) -> Markup {
    let tone = match (deposit.status, deposit.health) {
        (DepositStatus::Archived, Some(Health::Safe)) => Tone::Good,
        (DepositStatus::Failed, _) => Tone::Bad,
        _ => Tone::Neutral,
    };
    tone.badge(deposit.status)
}

async fn list(acting: Acting, frame: Frame, Query(Search { after, .. }): Query<Search>) -> Answer {
    let (ingest, own) = (acting.ingest()?, acting.caller.contractor.as_ref());
    let mut deposits: Vec<_> =
        ingest.deposits(own.cloned(), after.parse().ok()).take(ROWS).try_collect().await?;
    for deposit in deposits.iter_mut().filter(|deposit| deposit.status == DepositStatus::Archived) {
        *deposit = ingest.deposit_info(deposit.id).await?;
    }
    let rows = html! { @for deposit in &deposits { tr {
        td.prose { a href=(frame.to("deposits", deposit.id)) { (plain(&deposit.name)) } } td { (status(deposit)) }
        td { @if let Some(own) = deposit.health { (health(own)) } }
        td { (deposit.contractor) } td.number { (deposit.size.map(size).unwrap_or_default()) } td { (time(deposit.received)) }
    } } };
    let content = html! {
        h1 { "Deposits" }
        @if frame.may(Own(Role::Deposit)) && after.is_empty() {
            (upload_form(&frame, &acting.caller, &if own.is_some() { Vec::new() } else { ingest.contractors().await? }))
            (transfers(&frame, &ingest.transfers(own).await?))
        }
        h2 { "Newest first" }
        (live(!deposits.iter().all(DepositInfo::is_completed), match deposits.is_empty() {
            true => empty("There are no deposits here."),
            false => table("Deposits", &["Name", "Status", "Health", "Contractor", ">Size", "Received"], rows),
        }))
        (more(deposits.get(ROWS - 1).map(|last| last.id), &[]))
    };
    Ok(frame.page("Deposits", content))
}

/// The script sends it, as an upload that resumes.
fn upload_form(frame: &Frame, caller: &Caller, known: &[Contractor]) -> Markup {
    html! { section.card.grid {
        h2 { "Upload" }
        form #upload action=(frame.href("/v1/deposits")) data-tus=(frame.href(tus::PATH)) data-csrf=(frame.csrf()) data-then=(frame.to("deposits", "")) {
            div.wide.drop {
                p { "Drop files or a folder here, or choose them. A zip or a tar is unpacked if it is the only file that you upload." }
                div.fields {
                    label { "Files" input type="file" name="file" multiple; }
                    label { "Or a folder" input type="file" name="folder" webkitdirectory; }
                }
                p #chosen aria-live="polite" {}
            }
            label { "Title" input name="title" maxlength="1000"; }
            label { "Item name" input name="name" placeholder="Same as the file or folder" maxlength="255"; }
            @if caller.contractor.is_none() {
                label { "Contractor" input name="contractor" placeholder="default" list="contractors" maxlength="100"; }
                datalist #contractors { @for contractor in known { option value=(contractor) {} } }
            }
            @if !caller.no_publish { label { "Publish" select name="publish" {
                option value="" { "As any premis.xml says" }
                option value="institution" { "For the institution" }
                option value="public,institution" { "For everyone" }
                option value="none" { "For nobody" }
            } } }
            label { "If the item exists" select name="new" {
                option value="true" { "Refuse the deposit" }
                option value="" { "Add a package to it" }
            } }
            label { "Character set of old file names" input name="encoding" placeholder="Such as cp850" maxlength="40"; }
            div.wide.actions { button.primary { "Deposit" } progress aria-label="Upload" hidden {} output aria-live="polite" {} }
            p.wide.muted { "The contractor is the institution that an item belongs to. "
                "Only a new item can be published from here. What you add to an existing item stays unpublished until you publish it from the item's page. "
                "If an upload is cut off, choose the same files again, and it goes on from there." }
            noscript { p.notice.warning { "Uploading needs JavaScript." } }
        }
    } }
}

fn transfers(frame: &Frame, transfers: &[Transfer]) -> Markup {
    let finish = |transfer: &Transfer| {
        html! {
            input type="hidden" name="contractor" value=(transfer.contractor);
            // A browser would change the line ends in a name.
            input type="hidden" name="file" value=(encoded(transfer.file.as_str()));
            button { "Mark as finished" }
        }
    };
    html! { @if !transfers.is_empty() {
        h2 { "In the user area" }
        (table("Transfers", &["Name", "Contractor", ">Size", "Changed", "When it has fully arrived"], html! { @for transfer in transfers.iter().take(10 * ROWS) { tr {
            td.prose { (plain(transfer.file.as_str())) } td { (transfer.contractor) }
            td.number { (transfer.size.map_or("folder".into(), size)) }
            td { @if let Some(modified) = transfer.modified { (time(modified)) } }
            td { (frame.form("/console/transfers", finish(transfer))) }
        } } }))
    } }
}

#[derive(Deserialize)]
struct Finished {
    contractor: Contractor,
    file: String,
}

async fn submit(
    acting: Acting,
    frame: Frame,
    Form(Finished { contractor, file }): Form<Finished>,
) -> Answer {
    let file = percent_encoding::percent_decode_str(&file).decode_utf8_lossy().parse()?;
    let deposit = acting.submit_transfer(contractor, file).await?;
    Ok(frame.redirect(format_args!("/console/deposits/{}", deposit.id)))
}

async fn retry(
    acting: Acting,
    Part(peers): Part<Peers>,
    frame: Frame,
    Id(id): Id<DepositId>,
) -> Answer {
    let Acting { caller, repository } = acting;
    match to_its_end(async move { repository.run(RetryDeposit::new(id)).await }).await {
        // Another node's work area has it.
        Err(error) if let Some(node) = error.node() => {
            peers.client(node, &caller).await?.retry_deposit(id).await?
        }
        outcome => outcome?,
    };
    Ok(frame.redirect(format_args!("/console/deposits/{id}")))
}

async fn follow(acting: Acting, frame: Frame, Id(id): Id<DepositId>) -> Answer {
    let (deposit, ingest) = (acting.repository.deposit_info(id).await?, acting.ingest()?);
    let actions = html! {
        @if deposit.error.is_some() && frame.may(Own(Role::Deposit)) {
            (frame.form(format_args!("/console/deposits/{id}/retry"), html! { button.primary { "Retry" } }))
        }
        @if let Some(item) = deposit.item {
            a.button href=(frame.to("items", item)) { "Open the item" }
            a.button.primary href=(frame.href(format_args!("/v1/items/{item}/dip"))) { "Download DIP" }
        }
    };
    let steps = deposit
        .steps
        .iter()
        .map(|step| (step.time, Tone::Good, html! { (plain(&step.service)) }, step.detail.clone()));
    let to_come = ingest
        .services()
        .map(|(name, _)| name)
        .filter(|name| deposit.steps.iter().all(|step| step.service != *name));
    let to_come: Vec<_> = to_come.filter(|_| deposit.status != DepositStatus::Archived).collect();
    let content = html! {
        (widgets::heading(&frame, ("deposits", "Deposits"), &deposit.name, actions))
        @if let Some(error) = &deposit.error {
            p.notice.bad role="alert" { strong { @if deposit.is_completed() { "It failed. " } @else { "It did not finish, and can be retried. " } } (sentence(error)) }
        }
        @for warning in &deposit.warnings { p.notice.warning { (sentence(warning)) } }
        dl.facts {
            dt { "Status" } dd #status { (status(&deposit)) }
            @if let Some(own) = deposit.health { (widgets::health(own)) }
            dt { "Contractor" } dd { (deposit.contractor) }
            dt { "File" } dd { (plain(deposit.file_name.as_str())) @if let Some(bytes) = deposit.size { ", " (size(bytes)) } }
            dt { "Received" } dd { (time(deposit.received)) ", from " (widgets::who(&deposit.who)) }
            @if let Some(aip) = &deposit.aip { dt { "Package" } dd { code { (aip) } } }
        }
        h2 { "Steps" }
        (timeline(steps.collect()))
        @if !to_come.is_empty() { p.muted { @if deposit.is_completed() { "Not done: " } @else { "To come: " } (plain(to_come.join(", "))) "." } }
    };
    Ok(frame.page(&deposit.name, live(!deposit.is_completed(), content)))
}
