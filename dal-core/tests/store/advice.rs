//! An operator who knows nothing but what the store's messages say, and runs only the commands in them.

use std::collections::BTreeSet;
use std::sync::Arc;

use dal_backends::memory::MemoryIndex;
use dal_core::uuid::Uuid;
use dal_core::{AuditOptions, Finding, Observer, Result, Store};

use crate::rig::{Rig, watch};

const ROUNDS: usize = 12;

/// In the order in which they are tried. Giving anything up comes last.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Command {
    Rebuild,
    Preserve,
    Repair,
    RollBack(Uuid),
    AcceptLoss(Uuid),
}

/// What the store has said, each with the objects that it was said of.
#[derive(Debug, Default)]
struct Messages(Vec<(String, Vec<Uuid>)>);

impl Messages {
    fn add(&mut self, text: String) {
        let bracketed = text.split(['(', ')']).filter_map(|part| part.parse().ok()).collect();
        self.0.push((text, bracketed));
    }

    fn add_findings(&mut self, findings: Vec<Finding>) {
        for Finding { detail, objects, .. } in findings {
            let objects = objects.into_iter().map(Uuid::from).collect();
            self.0.extend(detail.map(|text| (text, objects)));
        }
    }

    fn add_outcome<T>(&mut self, outcome: Result<T>, warnings: Vec<String>) {
        let error = outcome.err().map(|error| error.to_string());
        warnings.into_iter().chain(error).for_each(|text| self.add(text));
    }

    fn commands(&self) -> BTreeSet<Command> {
        let mut commands = BTreeSet::new();
        for (text, objects) in &self.0 {
            for quoted in text.split('`').skip(1).step_by(2) {
                match quoted.split(' ').collect::<Vec<_>>()[..] {
                    ["dal", "rebuild"] => commands.extend([Command::Rebuild]),
                    ["dal", "preserve"] => commands.extend([Command::Preserve]),
                    ["dal", "repair"] => commands.extend([Command::Repair]),
                    ["dal", "tx", "rollback", id] => {
                        commands.extend(id.parse().map(Command::RollBack))
                    }
                    ["dal", "repair", "--accept-loss", "ID", ..] => {
                        commands.extend(objects.iter().copied().map(Command::AcceptLoss));
                    }
                    ["dal", "repair", "--accept-loss", id, ..] => {
                        commands.extend(id.parse().map(Command::AcceptLoss));
                    }
                    _ => {}
                }
            }
        }
        commands
    }
}

/// Audits, and does what it is told until an audit passes. With `drills`, so must the drill.
/// Gives the store, and whether any loss was accepted.
pub(crate) async fn follow(rig: &Rig, mut store: Store, drills: bool) -> (Store, bool) {
    let (mut messages, mut tried, mut has_accepted) = (Messages::default(), BTreeSet::new(), false);
    for _ in 0..ROUNDS {
        if examine(&store, drills, &mut messages).await {
            return (store, has_accepted);
        }
        let (mut commands, said) = (messages.commands(), std::mem::take(&mut messages));
        let is_harmless = |command: &Command| *command <= Command::Repair;
        if commands.iter().any(|command| is_harmless(command) && !tried.contains(command)) {
            commands.retain(is_harmless);
        }
        assert!(!commands.is_empty(), "no message names a command: {said:#?}");
        for command in commands {
            has_accepted |= matches!(command, Command::AcceptLoss(_));
            store = run(rig, store, &command, &mut messages).await;
            tried.insert(command);
        }
    }
    examine(&store, drills, &mut messages).await;
    panic!("the advice leads to no passing audit: {messages:#?}");
}

/// Gives whether all is well.
async fn examine(store: &Store, drills: bool, messages: &mut Messages) -> bool {
    let (observer, seen) = watch();
    let found = store.audit(AuditOptions::all(), &observer).await.unwrap();
    messages.add_findings(seen.results());
    let status = store.status().await.unwrap();
    let mut is_well = found.damaged + found.incomplete + found.unknown == 0;
    is_well &= status.open_losses() + status.at_risk_objects + u64::from(drills) * status.gaps == 0;
    seen.warnings().into_iter().chain(status.warnings).for_each(|text| messages.add(text));
    if is_well && drills {
        let (observer, seen) = watch();
        let drilled = store.check_rebuild(Arc::new(MemoryIndex::default()), &observer).await;
        is_well = drilled.as_ref().is_ok_and(|found| found.problems == 0);
        messages.add_outcome(drilled, seen.warnings());
    }
    is_well
}

async fn run(rig: &Rig, store: Store, command: &Command, messages: &mut Messages) -> Store {
    match *command {
        Command::Rebuild => {
            store.close().await.unwrap();
            let (observer, seen) = watch();
            let outcome = rig.builder().rebuild(Default::default(), &observer).await;
            messages.add_outcome(outcome, seen.warnings());
            return rig.open().await;
        }
        Command::Preserve => {
            let (observer, seen) = watch();
            let outcome = store.preserve_with(Default::default(), &observer).await;
            messages.add_outcome(outcome, seen.warnings());
        }
        Command::Repair => {
            let (observer, seen) = watch();
            messages.add_outcome(store.repair(&observer).await, seen.warnings());
            messages.add_findings(seen.results());
        }
        Command::RollBack(tx) => messages.add_outcome(store.rollback(tx.into()).await, Vec::new()),
        Command::AcceptLoss(id) => {
            let outcome = store.accept_loss(&[id], "it is gone", &Observer::default()).await;
            messages.add_outcome(outcome, Vec::new());
        }
    }
    store
}
