//! Signatures: patterns with gaps between them.
//!
//! A match goes from left to right, and keeps every place that it can have reached. So it never
//! backtracks, and each pattern is searched for once.

use super::pattern::Pattern;
use super::sample::{Sample, Span};
use super::syntax;
use crate::xml::Element;

/// The fewest and the most bytes that are passed over.
#[derive(Clone, Copy, Default)]
struct Gap(u64, u64);

impl Gap {
    const ANY: Self = Self(0, u64::MAX);

    /// With no greatest offset it is open.
    fn read(element: &Element, least: &str, most: &str) -> Option<Self> {
        let number = |name| element.attribute(name).map(|text| text.trim().parse().ok());
        let least = number(least).unwrap_or(Some(0))?;
        Some(Self(least, number(most).unwrap_or(Some(u64::MAX))?.max(least)))
    }

    fn plus(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0), self.1.saturating_add(other.1))
    }

    fn either(self, other: Self) -> Self {
        Self(self.0.min(other.0), self.1.max(other.1))
    }

    fn after(self, (first, last): Span) -> Span {
        (first.saturating_add(self.0), last.saturating_add(self.1))
    }

    /// The places from which it leads into a span.
    fn before(self, (first, last): Span) -> Option<Span> {
        Some((first.saturating_sub(self.1), last.checked_sub(self.0)?))
    }
}

/// In order, with no overlap.
fn joined(spans: impl IntoIterator<Item = Span>) -> Vec<Span> {
    let mut spans: Vec<_> = spans.into_iter().collect();
    spans.sort_unstable();
    spans.dedup_by(|next, kept| {
        let touches = next.0 <= kept.1.saturating_add(1);
        kept.1 = if touches { kept.1.max(next.1) } else { kept.1 };
        touches
    });
    spans
}

/// The places that are in both. All three are in order.
fn common(mut one: &[Span], mut other: &[Span]) -> Vec<Span> {
    let mut both = Vec::new();
    while let ([a, ..], [b, ..]) = (one, other) {
        both.extend(Some((a.0.max(b.0), a.1.min(b.1))).filter(|(first, last)| first <= last));
        if a.1 < b.1 { one = &one[1..] } else { other = &other[1..] }
    }
    both
}

struct Fragment {
    before: Gap,
    pattern: Pattern,
    /// From the pattern's start, so it includes its length.
    after: Gap,
}

impl Fragment {
    fn new(before: Gap, pattern: Pattern, after: Gap) -> Self {
        let length = pattern.length as u64;
        Self { before, pattern, after: after.plus(Gap(length, length)) }
    }

    fn ends(&self, sample: &Sample<'_>, starts: &[Span]) -> impl Iterator<Item = Span> {
        sample.work.spend(100 * starts.len() as u64);
        let starts = joined(starts.iter().map(|&span| self.before.after(span)));
        sample.find(&self.pattern, &starts).into_iter().map(|span| self.after.after(span))
    }
}

/// Any one of some fragments.
struct Step(Vec<Fragment>);

impl Step {
    /// Those on one side of an anchor, from the nearest to the furthest.
    fn read(part: &Element, side: &str, is_little_endian: bool) -> Option<Vec<Self>> {
        let mut steps = std::collections::BTreeMap::<u32, Vec<_>>::new();
        for element in part.all(side) {
            let gap = Gap::read(element, "MinOffset", "MaxOffset")?;
            let pattern = syntax::parse(&element.text(), is_little_endian)?;
            let fragment = match side {
                "LeftFragment" => Fragment::new(Gap::default(), pattern, gap),
                _ => Fragment::new(gap, pattern, Gap::default()),
            };
            steps.entry(position(element)?).or_default().push(fragment);
        }
        Some(steps.into_values().map(Self).collect())
    }

    fn width(steps: &[Self]) -> Gap {
        let of_step = |Self(fragments): &Self| {
            fragments.iter().map(|own| own.before.plus(own.after)).reduce(Gap::either)
        };
        steps.iter().filter_map(of_step).fold(Gap::default(), Gap::plus)
    }

    fn ends(&self, sample: &Sample<'_>, starts: &[Span]) -> Vec<Span> {
        let add = |ends: Vec<Span>, own: &Fragment| {
            sample.work.spend(100 * ends.len() as u64);
            joined(ends.into_iter().chain(own.ends(sample, starts)))
        };
        self.0.iter().take_while(|_| !sample.work.is_spent()).fold(Vec::new(), add)
    }
}

fn position(element: &Element) -> Option<u32> {
    element.attribute("Position").map_or(Some(0), |text| text.trim().parse().ok())
}

/// What DROID calls a subsequence: an anchor, with fragments on both sides.
struct Part {
    /// From the part before it.
    gap: Gap,
    steps: Vec<Step>,
    anchor: usize,
    /// From its start to that of its anchor.
    lead: Gap,
}

impl Part {
    fn read(element: &Element, is_little_endian: bool) -> Option<Self> {
        let mut steps = Step::read(element, "LeftFragment", is_little_endian)?;
        steps.reverse();
        let (anchor, lead) = (steps.len(), Step::width(&steps));
        let pattern = syntax::parse(&element.field("Sequence")?, is_little_endian)?;
        steps.push(Step(vec![Fragment::new(Gap::default(), pattern, Gap::default())]));
        steps.extend(Step::read(element, "RightFragment", is_little_endian)?);
        let gap = Gap::read(element, "SubSeqMinOffset", "SubSeqMaxOffset")?;
        Some(Self { gap, steps, anchor, lead })
    }

    /// The anchor is searched for first, since it is the rarest.
    fn ends(&self, sample: &Sample<'_>, reached: &[Span]) -> Vec<Span> {
        let anchor = &self.steps[self.anchor].0[0];
        let shifted = |gap: Gap| joined(reached.iter().map(|&span| gap.after(span)));
        let anchors = match reached {
            [only] => sample.find(&anchor.pattern, &[self.gap.plus(self.lead).after(*only)]),
            _ => sample.find(&anchor.pattern, &shifted(self.gap.plus(self.lead))),
        };
        if anchors.is_empty() {
            return anchors;
        }
        let near = joined(anchors.iter().filter_map(|&span| self.lead.before(span)));
        let starts = common(&shifted(self.gap), &near);
        self.steps.iter().fold(starts, |starts, step| step.ends(sample, &starts))
    }
}

struct Sequence {
    parts: Vec<Part>,
    /// How far before the file's end it ends, if it is counted from there.
    from_end: Option<Gap>,
    /// From the file's start, or the place that `from_end` gives.
    width: Gap,
}

impl Sequence {
    fn read(element: &Element) -> Option<Self> {
        let is_little_endian = element.attribute("Endianness") == Some("Little-endian");
        let mut parts = Vec::new();
        for part in element.all("SubSequence") {
            parts.push((position(part)?, Part::read(part, is_little_endian)?));
        }
        parts.sort_by_key(|(position, _)| *position);
        let mut parts: Vec<_> = parts.into_iter().map(|(_, part)| part).collect();
        let first = parts.first_mut()?;
        let mut from_end = None;
        match element.attribute("Reference") {
            Some("BOFoffset") => {}
            Some("EOFoffset") => from_end = Some(Self::turn_round(&mut parts)),
            None | Some("" | "Variable") => first.gap.1 = Gap::ANY.1,
            Some(_) => return None,
        }
        let widths = parts.iter().map(|part| part.gap.plus(Step::width(&part.steps)));
        Some(Self { width: widths.fold(Gap::default(), Gap::plus), parts, from_end })
    }

    /// Parts that count from the end have their gaps after them, and the one that is nearest to
    /// the end states how near. Puts them in the file's order, and gives the last gap.
    fn turn_round(parts: &mut [Part]) -> Gap {
        if parts[0].gap.1 != Gap::ANY.1 {
            parts.reverse();
        }
        parts.iter_mut().fold(Gap::default(), |gap, part| std::mem::replace(&mut part.gap, gap))
    }

    /// How much of a file it may have to search.
    fn reach(&self) -> u64 {
        self.width.plus(self.from_end.unwrap_or_default()).1
    }

    fn matches(&self, sample: &Sample<'_>) -> bool {
        let ends = match self.from_end {
            Some(gap) => gap.before((sample.size, sample.size)),
            None => Some((0, sample.size)),
        };
        let starts = match self.from_end {
            Some(_) => ends.and_then(|ends| self.width.before(ends)),
            None => Some((0, 0)),
        };
        let Some((starts, ends)) = starts.zip(ends) else { return false };
        let reached = self.parts[0].ends(sample, &[starts]);
        let further = |reached: Vec<Span>, part: &Part| part.ends(sample, &reached);
        !common(&self.parts[1..].iter().fold(reached, further), &[ends]).is_empty()
    }
}

/// What DROID calls an internal signature. All of its sequences must match.
pub(super) struct Signature(Vec<Sequence>);

impl Signature {
    /// `None` if it has anything that is not understood.
    pub(super) fn read(element: &Element) -> Option<Self> {
        let sequences = element.all("ByteSequence").map(Sequence::read);
        let mut sequences: Vec<_> = sequences.collect::<Option<_>>()?;
        // The cheap ones first, so that few files are searched through.
        sequences.sort_by_key(Sequence::reach);
        (!sequences.is_empty()).then_some(Self(sequences))
    }

    /// Afterwards the sample has fallen short only if more of the file could change some answer.
    pub(super) fn matches(&self, sample: &Sample<'_>) -> bool {
        let before = sample.fell_short.get();
        let matches = self.0.iter().all(|sequence| sequence.matches(sample));
        if matches {
            sample.fell_short.set(before);
        }
        matches
    }
}
