//! The page for an auditor. It needs no other file, and runs no script.

use dal_core::ingest::LostFile;
use dal_core::report::{Evidence, Incident, MAX_LISTED, Outcome, Practice, Showing, Sum};
use dal_core::{CheckMethod, Health};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::markup::{Tone, count, counted, health, meaning, plain, sentence, size, table, time};

const STYLE: &str = include_str!("../doors/console/assets/text.css");

pub(super) fn render(evidence: &Evidence) -> Markup {
    let Evidence { made, period, status, .. } = evidence;
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { "Evidence of preservation, " (made.strftime("%Y-%m-%d")) }
                style { (PreEscaped(STYLE)) }
            }
            body { main {
                h1 { "Evidence of preservation" }
                p.lead { "This page shows what the store's own records say. It certifies nothing." }
                p {
                    "An object is one stored file. Objects are packed into containers, which are tar files. A container waits in staging until it "
                    "is preserved, which means copied to the tiers: the disks or cloud services that keep it. An audit reads those copies again, and "
                    "compares them with their SHA-256 checksums."
                }
                dl.facts {
                    dt { "Store" } dd { code { (status.store) } }
                    dt { "Period" } dd { (time(period.start)) " to " (time(period.end)) }
                    dt { "Made" } dd { (time(*made)) ", by DAL " (env!("CARGO_PKG_VERSION")) }
                    dt { "Holdings" } dd { (counted(status.objects, "object")) " of " (size(status.bytes)) ", in " (counted(status.containers, "container")) }
                }
                @if !status.warnings.is_empty() {
                    h2 { "What needs attention today" }
                    ul { @for warning in &status.warnings { li { (sentence(warning)) } } }
                }
                (holdings(evidence))
                (formats(evidence))
                (copies(evidence))
                (reading(evidence))
                (incidents(evidence))
                (purges(evidence))
                h2 { "Compared with the NDSA Levels of Digital Preservation" }
                p {
                    "The National Digital Stewardship Alliance (NDSA) recommends these practices, in four levels. They are the storage and integrity rows of "
                    "version 2.0 (2019), in shorter words. Each tier's site and media are taken from the store's configuration, and DAL cannot verify them."
                }
                (practices("Storage", evidence.storage_levels()))
                (practices("Integrity", evidence.integrity_levels()))
            } }
        }
    }
}

fn formats(Evidence { formats, .. }: &Evidence) -> Markup {
    let headings = [
        "Format",
        "PRONOM id",
        ">Objects",
        ">Size",
        ">Guessed by extension",
        ">With a wrong extension",
    ];
    html! { @if !formats.is_empty() {
        h2 { "Formats today" }
        (table("Objects by format", &headings, html! { @for row in formats { tr {
            th scope="row" { (plain(&row.name)) } td { (plain(row.puid.as_deref().unwrap_or("none"))) }
            td.number { (count(row.objects)) } td.number { (size(row.bytes)) }
            td.number { (count(row.guessed)) } td.number { (count(row.wrong_extensions)) }
        } } }))
    } }
}

fn copies(evidence: &Evidence) -> Markup {
    let Evidence { status, by_copies, .. } = evidence;
    let stated = |word: &Option<String>| html! { @match word { Some(word) => (plain(word)), None => span.muted { "not stated" } } };
    html! {
        h2 { "Copies today, by site and media" }
        (table("Tiers", &["Tier", "Role", "Site", "Media", ">Good copies", ">Size", ">Damaged", ">Lacking"], html! {
            @for tier in &status.tiers { tr {
                th scope="row" { (tier.name) } td { (tier.role) } td { (stated(&tier.site)) } td { (stated(&tier.media)) }
                td.number { (count(tier.copies)) } td.number { (size(tier.bytes)) }
                td.number { (count(tier.damaged)) } td.number { (count(tier.lacking)) }
            } }
        }))
        @for tier in &status.tiers {
            @if let Some(words) = tier.protection_in_words() { p { "On tier " (tier.name) ", " (plain(&words)) "." } }
        }
        (table("Objects by their copies", &["Objects that have", ">Objects", ">Size"], html! {
            @for (&copies, sum) in by_copies.iter().rev() {
                tr { th scope="row" { (counted(copies as u64, "good copy")) } td.number { (count(sum.count)) } td.number { (size(sum.bytes)) } }
            }
            tr { th scope="row" { "Not been preserved yet" } td.number { (count(status.unpreserved_objects)) } td.number { (size(status.unpreserved_bytes)) } }
        }))
    }
}

/// Rounded down, so that only all of it is 100%.
fn share(part: Sum, whole: Sum) -> String {
    let percent = (u128::from(part.bytes) * 100).checked_div(whole.bytes.into()).unwrap_or(0);
    format!("{} ({percent}%)", size(part.bytes))
}

fn explain(method: CheckMethod) -> &'static str {
    match method {
        CheckMethod::ReadBack => {
            "A new copy was read back from its medium, and its SHA-256 compared"
        }
        CheckMethod::Container => "An audit compared the whole copy's SHA-256",
        CheckMethod::Object => "An audit compared the whole copy's SHA-256, and each object's",
        CheckMethod::Repair => "A copy was written anew, and read back",
        CheckMethod::ServiceConfirmed => {
            "The cloud service confirmed the SHA-256 of each part as it arrived"
        }
        CheckMethod::Inventory => "The copy was seen in the tier's listing",
        _ => "Damage was found while one object was being read",
    }
}

fn reading(evidence: &Evidence) -> Markup {
    let interval = |tier| {
        evidence.intervals.get(tier).map(|every| match every.as_secs() / 86_400 {
            0 => format!("{every:?}"),
            days => counted(days, "day"),
        })
    };
    html! {
        h2 { "What was really read in the period" }
        p { "A copy counts as read only if every byte of it came from its medium and was checked. Only containers that the store still holds today are counted." }
        (table("Reading by tier", &["Tier", "Audit interval", ">Held", ">Read at least once", ">Of that, by an audit", ">Checks left incomplete"], html! {
            @for (tier, reading) in &evidence.reading { tr {
                th scope="row" { (tier) } td { (interval(tier).unwrap_or_default()) } td.number { (size(reading.held.bytes)) }
                td.number { (share(reading.read, reading.held)) } td.number { (share(reading.audited, reading.held)) }
                td.number { (count(reading.incomplete)) }
            } }
        }))
        (table("Reading by method", &["Tier", "Method", "Which means", ">Checks", ">Read"], html! {
            @for (tier, reading) in &evidence.reading { @for (&method, sum) in &reading.by_method { tr {
                th scope="row" { (tier) } td.whole { (method) } td.prose { (explain(method)) } td.number { (count(sum.count)) }
                td.number { @if method.reads_whole() { (size(sum.bytes)) } @else { "not read whole" } }
            } } }
        }))
    }
}

fn holdings(Evidence { status, lost, .. }: &Evidence) -> Markup {
    let counts = [
        (Health::Safe, status.safe_objects()),
        (Health::Staged, status.staged_objects),
        (Health::AtRisk, status.at_risk_objects),
        (Health::Lost, status.lost_objects),
    ];
    let row = |LostFile { loss, item, .. }: &LostFile| {
        html! { tr {
            td.prose { (plain(loss.object.name.as_str())) br; code { (loss.object.id) } }
            td.prose { @if let Some(place) = item { (plain(&place.name)) br; code { (place.id) } } }
            td.prose { code { (loss.object.sha256) } }
            td.prose { @match &loss.accepted {
                Some(word) => { (plain(&word.who)) " accepted the loss on " (time(word.time)) ": " (plain(&word.reason)) },
                None => "Nobody has accepted the loss.",
            } }
        } }
    };
    html! {
        h2 { "Health today" }
        (table("Objects by health", &["Health", "Which means", ">Objects"], html! { @for (own, objects) in counts {
            tr { th scope="row" { (health(own)) } td.prose { (meaning(own)) } td.number { (count(objects)) } }
        } }))
        @if !lost.is_empty() {
            h2 { "Lost files" }
            p { (counted(status.lost_objects, "object")) @if status.lost_objects == 1 { " is" } @else { " are" } " lost." (cut(status.lost_objects)) }
            (table("Lost files", &["File", "Item", "SHA-256", "Decision"], html! { @for file in lost { (row(file)) } }))
        }
    }
}

fn incidents(Evidence { incidents, .. }: &Evidence) -> Markup {
    let row = |Incident { found, outcome, ended, .. }: &Incident| {
        let tone = match outcome {
            Outcome::Open => Tone::Bad,
            Outcome::Repaired | Outcome::FoundGood => Tone::Good,
            _ => Tone::Neutral,
        };
        html! { tr {
            td { (time(found.time)) }
            td { @if let Some(tier) = &found.tier { (tier) } br; code { (found.container) } }
            td.prose { (Tone::Bad.badge(found.result)) " " (plain(found.detail.as_deref().unwrap_or_default())) }
            td { (tone.badge(outcome.label())) @if let Some(ended) = ended { br; (time(ended.time)) br; "by " (plain(&ended.who)) } }
        } }
    };
    html! {
        h2 { "Incidents and repairs" }
        p { (incidents.summary()) (cut(incidents.total())) }
        @if !incidents.listed.is_empty() {
            (table("Incidents", &["Found", "Copy", "Damage", "Outcome"], html! { @for incident in &incidents.listed { (row(incident)) } }))
        }
    }
}

fn cut(total: u64) -> String {
    if total > MAX_LISTED as u64 {
        format!(" Only {MAX_LISTED} are listed here. The PREMIS report has all of them.")
    } else {
        String::new()
    }
}

fn purges(evidence: &Evidence) -> Markup {
    html! {
        h2 { "Purges" }
        p { (counted(evidence.purge_count, "object")) @if evidence.purge_count == 1 { " was" } @else { " were" } " removed on purpose in the period." (cut(evidence.purge_count)) }
        @if !evidence.purges.is_empty() {
            (table("Purges", &["When", "Object", "Who", "Why"], html! { @for purge in &evidence.purges {
                tr { td { (time(purge.time)) } td { code { (purge.id) } } td { (plain(&purge.who)) } td.prose { (plain(&purge.reason)) } }
            } }))
        }
    }
}

fn practices(row: &str, practices: Vec<Practice>) -> Markup {
    html! {
        h3 { (row) }
        (table(row, &["Level", "Practice", "In the records", "Evidence"], html! {
            @for Practice { level, asks, showing, reason, .. } in practices {
                tr { td { (level) } td.prose { (asks) } td { (badge(showing)) } td.prose { (plain(reason)) } }
            }
        }))
    }
}

fn badge(showing: Showing) -> Markup {
    match showing {
        Showing::Shown => Tone::Good.badge("shown"),
        Showing::Partly => Tone::Warning.badge("partly shown"),
        Showing::NotShown => Tone::Bad.badge("not shown"),
        _ => Tone::Neutral.badge("outside DAL"),
    }
}
