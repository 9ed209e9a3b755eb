//! Telling people of damage: a metric, a line in the log, a webhook and a command.

use std::{process::Stdio, time::Duration};

use dal_backends::config::Secret;
use dal_core::ingest::LostFile;
use dal_core::{Check, Notice, Repository, Store};
use futures::{StreamExt, TryStreamExt};
use serde::Serialize;
use serde_json::json;
use tokio::io::AsyncWriteExt;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::Shift;
use crate::markup::plain;
use crate::with_cause;

/// The most checks in one message, and that wait for the next.
const BATCH: usize = 1000;
/// The most lost files in a message, and in its text.
const LISTED: usize = 100;
const NAMED: usize = 5;
const PATIENCE: Duration = Duration::from_secs(60);
/// The seconds before each further try.
const PAUSES: [u64; 4] = [1, 10, 60, 600];

pub(super) struct Alerts {
    pub(super) repository: Repository,
    pub(super) webhook: Option<Secret>,
    pub(super) command: Vec<String>,
}

impl Alerts {
    pub(super) async fn run(self, Shift { store, mut notices, metrics }: Shift) {
        let (sender, mut waiting) = mpsc::channel(BATCH);
        let count = async {
            while let Some(notice) = notices.next().await {
                let check = match notice {
                    Notice::Damaged(check) | Notice::Healed(check) => check,
                    Notice::Lost => {
                        let _ = sender.try_send(None);
                        continue;
                    }
                    _ => continue,
                };
                metrics.count_check(&check);
                if check.result.is_damage() {
                    tracing::warn!(
                        "the copy of container {} on {} is {}",
                        check.container,
                        check.tier,
                        check.result
                    );
                    // With this many waiting, one more says nothing new.
                    let _ = sender.try_send(Some(check));
                }
            }
        };
        let tell = async {
            let (mut news, mut told_lost) = (Vec::new(), 0);
            while waiting.recv_many(&mut news, BATCH).await > 0 {
                let checks: Vec<_> = news.drain(..).flatten().collect();
                let toll = Toll::of(&self.repository)
                    .await
                    .inspect_err(|error| tracing::warn!("{error}"))
                    .ok();
                let lost = toll.as_ref().map_or(0, |toll| toll.lost_objects);
                // A repair that only confirms a loss is no news.
                if std::mem::replace(&mut told_lost, lost) != lost || !checks.is_empty() {
                    self.tell(&message(&store, &checks, toll)).await;
                }
                sleep(Duration::from_secs(1)).await;
            }
        };
        tokio::join!(count, tell);
    }

    async fn tell(&self, message: &serde_json::Value) {
        let by_webhook = async {
            if let Some(url) = &self.webhook {
                persist("webhook", || post(url.expose(), message)).await;
            }
        };
        let by_command = async {
            if let [program, arguments @ ..] = &self.command[..] {
                persist("command", || execute(program, arguments, message)).await;
            }
        };
        tokio::join!(by_webhook, by_command);
    }
}

/// What the damage means for the objects.
#[derive(Serialize)]
struct Toll {
    /// Those whose loss nobody has accepted.
    lost_objects: u64,
    at_risk_objects: u64,
    /// The first of the lost ones.
    lost: Vec<LostFile>,
}

impl Toll {
    async fn of(repository: &Repository) -> dal_core::Result<Self> {
        let status = repository.store().status().await?;
        let is_open = |file: &LostFile| std::future::ready(file.loss.accepted.is_none());
        let lost = repository.losses().try_filter(is_open);
        let lost = lost.take(LISTED).try_collect().await?;
        Ok(Self {
            lost_objects: status.open_losses(),
            at_risk_objects: status.at_risk_objects,
            lost,
        })
    }

    fn sentence(&self) -> String {
        let names: Vec<_> = self.lost.iter().take(NAMED).map(plain).collect();
        let more = if self.lost_objects > names.len() as u64 { ", and more" } else { "" };
        match (self.lost_objects, self.at_risk_objects) {
            (0, at_risk) => format!(" No object is lost. Objects at risk: {at_risk}."),
            (lost, at_risk) => format!(
                " Lost objects: {lost} ({}{more}). Objects at risk: {at_risk}.",
                names.join(", ")
            ),
        }
    }
}

/// Damage is told even if the index cannot say what it means.
fn message(store: &Store, checks: &[Check], toll: Option<Toll>) -> serde_json::Value {
    let (store, node) = (store.id(), store.node());
    let found = match checks.len() {
        0 => "could not heal some objects".into(),
        copies => format!("found damaged copies: {copies}"),
    };
    let meaning = toll.as_ref().map(Toll::sentence).unwrap_or_default();
    let text = format!("DAL store {store} {found}.{meaning} See `dal status`.");
    let mut message = toll.map_or_else(|| json!({}), |toll| json!(toll));
    (message["event"], message["text"]) = (json!("damage"), json!(text));
    (message["store"], message["node"], message["checks"]) =
        (json!(store), json!(node), json!(checks));
    message
}

async fn persist<F: Future<Output = Result<(), String>>>(means: &str, attempt: impl Fn() -> F) {
    for pause in PAUSES.into_iter().chain([0]) {
        let outcome =
            timeout(PATIENCE, attempt()).await.unwrap_or(Err("it did not end in time".into()));
        let Err(cause) = outcome else { return };
        tracing::warn!("the {means} for damage failed: {cause}");
        sleep(Duration::from_secs(pause)).await;
    }
}

async fn post(url: &str, message: &serde_json::Value) -> Result<(), String> {
    let posted =
        async { crate::client::connector(url, false)?.post(url).json(message).send().await };
    // The URL may hold a secret.
    let status = posted.await.map_err(|error| with_cause(&error.without_url()))?.status();
    if status.is_success() { Ok(()) } else { Err(format!("it answered {status}")) }
}

async fn execute(
    program: &str,
    arguments: &[String],
    message: &serde_json::Value,
) -> Result<(), String> {
    let mut command = tokio::process::Command::new(program);
    // They may hold the keys of tiers.
    for (name, _) in
        std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"DAL_"))
    {
        command.env_remove(name);
    }
    let spawned = command
        .args(arguments)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .kill_on_drop(true)
        .spawn();
    let mut child = spawned.map_err(|error| format!("{program}: {error}"))?;
    if let Some(mut input) = child.stdin.take() {
        // It need not read the message.
        let _ = input.write_all(format!("{message}\n").as_bytes()).await;
    }
    let status = child.wait().await.map_err(|error| error.to_string())?;
    if status.success() { Ok(()) } else { Err(format!("{program} ended with {status}")) }
}
