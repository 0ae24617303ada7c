//! Builds the reference picture lists of a slice (8.2.4).

use std::cmp::Reverse;

use super::marking::{
    MISSING_FRAME, Numbering, ReferenceFault, ReferenceFrames, StoredFrame, Term,
};
use crate::h264::syntax::macroblock::ReferenceId;
use crate::h264::syntax::picture::{MAX_SLOTS, Reference};
use crate::h264::syntax::slice_header::{ListModification, SliceHeader, SliceType, Structure};
use crate::h264::syntax::sps::Sps;

/// A frame or a field among the stored frames.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Entry {
    index: usize,
    structure: Structure,
    term: Term,
}

/// Builds the lists of the slices of one picture.
pub struct ListBuilder<'a> {
    frames: &'a [StoredFrame],
    numbering: Numbering,
    /// This is `PicOrderCnt(CurrPic)`.
    order: i32,
    /// Whether the frames that fill a gap in `frame_num` are left out of a B slice's lists.
    omits_gaps: bool,
}

impl<'a> ListBuilder<'a> {
    pub fn new(
        references: &'a ReferenceFrames,
        header: &SliceHeader,
        sps: &Sps,
        order: i32,
    ) -> Self {
        let numbering = Numbering::new(header, sps);
        Self {
            frames: &references.frames,
            numbering,
            order,
            omits_gaps: sps.pic_order_cnt_type == 0,
        }
    }

    /// Returns both lists of a slice. Each frame in them gets a place in `slots`, if it has none.
    pub fn build(
        &self,
        header: &SliceHeader,
        slots: &mut Vec<u64>,
        faults: &mut Vec<ReferenceFault>,
    ) -> [Vec<Reference>; 2] {
        let initial = match header.kind() {
            SliceType::I | SliceType::Si => return Default::default(),
            SliceType::P | SliceType::Sp => [self.initial_p_list(), Vec::new()],
            SliceType::B => self.initial_b_lists(),
        };
        std::array::from_fn(|list| {
            let mut entries: Vec<_> = initial[list].iter().copied().map(Some).collect();
            entries.resize(header.reference_count(list), None);
            if let Some(steps) = &header.modifications[list]
                && !self.modify(&mut entries, steps)
                && !faults.contains(&ReferenceFault::ListTargetMissing)
            {
                faults.push(ReferenceFault::ListTargetMissing);
            }
            entries.into_iter().map(|entry| self.reference(entry, slots)).collect()
        })
    }

    /// Returns the indices of the frames that the current picture can refer to, in coding order.
    fn frames_marked(&self, term: Term) -> Vec<usize> {
        let is_usable = |frame: &StoredFrame| match self.numbering.structure {
            Structure::Frame => frame.is_marked(term, Structure::Frame),
            _ => frame.has_marked_field(term),
        };
        (0..self.frames.len()).filter(|&index| is_usable(&self.frames[index])).collect()
    }

    /// Applies 8.2.4.2.1 and 8.2.4.2.2.
    fn initial_p_list(&self) -> Vec<Entry> {
        let mut short_term = self.frames_marked(Term::Short);
        short_term.sort_by_key(|&index| {
            Reverse(self.numbering.of_frame(&self.frames[index], Term::Short))
        });
        self.with_long_term(&short_term)
    }

    /// Applies 8.2.4.2.3 and 8.2.4.2.4.
    fn initial_b_lists(&self) -> [Vec<Entry>; 2] {
        let order_of = |index: usize| self.frames[index].order(Structure::Frame);
        let mut short_term = self.frames_marked(Term::Short);
        short_term.retain(|&index| !self.omits_gaps || self.frames[index].number != MISSING_FRAME);
        short_term.sort_by_key(|&index| order_of(index));
        let past_count = short_term.partition_point(|&index| order_of(index) <= self.order);
        let (past, future) = short_term.split_at_mut(past_count);
        past.reverse();

        let list0 = self.with_long_term(&[&*past, future].concat());
        let mut list1 = self.with_long_term(&[&*future, past].concat());
        if list1.len() > 1 && list1 == list0 {
            list1.swap(0, 1);
        }
        [list0, list1]
    }

    /// Returns the pictures of the short-term frames, and then those of the long-term ones.
    fn with_long_term(&self, short_term: &[usize]) -> Vec<Entry> {
        let mut long_term = self.frames_marked(Term::Long);
        long_term.sort_by_key(|&index| self.frames[index].long_term_frame_idx);
        let mut entries = Vec::new();
        self.append_pictures(&mut entries, short_term, Term::Short);
        self.append_pictures(&mut entries, &long_term, Term::Long);
        entries
    }

    /// A field's list alternates between the parities, and starts with its own (8.2.4.2.5).
    fn append_pictures(&self, entries: &mut Vec<Entry>, frames: &[usize], term: Term) {
        let pictures = |structure: Structure| {
            let marked =
                frames.iter().filter(move |&&index| self.frames[index].is_marked(term, structure));
            marked.map(move |&index| Entry { index, structure, term })
        };
        let own = self.numbering.structure;
        if own == Structure::Frame {
            entries.extend(pictures(own));
            return;
        }
        let mut opposite = pictures(Structure::field(1 - own.parity()));
        for entry in pictures(own) {
            entries.push(entry);
            entries.extend(opposite.next());
        }
        entries.extend(opposite);
    }

    /// Applies 8.2.4.3, and returns whether every picture that it names exists.
    fn modify(&self, entries: &mut Vec<Option<Entry>>, steps: &[ListModification]) -> bool {
        let length = entries.len();
        let (current, period) = (self.numbering.current(), self.numbering.period());
        let mut predicted = current;
        let mut all_exist = true;
        for (position, step) in steps.iter().enumerate().take(length) {
            let difference = step.abs_diff_pic_num_minus1 as i32 + 1;
            let (term, number) = match step.modification_of_pic_nums_idc {
                2 => (Term::Long, step.long_term_pic_num as i32),
                direction => {
                    let signed = if direction == 0 { -difference } else { difference };
                    predicted = (predicted + signed).rem_euclid(period);
                    (Term::Short, if predicted > current { predicted - period } else { predicted })
                }
            };
            let found = self.numbering.find(self.frames, term, number);
            let entry = found.map(|(index, structure)| Entry { index, structure, term });
            all_exist &= entry.is_some();
            // The picture moves up to this position, so its place further down is closed.
            let later = entries[position..].iter().position(|&other| other == entry);
            entries.remove(later.map_or(length - 1, |offset| position + offset));
            entries.insert(position, entry);
        }
        all_exist
    }

    fn reference(&self, entry: Option<Entry>, slots: &mut Vec<u64>) -> Reference {
        let missing = StoredFrame::new(MISSING_FRAME, 0, [self.order; 2]);
        let frame = entry.map_or(&missing, |entry| &self.frames[entry.index]);
        let structure = entry.map_or(self.numbering.structure, |entry| entry.structure);
        let slot = slots.iter().position(|&number| number == frame.number).unwrap_or_else(|| {
            slots.push(frame.number);
            slots.len() - 1
        });
        debug_assert!(slot < MAX_SLOTS);
        Reference {
            id: ReferenceId::new(slot as u8, structure),
            frame: frame.number,
            order: frame.order(structure),
            field_orders: frame.field_orders,
            is_long_term: entry.is_some_and(|entry| entry.term == Term::Long),
        }
    }
}
