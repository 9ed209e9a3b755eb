//! The descendants of one store, and the operator who copies and restores their parts.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::ledger::Ledger;
use super::traces::{self, Trace};
use crate::ingesting::scratch;
use crate::rig::Rig;
use crate::sim::{SimIndex, SimStaging, SimTier};

/// One index, and the staging of each node that shares it. All sites share the tiers.
pub(super) struct Site {
    pub(super) index: SimIndex,
    pub(super) nodes: Vec<SimStaging>,
}

impl Site {
    fn snapshot(&self) -> Self {
        let nodes = self.nodes.iter().map(SimStaging::snapshot).collect();
        Self { index: self.index.snapshot(), nodes }
    }
}

/// One node of one site.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub(super) site: usize,
    pub(super) node: usize,
}

/// What is put back from a backup.
#[derive(Clone, Copy, Debug)]
pub(super) enum Part {
    /// The index, and every node's staging.
    Folder,
    Index,
    Staging,
    Tier(usize),
}

pub(super) struct Operator {
    pub(super) rig: Rig,
    pub(super) sites: Vec<Site>,
    pub(super) backups: Vec<(Site, Vec<SimTier>)>,
    pub(super) ledger: Ledger,
    /// How many names have been made.
    pub(super) names: usize,
    pub(super) may_clone: bool,
    pub(super) may_correct: bool,
    pub(super) was_told_to_rebuild: bool,
    areas: tempfile::TempDir,
    verbose: bool,
}

impl Operator {
    pub(super) async fn start(rig: Rig, nodes: usize, verbose: bool) -> Self {
        let nodes: Vec<_> = (0..nodes).map(|_| SimStaging::new(&rig.world)).collect();
        for staging in &nodes {
            Rig { staging: staging.clone(), ..rig.clone() }.init().await;
        }
        let sites = vec![Site { index: rig.index.clone(), nodes }];
        let (backups, ledger) = Default::default();
        Self {
            rig,
            sites,
            backups,
            ledger,
            names: 0,
            may_clone: false,
            may_correct: false,
            was_told_to_rebuild: false,
            areas: scratch(),
            verbose,
        }
    }

    pub(super) fn tell(&self, what: impl std::fmt::Debug) {
        if self.verbose {
            println!("{what:?}");
        }
    }

    pub(super) fn places(&self) -> Vec<Place> {
        let of_site =
            |site: usize| (0..self.sites[site].nodes.len()).map(move |node| Place { site, node });
        (0..self.sites.len()).flat_map(of_site).collect()
    }

    pub(super) fn rig_at(&self, Place { site, node }: Place) -> Rig {
        let Site { index, nodes } = &self.sites[site];
        Rig { index: index.clone(), staging: nodes[node].clone(), ..self.rig.clone() }
    }

    /// The areas lie on a volume of their own, which is never restored.
    pub(super) fn areas_at(&self, place: Place) -> PathBuf {
        self.areas.path().join(place.site.to_string())
    }

    pub(super) fn media(&self) -> Vec<BTreeSet<Trace>> {
        let staged = self.sites.iter().flat_map(|site| &site.nodes).map(|node| node.files(""));
        let on_tiers = self.rig.tiers.iter().map(|(.., tier)| tier.files());
        staged.chain(on_tiers).map(|files| traces::search(&files)).collect()
    }

    pub(super) fn back_up(&mut self, place: Place) {
        let tiers = self.rig.tiers.iter().map(|(.., tier)| tier.snapshot()).collect();
        self.backups.push((self.sites[place.site].snapshot(), tiers));
    }

    pub(super) fn clone_site(&mut self, place: Place) {
        self.sites.push(self.sites[place.site].snapshot());
    }

    pub(super) fn restore(&mut self, place: Place, part: Part, backup: usize) {
        let before = self.media();
        let (old, tiers) = &self.backups[backup];
        let (mut old, site) = (old.snapshot(), &mut self.sites[place.site]);
        match part {
            Part::Folder => *site = old,
            Part::Index => site.index = old.index,
            Part::Staging => site.nodes[place.node] = old.nodes.swap_remove(place.node),
            Part::Tier(tier) => self.rig.tiers[tier].2.restore(&tiers[tier]),
        }
        self.ledger.write_off(&before, &self.media());
    }
}
