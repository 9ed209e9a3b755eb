//! Values as people read them, for the console, the report and SWORD's documents.

use std::fmt::Display;

pub(crate) use dal_core::text::{count, counted};
use dal_core::{CheckResult, CopyState, Health};
use jiff::Timestamp;
use maud::{Markup, html};

/// Text with the characters spelled out that a page would hide, or that XML cannot hold.
pub(crate) fn plain(text: impl Display) -> String {
    dal_core::text::plain(&text.to_string())
}

/// One of the store's messages, with its `commands` set as code.
pub(crate) fn sentence(message: &str) -> Markup {
    let mut message = plain(message);
    // A tier's or a file's name may come first, and those keep their case.
    if ["the ", "there ", "this ", "tier", "it ", "its "]
        .iter()
        .any(|start| message.starts_with(start))
    {
        message[..1].make_ascii_uppercase();
    }
    html! {
        @if message.matches('`').count() % 2 == 1 { (message) } @else {
            @for (at, part) in message.split('`').enumerate() {
                @if at % 2 == 1 { code { (part) } } @else { (part) }
            }
        }
    }
}

pub(crate) fn size(bytes: u64) -> String {
    bytesize::ByteSize(bytes).to_string().replace(' ', "\u{A0}")
}

pub(crate) fn time(time: Timestamp) -> Markup {
    html! { time datetime=(format!("{time:.0}")) { (time.strftime("%Y-%m-%d %H:%M UTC")) } }
}

/// What a state means for the reader. It is the class that colours it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Tone {
    Good,
    Neutral,
    Warning,
    Bad,
}

impl Tone {
    pub(crate) fn class(self) -> &'static str {
        ["good", "neutral", "warning", "bad"][self as usize]
    }

    pub(crate) fn badge(self, word: impl Display) -> Markup {
        html! { span class={ "badge " (self.class()) } { (word) } }
    }

    pub(crate) fn of_copy(state: CopyState) -> Self {
        match state {
            CopyState::Ok => Self::Good,
            CopyState::Unverified => Self::Warning,
            _ => Self::Bad,
        }
    }

    pub(crate) fn of_result(result: CheckResult) -> Self {
        match result {
            CheckResult::Ok => Self::Good,
            result if result.is_damage() => Self::Bad,
            _ => Self::Warning,
        }
    }
}

pub(crate) fn health(health: Health) -> Markup {
    match health {
        Health::Safe => Tone::Good.badge("safe"),
        Health::Staged => Tone::Warning.badge("staged"),
        Health::AtRisk => Tone::Bad.badge("at risk"),
        other => Tone::Bad.badge(other),
    }
}

/// What a health means, for someone who has not read the manual.
pub(crate) fn meaning(health: Health) -> &'static str {
    match health {
        Health::Safe => "Intact on as many preservation tiers as the store requires",
        Health::Staged => "Stored, but not yet on enough preservation tiers",
        Health::AtRisk => "Intact on too few tiers, or only in pieces from several copies",
        _ => "No intact bytes are known",
    }
}

/// A table that scrolls by itself on a narrow screen. A heading that starts with `>` is over numbers.
pub(crate) fn table(label: &str, headings: &[&str], rows: Markup) -> Markup {
    html! {
        div.scrolls role="region" aria-label=(label) tabindex="0" {
            table {
                thead { tr { @for heading in headings {
                    th scope="col" class=[heading.starts_with('>').then_some("number")] { (heading.trim_start_matches('>')) }
                } } }
                tbody { (rows) }
            }
        }
    }
}
