//! The one line and the exit status that `dal status --check` gives a monitor.

use dal_core::ingest::LostFile;
use dal_core::{Status, TierStatus};

use crate::exit::Exit;
use crate::output::count;

pub(crate) fn verdict(status: &Status, lost: &[LostFile]) -> (Exit, String) {
    let (damage, doubts) = (damage(status, lost), doubts(status));
    let exit = Exit::of_counts(damage.len() as u64, doubts.len() as u64);
    let faults = [damage, doubts].concat().join("; ");
    let line = match exit {
        Exit::Done => format!("OK: {}", all_is_well(status)),
        Exit::Damage => format!("DAMAGE: {faults}. See `dal status`"),
        _ => format!("INCOMPLETE: {faults}. See `dal status`"),
    };
    (exit, line)
}

fn damage(status: &Status, lost: &[LostFile]) -> Vec<String> {
    let first = lost.iter().find(|file| file.loss.accepted.is_none());
    let name = match (first, status.open_losses()) {
        (Some(file), 1) => format!(" ({file})"),
        (Some(file), _) => format!(" ({file}, and more)"),
        (None, _) => String::new(),
    };
    let damaged = status.tiers.iter().map(|tier| tier.damaged).sum();
    let counts = [
        (status.open_losses(), "object", format!("lost{name}")),
        (status.gaps, "container", "missing".into()),
        (status.at_risk_objects, "object", "at risk".into()),
        (damaged, "copy", "damaged".into()),
    ];
    let raised = counts.into_iter().filter(|(number, ..)| *number > 0);
    raised.map(|(number, noun, state)| format!("{} {state}", count(number, noun))).collect()
}

fn doubts(status: &Status) -> Vec<String> {
    let of_tier = |tier: &TierStatus| match tier {
        TierStatus { reachable: false, name, .. } => Some(format!("tier {name} is unreachable")),
        TierStatus { due: 1.., name, .. } => Some(format!("an audit of tier {name} is overdue")),
        TierStatus { locks_overdue: true, name, .. } => {
            Some(format!("the locks on tier {name} are not renewed"))
        }
        _ => None,
    };
    let flags = [
        (status.staging_unreachable, "staging is not mounted"),
        (status.index_behind, "the index is behind"),
        (status.preserve_overdue, "a preserve is overdue"),
    ];
    let raised = flags.into_iter().filter(|(is_raised, _)| *is_raised).map(|(_, what)| what.into());
    status.tiers.iter().filter_map(of_tier).chain(raised).collect()
}

fn all_is_well(status: &Status) -> String {
    let counts = [
        (status.staged_objects, "staged"),
        (status.accepted_losses, "lost and accepted"),
        (status.warnings.len() as u64, "to look at in `dal status`"),
    ];
    let others = counts.into_iter().filter(|(number, _)| *number > 0);
    let others: String = others.map(|(number, what)| format!(", {number} {what}")).collect();
    format!("{} safe{others}", count(status.safe_objects(), "object"))
}
