//! What is known of each coded picture, and its headers' fields by the standard's names.

use std::collections::HashMap;
use std::sync::Arc;

use crate::PictureType;
use crate::h264::syntax::coder::Trace;
use crate::h264::syntax::macroblock::{Macroblock, MacroblockKind};
use crate::h264::syntax::slice_header::Structure;
use crate::stream::SequenceInfo;

/// The name of a header's syntax structure, and its elements as they are sent.
pub(super) type Header = (&'static str, Trace);

/// How many of a picture's macroblocks are of each kind. All are 0 if its slices cannot be read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Census {
    /// The number that were sent as intra, from list 0, from list 1, and from both.
    pub sent: [u32; 4],
    pub skipped: u32,
    pub lost: u32,
    /// The sum of QP over all macroblocks but the lost ones.
    pub qp_sum: u64,
}

impl Census {
    #[inline(always)]
    pub(super) fn count(&mut self, row: &[Macroblock]) {
        let (mut skipped, mut qp_sum) = (0, 0);
        for macroblock in row {
            qp_sum += u64::from(macroblock.qp);
            let uses = |list: usize| usize::from(macroblock.ref_idx[list] != [-1; 4]);
            match macroblock.kind {
                MacroblockKind::Skip => skipped += 1,
                MacroblockKind::Lost => self.lost += 1,
                _ => self.sent[uses(0) + 2 * uses(1)] += 1,
            }
        }
        self.skipped += skipped;
        self.qp_sum += qp_sum;
    }
}

/// One coded picture: a frame or a field.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PictureRecord {
    /// The frame's number in coding order, from 0. Two fields share a number.
    pub frame: u64,
    /// The byte at which the first start code of its access unit begins.
    pub offset: u64,
    /// The bytes of its access unit.
    pub size: u64,
    /// The type of its slice with the most reference lists.
    pub picture_type: PictureType,
    pub structure: Structure,
    pub is_idr: bool,
    pub is_reference: bool,
    pub picture_order_count: i32,
    /// The seconds for which it is shown.
    pub duration: f64,
    pub sequence: Arc<SequenceInfo>,
    pub census: Census,
    /// The mean QP of its macroblocks, or of its slices if their data cannot be read.
    pub quantiser: f64,
    /// The bits in the coded picture buffer just before it is removed, if a rate is known.
    pub buffer_level: Option<u64>,
    pub(super) headers: Vec<Header>,
}

impl PictureRecord {
    /// Returns the headers of its access unit in order, each with its syntax elements. Where a name
    /// occurs more than once, each occurrence is numbered from 0, as in `slice_header[1]`.
    pub fn headers(&self) -> Vec<(String, Vec<(String, i64)>)> {
        let elements = |trace: &Trace| numbered(trace, |&value| value);
        numbered(&self.headers, elements)
    }
}

fn numbered<T, U>(items: &[(&'static str, T)], convert: impl Fn(&T) -> U) -> Vec<(String, U)> {
    let mut totals = HashMap::<&str, usize>::new();
    for (name, _) in items {
        *totals.entry(name).or_default() += 1;
    }
    let mut next_numbers = HashMap::<&str, usize>::new();
    let mut named = Vec::with_capacity(items.len());
    for (name, item) in items {
        let number = next_numbers.entry(name).or_default();
        let name = if totals[name] > 1 { format!("{name}[{number}]") } else { name.to_string() };
        *number += 1;
        named.push((name, convert(item)));
    }
    named
}
