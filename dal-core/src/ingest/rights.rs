//! Who may see an item. Nobody may, unless a right says so.

use std::str::FromStr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::model::words;
use crate::xml::{self, Element};
use crate::{Error, Result};

const NAMESPACE: &str = "http://www.danrw.de/contract/v1";

/// Whether a file may state rights. None such is ever published.
pub(super) fn is_premis(path: &str) -> bool {
    path.rsplit('/').next().is_some_and(|name| name.eq_ignore_ascii_case("premis.xml"))
}

/// Whether it is in a place where it speaks for the whole item.
pub(super) fn is_items_premis(path: &str) -> bool {
    ["premis.xml", "data/premis.xml"].iter().any(|place| path.eq_ignore_ascii_case(place))
}

words! {
    /// Whom an item is published for. Each is judged alone, and has its own folder in the DIP area.
    Audience {
        /// Everyone.
        Public = "public",
        /// The contractor's own people.
        Institution = "institution",
    }
}

impl Audience {
    pub(super) const ALL: [Self; 2] = [Self::Public, Self::Institution];
}

/// What is said of publishing an item for one audience.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Right {
    /// The audience.
    pub audience: Audience,
    /// The end of an embargo.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub start: Option<Timestamp>,
    /// A law that forbids publication.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub law: Option<String>,
    /// Only what was converted for this audience may go out, and no original.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub restricted: bool,
    /// A `premis.xml` states it, so only another one changes it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub contractual: bool,
    /// A deposit has asked that nothing be published, so it grants nothing until one asks again.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub withheld: bool,
}

impl Right {
    /// It grants everything, from now on.
    pub fn new(audience: Audience) -> Self {
        Self {
            audience,
            start: None,
            law: None,
            restricted: false,
            contractual: false,
            withheld: false,
        }
    }

    fn of(audience: &str, start: Option<&str>) -> Result<Self> {
        let date = |text| {
            xml::parse_date(text).ok_or_else(|| {
                Error::invalid(format!("{text:?} is no date: write one like 2031-05-01"))
            })
        };
        let audience = audience
            .trim()
            .to_lowercase()
            .parse()
            .map_err(|error: Error| error.context("the audience"))?;
        Ok(Self { start: start.map(date).transpose()?, ..Self::new(audience) })
    }

    /// Whether it grants anything at a moment.
    pub fn is_in_force(&self, time: Timestamp) -> bool {
        self.law.is_none() && !self.withheld && self.start <= Some(time)
    }

    /// Whether one of `asked` is for its audience, and starts no later.
    pub(super) fn is_within(&self, asked: &[Self], now: Timestamp) -> bool {
        let start = |right: &Self| right.start.unwrap_or(now).max(now);
        asked.iter().any(|own| own.audience == self.audience && start(own) <= start(self))
    }

    /// It in a few words, for people.
    pub fn describe(&self) -> String {
        let start = self.start.map(|start| format!(" from {start:.0}")).unwrap_or_default();
        match (&self.law, self.restricted) {
            (Some(law), _) => format!("{}: forbidden by {law}", self.audience),
            _ if self.withheld => format!("{}: withheld", self.audience),
            (None, true) => format!("{}: only converted files{start}", self.audience),
            (None, false) => format!("{}: granted{start}", self.audience),
        }
    }

    /// Reads rights that are separated by commas. `none` is no right at all, which withdraws earlier ones.
    pub fn parse_list(text: &str) -> Result<Vec<Self>> {
        text.split(',')
            .filter(|right| !right.trim().eq_ignore_ascii_case("none"))
            .map(str::parse)
            .collect()
    }
}

/// `AUDIENCE` or `AUDIENCE=DATE`. A date with no zone is local time.
impl FromStr for Right {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        text.split_once('=')
            .map_or_else(|| Self::of(text, None), |(audience, date)| Self::of(audience, Some(date)))
    }
}

/// An item's rights after a deposit that brings a `contract` or has `asked` for some, with a warning
/// for each that it does not get. `None` if the deposit says nothing of rights.
pub(super) fn after_deposit(
    earlier: Vec<Right>,
    contract: Option<Vec<Right>>,
    asked: Option<&[Right]>,
) -> Option<(Vec<Right>, Vec<String>)> {
    let stated = contract.map(|rights| {
        rights.into_iter().map(|right| Right { contractual: true, ..right }).collect()
    });
    let mut rights: Vec<_> = stated.or_else(|| {
        asked.map(|_| earlier.into_iter().filter(|right| right.contractual).collect())
    })?;
    let (named, mut warnings) = (rights.len(), Vec::new());
    for right in rights.iter_mut() {
        right.withheld = asked.is_some_and(|asked| {
            asked.is_empty()
                || right.withheld && asked.iter().all(|asked| asked.audience != right.audience)
        });
    }
    for asked in asked.into_iter().flatten() {
        match rights[..named].iter().any(|right| right.audience == asked.audience) {
            true => warnings.push(format!(
                "the item's premis.xml decides for the audience {}, whatever the deposit asks",
                asked.audience
            )),
            false => rights.push(Right { contractual: false, ..asked.clone() }),
        }
    }
    Some((rights, warnings))
}

/// Rights that grant, at any time, only what both of two lists do.
pub(super) fn narrower(one: &[Right], other: &[Right]) -> Vec<Right> {
    let both = |ours: &Right, its: &Right| Right {
        audience: ours.audience,
        start: ours.start.max(its.start),
        law: ours.law.clone().or(its.law.clone()),
        restricted: ours.restricted || its.restricted,
        contractual: ours.contractual || its.contractual,
        withheld: ours.withheld || its.withheld,
    };
    let mut rights = Vec::new();
    for (list, against) in [(one, other), (other, one)] {
        for right in list {
            let partners = against.iter().filter(|its| its.audience == right.audience);
            let mut met: Vec<_> = partners.map(|its| both(right, its)).collect();
            if met.is_empty() && right.contractual {
                // A contract is kept, since it must still bind whoever publishes again.
                met.push(Right { withheld: true, ..right.clone() });
            }
            met.retain(|right| !rights.contains(right));
            rights.extend(met);
        }
    }
    rights
}

/// The `stated` rights, but for an audience that they grant more than `earlier` does. That keeps the
/// contract or the grant that it has, and otherwise its new rights are withheld. An audience that
/// is not named loses nothing, since the sender meant to give more.
pub(super) fn within(earlier: &[Right], stated: Vec<Right>, now: Timestamp) -> Vec<Right> {
    let of = |rights: &[Right], audience| -> Vec<Right> {
        rights.iter().filter(|right| right.audience == audience).cloned().collect()
    };
    let for_one = |audience| {
        let (earlier, stated) = (of(earlier, audience), of(&stated, audience));
        if stated.is_empty() {
            earlier
        } else if !widens(&earlier, &stated, now) {
            stated
        } else if earlier.iter().any(|right| right.contractual) || widens(&[], &earlier, now) {
            earlier
        } else {
            stated.into_iter().map(|right| Right { withheld: true, ..right }).collect()
        }
    };
    Audience::ALL.into_iter().flat_map(for_one).collect()
}

/// Asking for an embargo must not release a withheld right that starts sooner. Gives whether it would have.
pub(super) fn keep_withheld(
    earlier: &[Right],
    next: &mut [Right],
    asked: &[Right],
    now: Timestamp,
) -> bool {
    let mut is_kept = false;
    for right in next.iter_mut().filter(|right| !right.withheld && right.law.is_none()) {
        let withheld = Right { withheld: true, ..right.clone() };
        if earlier.contains(&withheld) && !right.is_within(asked, now) {
            (*right, is_kept) = (withheld, true);
        }
    }
    is_kept
}

/// What an audience may have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Grant {
    Nothing,
    OnlyConverted,
    Everything,
}

pub(super) fn grant(rights: &[Right], audience: Audience, now: Timestamp) -> Grant {
    let in_force =
        rights.iter().filter(|right| right.audience == audience && right.is_in_force(now));
    match in_force.map(|right| right.restricted).max() {
        None => Grant::Nothing,
        Some(true) => Grant::OnlyConverted,
        Some(false) => Grant::Everything,
    }
}

/// Whether `later` grants anyone more than `earlier` does, at any time from `now` on.
pub(super) fn widens(earlier: &[Right], later: &[Right], now: Timestamp) -> bool {
    let starts = earlier.iter().chain(later).filter_map(|right| right.start);
    starts.filter(|&start| start > now).chain([now]).any(|time| {
        later
            .iter()
            .any(|right| grant(later, right.audience, time) > grant(earlier, right.audience, time))
    })
}

/// The rights in a `premis.xml`, as the DA-NRW contract states them. `None` if it has no such contract.
pub(super) fn read(premis: &[u8]) -> Result<Option<Vec<Right>>> {
    let root = xml::parse(premis)?;
    let (mut contracts, mut waiting) = (Vec::new(), vec![&root]);
    while let Some(element) = waiting.pop() {
        match element.local_name() {
            "rightsGranted" if &*element.namespace == NAMESPACE => contracts.push(element),
            _ => waiting.extend(element.elements()),
        }
    }
    let rights = contracts.iter().flat_map(|contract| contract.all("publicationRight")).map(right);
    Ok(Some(rights.collect::<Result<_>>()?).filter(|_| !contracts.is_empty()))
}

fn right(element: &Element) -> Result<Right> {
    // What is misspelt or said twice might have been meant to forbid.
    for child in element.elements().map(Element::local_name) {
        if !["audience", "startDate", "lawID", "restrictions"].contains(&child)
            || element.all(child).count() > 1
        {
            return Err(Error::invalid(format!(
                "a <publicationRight> has an unknown or repeated <{child}>"
            )));
        }
    }
    let audience = element
        .field("audience")
        .ok_or_else(|| Error::invalid("a <publicationRight> lacks its <audience>"))?;
    let has_text = |element: &Element| !element.text().trim().is_empty();
    let has_content = |element: &Element| {
        has_text(element)
            || element.elements().next().is_some()
            || element.attributes.iter().any(|(name, _)| !xml::is_declaration(name))
    };
    for stated in element.all("startDate").chain(element.all("lawID")) {
        if stated.elements().next().is_some() || has_content(stated) && !has_text(stated) {
            return Err(Error::invalid(format!(
                "<{}> must hold text, and only that",
                stated.local_name()
            )));
        }
    }
    let restricted =
        element.all("restrictions").any(|all| has_text(all) || all.elements().any(has_content));
    Ok(Right {
        law: element.field("lawID"),
        restricted,
        ..Right::of(&audience, element.field("startDate").as_deref())?
    })
}

#[cfg(test)]
mod tests {
    use crate::fuzz::fuzz;

    #[test]
    fn rights_within_others_never_grant_more() {
        use super::{Audience, Right, Timestamp, widens, within};

        let (mut random, now) = (fastrand::Rng::with_seed(1), Timestamp::from_second(5).unwrap());
        let mut some = || -> Vec<Right> {
            let count = random.usize(..4);
            let one = |_| Right {
                audience: Audience::ALL[random.usize(..2)],
                start: random
                    .bool()
                    .then(|| Timestamp::from_second(random.i64(..10).rem_euclid(10)).unwrap()),
                law: (random.u8(..5) == 0).then(|| "law".into()),
                restricted: random.bool(),
                contractual: random.bool(),
                withheld: random.u8(..5) == 0,
            };
            (0..count).map(one).collect()
        };
        for _ in 0..20_000 {
            let (earlier, stated) = (some(), some());
            let rights = within(&earlier, stated.clone(), now);
            assert!(!widens(&earlier, &rights, now), "{earlier:?} {stated:?} {rights:?}");
        }
    }

    #[test]
    fn fuzzed_rights_are_read_or_refused() {
        let sample = "<?xml version='1.0' encoding='ISO-8859-1'?><p:premis xmlns:p='p'><rightsGranted xmlns='http://www.danrw.de/contract/v1'>\
            <publicationRight><audience>PUBLIC</audience><startDate>2031-05-01T00:00:00.000+01:00</startDate><lawID>a&amp;&#66;</lawID>\
            <restrictions><restrictImage><width><![CDATA[4]]></width></restrictImage></restrictions></publicationRight></rightsGranted></p:premis>";
        fuzz(sample.as_bytes(), |bytes| super::read(bytes).is_ok());
    }
}
