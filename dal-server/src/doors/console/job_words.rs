//! What a job is for, and what it came to, in sentences.

use serde_json::Value;

use crate::markup::counted;
use crate::wire::jobs::Job;

pub(super) fn purpose(kind: &str) -> &'static str {
    match kind {
        "preserve" => {
            "Staging holds the only copy of a new object until it is copied to every tier and read back."
        }
        "audit" => "Copies decay unseen, so each is read again and compared with its checksums.",
        "repair" => {
            "A damaged or missing copy is written anew from good bytes, before another fails too."
        }
        "accept_loss" => {
            "A person has given up objects that have no intact bytes. Their names stay on record."
        }
        "purge" => "A person has asked that objects be destroyed in every copy.",
        "purge_item" => "A person has asked that an item be destroyed in every copy.",
        "add_tier" | "replace_tier" => "A new tier gets a copy of every container.",
        "retire_tier" => {
            "A tier is taken out of use, once the other tiers are known to hold enough good copies."
        }
        "check_rebuild" => {
            "This tests that the index could be rebuilt: a temporary one is made from the containers, and compared with the one in use."
        }
        "publish" => {
            "The DIP area, where published files are kept, is updated to match each item's rights."
        }
        "identify" => {
            "Files are matched with PRONOM's signatures, so that their formats are known."
        }
        _ => "A node that is gone for good is given up.",
    }
}

/// Of a job that is done.
pub(super) fn outcome(job: &Job) -> String {
    let total = |field: &str| job.result[field].as_u64().unwrap_or(0);
    let of = |field: &str, noun| counted(total(field), noun);
    let if_any = |field: &str, noun, rest: &str| match total(field) {
        0 => String::new(),
        _ => format!(" {} {rest}.", of(field, noun)),
    };
    let unchecked = if_any("incomplete", "copy", "could not be reached")
        + &if_any(
            "postponed",
            "copy",
            "must wait for a later run, because of a limit on reading or of earlier failures",
        );
    let copies = total("ok") + total("damaged");
    match job.kind.as_str() {
        "preserve" if total("containers") + total("waiting") == 0 => {
            "It did nothing, since nothing was waiting in staging.".into()
        }
        "preserve" => {
            let waiting = if_any("waiting", "object", "must wait for a transaction to end");
            format!(
                "It preserved {} in {}.{waiting}",
                of("objects", "object"),
                of("containers", "container")
            )
        }
        "audit" | "repair" if total("planned") > 0 => {
            format!("It was a dry run, and would work on {}.", of("planned", "copy"))
        }
        "audit" if copies == 0 && unchecked.is_empty() => {
            "It read no copy, since none was due.".into()
        }
        "audit" => format!(
            "It read {}, and found {} damaged.{unchecked}",
            counted(copies, "copy"),
            total("damaged")
        ),
        "repair" if copies == 0 && unchecked.is_empty() => {
            "It wrote no copy, since none was known to be damaged or missing.".into()
        }
        "repair" => format!(
            "It healed {}.{}{unchecked}",
            of("ok", "copy"),
            if_any("damaged", "copy", "could not be healed")
        ),
        "purge" => match total("pending") {
            0 => "Every copy on the tiers and in staging is deleted.".into(),
            _ => format!(
                "Copies of {} are not deleted yet. The next preserve tries again.",
                of("pending", "object")
            ),
        },
        "purge_item" => {
            let pending: Vec<_> = job.result["pending"]
                .as_array()
                .into_iter()
                .flatten()
                .filter_map(Value::as_str)
                .collect();
            let left = match pending.join(", ") {
                places if places.is_empty() => "Nothing of it is left on the tiers.".into(),
                places => {
                    format!("Something of it is still on {places}. The next preserve tries again.")
                }
            };
            format!("It purged the item with {}. {left}", of("objects", "object"))
        }
        "publish" => format!(
            "It made or removed {}.{}",
            of("changes", "folder"),
            if_any("failed", "item", "could not be updated")
        ),
        _ => "It ran to its end.".into(),
    }
}
