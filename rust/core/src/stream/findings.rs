//! Collects the ways in which a stream breaks a codec's rules, and groups the repeats.

use std::fmt::{Display, Write};

use super::rules::ConformanceRule;

/// One way in which a stream breaks a rule, described by its first occurrence.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding<R> {
    pub rule: R,
    /// The field or the case, where the rule covers several. Otherwise it is empty.
    pub detail: String,
    /// The byte of the stream at which it first occurs.
    pub offset: u64,
    /// The frame's number in coding order, from 0.
    pub frame: Option<u64>,
    /// The value in the stream.
    pub found: String,
    /// The values that the standard allows.
    pub allowed: String,
    /// How often it occurs.
    pub count: u64,
}

impl<R: ConformanceRule> Finding<R> {
    /// Returns the rule's summary, followed by the detail.
    pub fn message(&self) -> String {
        let separator = if self.detail.is_empty() { "" } else { ": " };
        format!("{}{separator}{}", self.rule.summary(), self.detail)
    }
}

/// A byte of the stream, and the frame in coding order that it belongs to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Location {
    pub offset: u64,
    pub frame: Option<u64>,
}

impl Location {
    pub fn outside_picture(offset: u64) -> Self {
        Self { offset, frame: None }
    }
}

/// The findings so far. Details must come from a fixed set, so that the list stays short however
/// long the stream is.
#[derive(Debug)]
pub struct Findings<R> {
    entries: Vec<Entry<R>>,
    /// A finding for each frame that breaks each rule, if the caller has asked for them.
    by_frame: Option<Vec<Finding<R>>>,
    /// Each detail is formatted into this buffer, so that a repeat allocates nothing.
    detail: String,
}

#[derive(Debug)]
struct Entry<R> {
    first: Finding<R>,
    /// The occurrence that is furthest past the limit, unless that is the first.
    worst: Option<Finding<R>>,
    largest_excess: u64,
    /// The frame of the latest occurrence.
    last_frame: Option<u64>,
}

impl<R> Default for Findings<R> {
    fn default() -> Self {
        Self { entries: Vec::new(), by_frame: None, detail: String::new() }
    }
}

impl<R: ConformanceRule> Findings<R> {
    pub(crate) fn at(&mut self, location: Location) -> Reporter<'_, R> {
        Reporter { findings: self, location }
    }

    /// Returns the findings in order of offset.
    pub fn sorted(&self) -> Vec<Finding<R>> {
        let mut list: Vec<_> = self.entries.iter().map(|entry| entry.first.clone()).collect();
        list.sort_by_key(|finding| (finding.offset, finding.rule));
        list
    }

    /// Returns the repeat of a finding that is furthest past its limit, if one is worse than the
    /// first. Only rules that limit a quantity have a worst case.
    pub fn worst(&self, finding: &Finding<R>) -> Option<&Finding<R>> {
        let mut entries = self.entries.iter();
        entries.find(|entry| entry.is(finding.rule, &finding.detail))?.worst.as_ref()
    }

    /// From now on, keeps the first occurrence of each finding in every frame, until
    /// [`Self::take_by_frame`].
    pub fn keep_by_frame(&mut self) {
        self.by_frame.get_or_insert_default();
    }

    /// Returns the occurrences that have been kept since the last call.
    pub fn take_by_frame(&mut self) -> Vec<Finding<R>> {
        self.by_frame.as_mut().map(std::mem::take).unwrap_or_default()
    }
}

impl<R: ConformanceRule> Entry<R> {
    fn is(&self, rule: R, detail: &str) -> bool {
        self.first.rule == rule && self.first.detail == detail
    }
}

/// Adds findings at one location.
pub(crate) struct Reporter<'a, R> {
    findings: &'a mut Findings<R>,
    location: Location,
}

impl<R: ConformanceRule> Reporter<'_, R> {
    /// Adds a finding, or counts a repeat of one with the same rule and detail.
    pub fn add(
        &mut self,
        rule: R,
        detail: impl Display,
        found: impl Display,
        allowed: impl Display,
    ) {
        self.record(rule, &detail, &found, &allowed, 0);
    }

    /// Does what `add` does, for a value that is past a limit by `excess`, in any unit that stays
    /// the same for the rule. The occurrence with the largest excess is kept as the worst.
    pub fn add_excess(
        &mut self,
        rule: R,
        detail: impl Display,
        found: impl Display,
        allowed: impl Display,
        excess: u64,
    ) {
        self.record(rule, &detail, &found, &allowed, excess);
    }

    #[cold]
    fn record(
        &mut self,
        rule: R,
        what: &dyn Display,
        found: &dyn Display,
        allowed: &dyn Display,
        excess: u64,
    ) {
        let Findings { entries, by_frame, detail } = self.findings;
        let Location { offset, frame } = self.location;
        detail.clear();
        write!(detail, "{what}").expect("a string takes any text");
        let occurrence = || Finding {
            rule,
            detail: detail.clone(),
            offset,
            frame,
            found: found.to_string(),
            allowed: allowed.to_string(),
            count: 1,
        };
        let previous_frame = match entries.iter_mut().find(|entry| entry.is(rule, detail)) {
            Some(entry) => {
                entry.first.count += 1;
                if excess > entry.largest_excess {
                    entry.largest_excess = excess;
                    entry.worst = Some(occurrence());
                }
                std::mem::replace(&mut entry.last_frame, frame)
            }
            None => {
                let first = occurrence();
                entries.push(Entry {
                    first,
                    worst: None,
                    largest_excess: excess,
                    last_frame: frame,
                });
                None
            }
        };
        if let Some(by_frame) = by_frame
            && frame.is_some()
            && frame != previous_frame
        {
            by_frame.push(occurrence());
        }
    }

    /// Adds a finding unless the field has the wanted value.
    pub fn equal(&mut self, rule: R, field: &str, found: impl Into<u64>, wanted: u64) {
        self.within(rule, field, found, wanted, wanted);
    }

    /// Adds a finding unless the field is from `min` to `max`.
    pub fn within(&mut self, rule: R, field: &str, found: impl Into<u64>, min: u64, max: u64) {
        match found.into() {
            found if (min..=max).contains(&found) => {}
            found if min == max => self.add(rule, field, found, min),
            found => {
                let excess = found.abs_diff(found.clamp(min, max.max(min)));
                self.add_excess(rule, field, found, format_args!("{min} to {max}"), excess);
            }
        }
    }

    /// Adds a finding if a quantity, counted in `unit`, exceeds `max`.
    pub fn at_most(&mut self, rule: R, detail: &str, found: u64, max: u64, unit: &str) {
        if found > max {
            let allowed = format_args!("at most {max}");
            self.add_excess(rule, detail, format_args!("{found} {unit}"), allowed, found - max);
        }
    }
}
