//! Starting an audit, a repair or a preserve, and watching it.

use std::sync::Arc;

use dal_core::operations::{Preserve, Repair};
use dal_core::{AuditOptions, CheckResult, ContainerId, Finding, Result};
use maud::{Markup, html};
use serde::Deserialize;
use uuid::Uuid;

use super::job_words::{outcome, purpose};
use super::widgets::{self, empty, live};
use super::{Frame, ROWS, Route, route};
use crate::Role;
use crate::access::Access::Whole;
use crate::background::jobs::{Jobs, Task};
use crate::http::{Acting, Form, Id, Part, blank_as_none};
use crate::markup::{Tone, count, plain, sentence, size, table, time};
use crate::wire::jobs::{Job, JobState, Line};
use crate::wire::{Answer, Problem};

/// What the console can start: each kind, its button, and what it does.
const KINDS: [(&str, &str, &str); 4] = [
    ("preserve", "Preserve", "Copies what is in staging to every tier, and reads each copy back."),
    ("audit", "Audit what is due", "Reads the copies whose check is due. It changes none."),
    (
        "audit-all",
        "Audit everything",
        "Reads every copy, up to any limit on reading that a tier has.",
    ),
    ("repair", "Repair", "Heals damaged and missing copies from good ones."),
];

/// The totals that are shown, by their fields in a job's result.
const TOTALS: [(&str, &str); 9] = [
    ("ok", "Good copies"),
    ("damaged", "Damaged copies"),
    ("incomplete", "Unreachable or offline"),
    ("postponed", "Left for a later run"),
    ("unknown", "Unknown containers"),
    ("containers", "Containers"),
    ("objects", "Objects"),
    ("waiting", "Waiting for a transaction"),
    ("bytes", "Size"),
];

pub(super) fn routes() -> Vec<Route> {
    let write = Whole(Role::Write);
    vec![
        route("GET /console/jobs", write, list, "The jobs, and the forms that start one"),
        route("POST /console/jobs", write, start, "Start a job"),
        route("GET /console/jobs/{id}", write, watch, "A job's page"),
    ]
}

fn task(kind: &str, container: Option<ContainerId>) -> Option<Task> {
    let mut audit = AuditOptions::default();
    (audit.all, audit.container) = (kind == "audit-all", container);
    match kind {
        "preserve" => Some(Preserve::new().into()),
        "audit" | "audit-all" => Some(audit.into()),
        "repair" => Some(Repair::new().into()),
        _ => None,
    }
}

/// Nothing, unless the caller may start it.
pub(super) fn button(
    frame: &Frame,
    kind: &str,
    label: &str,
    container: Option<ContainerId>,
) -> Markup {
    html! { @if task(kind, container).is_some_and(|task| frame.may(Whole(task.role))) {
        (frame.form("/console/jobs", html! {
            @if let Some(id) = container { input type="hidden" name="container" value=(id); }
            button.primary name="kind" value=(kind) { (label) }
        }))
    } }
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Order {
    kind: String,
    #[serde(deserialize_with = "blank_as_none")]
    container: Option<ContainerId>,
}

async fn start(
    acting: Acting,
    Part(jobs): Part<Arc<Jobs>>,
    frame: Frame,
    Form(order): Form<Order>,
) -> Answer {
    let task = task(&order.kind, order.container)
        .ok_or_else(|| Problem::bad_request("there is no such kind of job"))?;
    let job = jobs.submit(&acting.caller, task).await?.job();
    Ok(frame.redirect(format_args!("/console/jobs/{}", job.id)))
}

fn state(job: &Job) -> Markup {
    let has = |total: &str| job.result[total].as_u64() > Some(0);
    match job.state {
        JobState::Queued => Tone::Neutral.badge("queued"),
        JobState::Running => Tone::Neutral.badge("running"),
        JobState::Failed => Tone::Bad.badge("failed"),
        JobState::Done if has("damaged") => Tone::Bad.badge("done, with damage"),
        JobState::Done if has("incomplete") => Tone::Warning.badge("done in part"),
        JobState::Done => Tone::Good.badge("done"),
    }
}

fn name(job: &Job) -> String {
    let (first, rest) = job.kind.split_at_checked(1).unwrap_or_default();
    first.to_uppercase() + &rest.replace('_', " ")
}

async fn list(Part(jobs): Part<Arc<Jobs>>, frame: Frame) -> Answer {
    let jobs = jobs.newest(ROWS).await?;
    let rows = html! { @for job in &jobs { tr {
        td { a href=(frame.to("jobs", job.id)) { (name(job)) } } td { (state(job)) } td { (time(job.submitted)) } td.prose { (widgets::who(&job.who)) }
    } } };
    let content = html! {
        h1 { "Jobs" }
        div.choices { @for (kind, label, effect) in KINDS {
            @let button = button(&frame, kind, label, None);
            @if !button.0.is_empty() { section.card { (button) p { (effect) } } }
        } }
        h2 { "Newest first" }
        (live(jobs.iter().any(|job| job.ended.is_none()), match jobs.is_empty() {
            true => empty("No job has been started yet. The scheduler's own work is not listed here."),
            false => table("Jobs", &["Job", "State", "Started", "By"], rows),
        }))
    };
    Ok(frame.page("Jobs", content))
}

/// The first of a job's warnings, and of the copies that it found wanting or wrote.
async fn news(jobs: &Jobs, job: &Job) -> Result<(Vec<String>, Vec<Finding>)> {
    let (mut warnings, mut findings, mut after) = (Vec::new(), Vec::new(), 0);
    while warnings.len() + findings.len() < ROWS {
        let page = jobs.output(job.id, after).await?;
        if page.lines.is_empty() {
            break;
        }
        after = page.next;
        for line in page.lines {
            match line {
                Line::Warning(warning) => warnings.push(warning),
                Line::Result(value) => {
                    findings.extend(serde_json::from_value(value).ok().filter(|found: &Finding| {
                        job.kind == "repair"
                            || found.result != Some(CheckResult::Ok)
                            || found.detail.is_some()
                    }))
                }
            }
        }
    }
    warnings.truncate(ROWS);
    findings.truncate(ROWS);
    Ok((warnings, findings))
}

async fn watch(Part(jobs): Part<Arc<Jobs>>, frame: Frame, Id(id): Id<Uuid>) -> Answer {
    let job = jobs.last_known(id).await?;
    // Its output is gone after a restart, and its totals are not.
    let (warnings, findings) = if job.ended.is_some() {
        news(&jobs, &job).await.unwrap_or_default()
    } else {
        Default::default()
    };
    let next = html! { @if job.kind == "audit" && job.result["damaged"].as_u64() > Some(0) { (button(&frame, "repair", "Repair now", None)) } };
    let content = html! {
        (widgets::heading(&frame, ("jobs", "Jobs"), name(&job), next))
        @if let Some(error) = &job.error { p.notice.bad role="alert" { (sentence(error)) } }
        @for warning in &warnings { p.notice.warning { (sentence(warning)) } }
        dl.facts {
            dt { "State" } dd #status { (state(&job)) }
            dt { "What for" } dd { (purpose(&job.kind)) }
            @if let Some(reason) = &job.reason { dt { "Reason" } dd { (plain(reason)) } }
            @if job.state == JobState::Done { dt { "Outcome" } dd { (sentence(&outcome(&job))) } }
            dt { "Started" } dd { (time(job.submitted)) ", by " (widgets::who(&job.who)) }
            @match job.ended {
                Some(ended) => { dt { "Ended" } dd { (time(ended)) } },
                None => { dt { "Progress" } dd { progress value=(job.done) max=(job.total.max(1)) aria-label="Progress" {} " " (size(job.done)) " of " (size(job.total)) } },
            }
        }
        dl.figures { @for (field, label) in TOTALS { @if let Some(total) = job.result[field].as_u64().filter(|&total| total > 0 || ["ok", "damaged", "containers"].contains(&field)) {
            div { dt { (label) } dd { @if field == "bytes" { (size(total)) } @else { (count(total)) } } }
        } } }
        @if !findings.is_empty() { (copies(&frame, &findings)) }
    };
    Ok(frame.page(name(&job), live(job.ended.is_none(), content)))
}

fn copies(frame: &Frame, findings: &[Finding]) -> Markup {
    table(
        "Copies",
        &["Container", "Tier", "Result", "What it means"],
        html! { @for found in findings { tr {
            td { a href=(frame.to("containers", found.container)) { code { (found.container) } } } td { (found.tier) }
            td { @if let Some(result) = found.result { (Tone::of_result(result).badge(result)) } }
            td.prose {
                (sentence(found.detail.as_deref().unwrap_or(if found.result == Some(CheckResult::Ok) { "It was written anew, and read back." } else { "" })))
                @for (id, name) in found.objects.iter().zip(&found.names).take(10) { div { (widgets::object_link(frame, *id, name)) } }
                @if found.names.len() > 10 { "and " (count(found.names.len() as u64 - 10)) " more objects" }
            }
        } } },
    )
}
