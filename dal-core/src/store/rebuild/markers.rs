//! The start of a rebuild: which store the tiers belong to, and which medium each is.

use futures::future::join_all;

use crate::clock::Ids;
use crate::format::keys::tier::containers;
use crate::store::Tier;
use crate::store::identify::Claim;
use crate::store::index::{Index, spaces::TIERS};
use crate::store::marker::Marker;
use crate::{Container, Error, Observer, Result, StoreId};

/// Each tier with its marker, or why it is out of reach.
pub(super) type Markers<'a> = Vec<(&'a Tier, Result<Marker>)>;

pub(super) struct Claims<'a>(Vec<(&'a Tier, Result<Claim>)>);

fn out_of_reach(tier: &Tier, cause: Error) -> Error {
    tier.blame(cause.context("it is unreachable"))
}

impl<'a> Claims<'a> {
    pub(super) async fn of(tiers: &'a [Tier], expected: Option<StoreId>) -> Self {
        let ask = async |tier: &'a Tier| {
            let blank = || Error::unreachable("its marker is not there");
            let claim = tier.claim(expected).await.and_then(|claim| claim.ok_or_else(blank));
            (tier, claim.map_err(|error| out_of_reach(tier, error)))
        };
        Self(join_all(tiers.iter().map(ask)).await)
    }

    /// The one store that staging and the tiers belong to.
    pub(super) fn store(&self, of_staging: Option<StoreId>) -> Result<StoreId> {
        let of_tiers = self.0.iter().filter_map(|(tier, claim)| {
            let (Claim::Marked(Marker { store, .. }) | Claim::Unmarked(store)) =
                claim.as_ref().ok()?;
            Some((*store, format!("tier {}", tier.name)))
        });
        let of_staging = of_staging.map(|store| (store, "staging".to_owned()));
        let mut claims = of_staging.into_iter().chain(of_tiers);
        let Some((store, first)) = claims.next() else {
            let failures = self.0.iter().filter_map(|(_, claim)| claim.as_ref().err());
            let causes = failures.map(Error::to_string).collect::<Vec<_>>().join("; ");
            return Err(Error::unreachable(format!("there is nothing to rebuild from: {causes}")));
        };
        match claims.find(|(other, _)| *other != store) {
            Some((other, second)) => Err(Error::refused(format!(
                "{first} is of store {store}, but {second} is of store {other}"
            ))),
            None => Ok(store),
        }
    }

    /// The highest epoch that a marker shows.
    pub(super) fn epoch(&self) -> Option<u64> {
        let epochs = self.0.iter().filter_map(|(_, claim)| match claim {
            Ok(Claim::Marked(marker)) => Some(marker.epoch),
            _ => None,
        });
        epochs.max()
    }

    /// For the drill, which changes nothing.
    pub(super) fn unmended(self) -> Markers<'a> {
        let unmarked = || Error::unreachable("it has no sound marker: run `dal repair`");
        let marker = |(tier, claim): (&'a Tier, Result<Claim>)| match claim {
            Ok(Claim::Marked(marker)) => (tier, Ok(marker)),
            Ok(Claim::Unmarked(_)) => (tier, Err(out_of_reach(tier, unmarked()))),
            Err(error) => (tier, Err(error)),
        };
        self.0.into_iter().map(marker).collect()
    }

    /// Gives a marker to each medium that has lost its own, or that has a copy of another's.
    pub(super) async fn mend(
        self,
        epoch: u64,
        index: &Index,
        ids: &Ids,
        observer: &Observer<Container>,
    ) -> Result<Markers<'a>> {
        let mut markers = Markers::new();
        for (tier, claim) in self.0 {
            let (marker, fault) = match claim {
                Ok(Claim::Unmarked(store)) => {
                    let known = index.get(TIERS, &tier.name).await?.and_then(|entry| entry.id);
                    let id = known.unwrap_or_else(|| ids.next());
                    (Marker::new(store, id, epoch), "had no sound marker")
                }
                Ok(Claim::Marked(marker)) if is_a_copy(tier, marker, &markers, ids).await => {
                    let own = Marker::new(marker.store, ids.next(), marker.epoch);
                    (own, "had a copy of another tier's marker")
                }
                Ok(Claim::Marked(marker)) => {
                    markers.push((tier, Ok(marker)));
                    continue;
                }
                Err(error) => {
                    markers.push((tier, Err(error)));
                    continue;
                }
            };
            // A medium that takes no writes can still be read.
            observer.warn(match tier.write_marker(marker).await {
                Ok(()) => format!("tier {} {fault}, and now has its own", tier.name),
                Err(error) => format!("tier {} {fault}, and takes no new one: {error}", tier.name),
            });
            markers.push((tier, Ok(marker)));
        }
        Ok(markers)
    }
}

/// Each tier with what a deletion or an overwrite has hidden on it.
pub(super) async fn uncover(markers: &Markers<'_>) -> Vec<(Tier, Result<Marker>)> {
    let uncover = async |(tier, marker): &(&Tier, Result<Marker>)| {
        let uncovered = async {
            let (marker, hidden) = (marker.clone()?, tier.hidden(&containers()).await?);
            let uncovered = tier.uncovered(&hidden).await;
            Ok((uncovered.map_err(|error| out_of_reach(tier, error))?, Ok(marker)))
        };
        uncovered.await.unwrap_or_else(|error| ((*tier).clone(), Err(error)))
    };
    let mut tiers = Vec::new();
    for marked in markers {
        tiers.push(uncover(marked).await);
    }
    tiers
}

async fn is_a_copy(tier: &Tier, marker: Marker, earlier: &Markers<'_>, ids: &Ids) -> bool {
    let has_its_id = |other: &Result<Marker>| other.as_ref().is_ok_and(|it| it.tier == marker.tier);
    match earlier.iter().find(|(_, other)| has_its_id(other)) {
        Some((other, _)) => tier.is_same_place_as(other, ids).await.is_ok_and(|same| !same),
        None => false,
    }
}
