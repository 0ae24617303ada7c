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
pub(crate) struct Findings<R> {
    list: Vec<Finding<R>>,
    /// Each detail is formatted into this buffer, so that a repeat allocates nothing.
    detail: String,
}

impl<R> Default for Findings<R> {
    fn default() -> Self {
        Self { list: Vec::new(), detail: String::new() }
    }
}

impl<R: ConformanceRule> Findings<R> {
    pub fn at(&mut self, location: Location) -> Reporter<'_, R> {
        Reporter { findings: self, location }
    }

    /// Returns the findings in order of offset.
    pub fn sorted(&self) -> Vec<Finding<R>> {
        let mut list = self.list.clone();
        list.sort_by_key(|finding| (finding.offset, finding.rule));
        list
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
        self.add_or_count(rule, &detail, &found, &allowed);
    }

    #[cold]
    fn add_or_count(
        &mut self,
        rule: R,
        what: &dyn Display,
        found: &dyn Display,
        allowed: &dyn Display,
    ) {
        let Findings { list, detail } = self.findings;
        detail.clear();
        write!(detail, "{what}").expect("a string takes any text");
        match list.iter_mut().find(|first| first.rule == rule && first.detail == *detail) {
            Some(first) => first.count += 1,
            None => list.push(Finding {
                rule,
                detail: detail.clone(),
                offset: self.location.offset,
                frame: self.location.frame,
                found: found.to_string(),
                allowed: allowed.to_string(),
                count: 1,
            }),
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
            found => self.add(rule, field, found, format_args!("{min} to {max}")),
        }
    }

    /// Adds a finding if a quantity, counted in `unit`, exceeds `max`.
    pub fn at_most(&mut self, rule: R, detail: &str, found: u64, max: u64, unit: &str) {
        if found > max {
            self.add(rule, detail, format_args!("{found} {unit}"), format_args!("at most {max}"));
        }
    }
}
