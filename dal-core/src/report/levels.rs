//! The evidence beside the storage and integrity rows of the NDSA Levels of Digital Preservation,
//! version 2.0 (2019). The practices are given in our own words.

use Showing::{Outside, Partly, Shown};

use super::{Evidence, Outcome, Spread};
use crate::text::counted;

/// What the records say of a practice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Showing {
    /// They show it.
    Shown,
    /// They show a part of it.
    Partly,
    /// They could show it, and do not.
    NotShown,
    /// It is a matter of policy, or happens before DAL.
    Outside,
}

impl Showing {
    fn when(self, holds: bool) -> Self {
        if holds { self } else { Self::NotShown }
    }
}

/// One thing that a level asks for, beside the evidence.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Practice {
    /// The level, from 1 to 4.
    pub level: u8,
    /// What it asks for.
    pub asks: &'static str,
    /// What the records say.
    pub showing: Showing,
    /// Why.
    pub reason: String,
}

/// A practice's fields, in their order.
type Row = (u8, &'static str, Showing, String);

fn practice((level, asks, showing, reason): Row) -> Practice {
    Practice { level, asks, showing, reason }
}

/// The NDSA Levels of Digital Preservation, version 2.0.
impl Evidence {
    /// The practices of the storage row.
    pub fn storage_levels(&self) -> Vec<Practice> {
        storage(self).into_iter().map(practice).collect()
    }

    /// The practices of the integrity row.
    pub fn integrity_levels(&self) -> Vec<Practice> {
        integrity(self).into_iter().map(practice).collect()
    }
}

fn outside(level: u8, asks: &'static str) -> Row {
    (level, asks, Outside, "DAL has no record of this.".into())
}

/// A sentence for each number of copies that any object has, each followed by a space.
fn copies_in_words(evidence: &Evidence) -> String {
    let mut words = String::new();
    for (&copies, objects) in &evidence.by_copies {
        let verb = if objects.count == 1 { "has" } else { "have" };
        let copies = match copies {
            0 => String::from("no good copy"),
            _ => counted(copies as u64, "good copy"),
        };
        words += &format!("{} {verb} {copies}. ", counted(objects.count, "preserved object"));
    }
    words
}

fn sites_in_words(evidence: &Evidence) -> String {
    if evidence.status.tiers.iter().all(|tier| tier.site.is_none()) {
        return "No tier states its site.".into();
    }
    match evidence.least.map(|least| least.sites as u64) {
        None => "Nothing is preserved yet.".into(),
        Some(0) => "Not every object has a good copy on a tier that states its site.".into(),
        Some(sites) => format!("{} is kept at {} or more.", each(evidence), counted(sites, "site")),
    }
}

fn media_in_words(evidence: &Evidence) -> String {
    if evidence.status.tiers.iter().all(|tier| tier.media.is_none()) {
        return "No tier states its kind of media.".into();
    }
    match evidence.least.map(|least| least.media as u64) {
        None => "Nothing is preserved yet.".into(),
        Some(0) => "Not every object has a good copy on a tier that states its media.".into(),
        Some(kinds) => {
            format!("{} is on at least {} of media.", each(evidence), counted(kinds, "kind"))
        }
    }
}

/// The objects that `Evidence::least` speaks of.
fn each(evidence: &Evidence) -> &'static str {
    match evidence.status.accepted_losses {
        0 => "Each preserved object",
        _ => "Apart from accepted losses, each preserved object",
    }
}

fn storage(evidence: &Evidence) -> Vec<Row> {
    let Spread { copies, sites, media } = evidence.least.unwrap_or_default();
    let (tiers, waiting) = (&evidence.status.tiers, evidence.status.unpreserved_objects);
    let complete = if waiting == 0 { Shown } else { Partly };
    let mut spread = match evidence.least {
        Some(_) => format!("{}{}", copies_in_words(evidence), sites_in_words(evidence)),
        None => "Nothing is preserved yet.".into(),
    };
    if waiting > 0 {
        spread +=
            &format!(" Not preserved yet, and still in staging: {}.", counted(waiting, "object"));
    }
    let threats = format!("{spread} DAL does not know what threatens each site.");
    let kinds = media_in_words(evidence);
    let described = tiers.iter().filter(|tier| tier.media.is_some()).count();
    let documented = format!("Tiers that state their media: {described} of {}.", tiers.len());
    vec![
        (
            1,
            "Two whole copies, kept in different places",
            complete.when(copies >= 2 && sites >= 2),
            spread.clone(),
        ),
        (
            1,
            "A record of the media that hold content",
            Shown.when(described == tiers.len()),
            documented,
        ),
        outside(1, "Content is moved to stable storage"),
        (
            2,
            "Three whole copies, one of them in another region",
            Partly.when(copies >= 3 && sites >= 2),
            format!("{spread} DAL does not know how far apart the sites are."),
        ),
        outside(2, "A record of what the storage needs in order to work"),
        (
            3,
            "One copy in a place that faces different disasters",
            Partly.when(sites >= 2),
            threats.clone(),
        ),
        (3, "One copy on another kind of media", complete.when(media >= 2), kinds.clone()),
        outside(3, "Storage and media are watched for obsolescence"),
        (
            4,
            "Three copies, in places that each face different disasters",
            Partly.when(sites >= 3),
            threats,
        ),
        (
            4,
            "Storage so varied that no single failure destroys every copy",
            Partly.when(media >= 2 && sites >= 2),
            kinds,
        ),
        outside(4, "Obsolete storage is replaced according to a plan"),
    ]
}

fn integrity(evidence: &Evidence) -> Vec<Row> {
    let Evidence { status, reading, services, .. } = evidence;
    let (held, due): (u64, u64) = (
        status.tiers.iter().map(|tier| tier.copies).sum(),
        status.tiers.iter().map(|tier| tier.due).sum(),
    );
    let audited: u64 = reading.values().map(|tier| tier.audited.count).sum();
    let audits = format!(
        "Audits read {} in the period. Copies that are overdue for an audit today: {due} of {held}.",
        counted(audited, "copy")
    );
    let regular = if due == 0 { Shown } else { Partly };
    let validates = services.is_empty() || services.iter().any(|name| name == "validate");
    let steps = if services.is_empty() {
        "No ingest services are configured.".into()
    } else {
        format!(
            "Each deposit goes through these steps, and each step is recorded: {}.",
            services.join(", ")
        )
    };
    let (incidents, lost) = (&evidence.incidents, status.lost_objects);
    let healing = format!("{} Objects that are lost today: {lost}.", incidents.summary());
    let healed = match (incidents.with(Outcome::Repaired), incidents.with(Outcome::Open) + lost) {
        (1.., 0) => Shown,
        (0, 1..) => Showing::NotShown,
        _ => Partly,
    };
    vec![
        (1, "Checksums that come with content are verified", if validates { Shown } else { Partly }, format!("A file that is put with a checksum is stored only if it matches. {steps}")),
        (1, "Checksums are made for content that has none", Shown, "Each object and each container has a SHA-256.".into()),
        (1, "Content is scanned for viruses, and set apart if need be", Outside, format!("DAL has no virus scanner of its own, but can run one as a step of each deposit. {steps}")),
        (2, "Checksums are verified whenever content is copied or moved", Shown.when(held > 0), "The table of methods above says how each new copy was confirmed.".into()),
        outside(2, "Original media are read through write blockers"),
        (2, "Checksums are also kept apart from the content", Partly, format!("The checksums are in the store's index, and also with each copy. {} DAL does not know where the index is kept.", sites_in_words(evidence))),
        (3, "Checksums are verified at fixed intervals", regular.when(audited > 0), audits.clone()),
        (3, "Checks and their results are documented", Shown.when(held > 0), "Each check is recorded in a container, with its time, method and result, and who asked for it.".into()),
        (3, "Checksums can be audited on demand", Shown.when(audited > 0), audits),
        (4, "Checksums are verified when something has happened", Partly, "Every read, repair and change of media verifies what it touches. After any other event, someone must start an audit.".into()),
        (4, "Damaged content is replaced or repaired", healed, healing),
    ]
}
