//! Keeps track of which frames and fields are references (8.2.5).

use crate::h264::syntax::slice_header::{MarkingOperation, SliceHeader, Structure};
use crate::h264::syntax::sps::Sps;

/// The number of a frame that the stream refers to, but does not hold.
pub const MISSING_FRAME: u64 = u64::MAX;

/// A way in which a picture's references are wrong. Decoding goes on after each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReferenceFault {
    /// `frame_num` skips values although gaps are not allowed, so reference pictures are lost.
    FrameNumGap { expected: u32, found: u32 },
    /// A list modification names a picture that is not a reference.
    ListTargetMissing,
    /// A marking operation names a picture that is not a reference of its kind.
    MarkingTargetMissing { operation: u32 },
    /// `long_term_frame_idx` is not below `limit`, which is `MaxLongTermFrameIdx` plus one.
    LongTermIndex { found: u32, limit: u32 },
    /// More frames are marked than `max_num_ref_frames` allows. The oldest are dropped.
    TooManyReferences { found: u32, max: u32 },
}

/// Whether a picture is a short-term or a long-term reference.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Term {
    Short,
    Long,
}

/// A frame of which at least one field is a reference.
#[derive(Clone, Copy, Debug)]
pub struct StoredFrame {
    /// Its number in coding order, or [`MISSING_FRAME`] if it only fills a gap in `frame_num`.
    pub number: u64,
    pub frame_num: u32,
    pub long_term_frame_idx: u32,
    pub field_orders: [i32; 2],
    /// For each [`Term`], this is the mask of the fields that are marked so: see [`Structure`].
    marked: [u8; 2],
}

impl StoredFrame {
    pub fn new(number: u64, frame_num: u32, field_orders: [i32; 2]) -> Self {
        Self { number, frame_num, long_term_frame_idx: 0, field_orders, marked: [0; 2] }
    }

    /// Returns whether all of `structure` is a reference of that term.
    pub fn is_marked(&self, term: Term, structure: Structure) -> bool {
        self.marked[term as usize] & structure as u8 == structure as u8
    }

    pub fn has_marked_field(&self, term: Term) -> bool {
        self.marked[term as usize] != 0
    }

    /// Returns `PicOrderCnt` of the frame, or of one of its fields.
    pub fn order(&self, structure: Structure) -> i32 {
        match structure {
            Structure::Frame => self.field_orders[0].min(self.field_orders[1]),
            field => self.field_orders[field.parity()],
        }
    }

    fn unmark(&mut self, term: Term, structure: Structure) {
        self.marked[term as usize] &= !(structure as u8);
    }
}

/// Numbers the references as the current picture sees them (8.2.4.1).
#[derive(Clone, Copy)]
pub struct Numbering {
    pub structure: Structure,
    frame_num: u32,
    max_frame_num: u32,
}

impl Numbering {
    pub fn new(header: &SliceHeader, sps: &Sps) -> Self {
        let structure = header.structure();
        Self { structure, frame_num: header.frame_num, max_frame_num: sps.max_frame_num() }
    }

    /// Returns `CurrPicNum`.
    pub fn current(self) -> i32 {
        let frame_num = self.frame_num as i32;
        if self.structure.is_field() { 2 * frame_num + 1 } else { frame_num }
    }

    /// Returns `MaxPicNum`.
    pub fn period(self) -> i32 {
        (self.max_frame_num as i32) << u32::from(self.structure.is_field())
    }

    /// Returns `FrameNumWrap` of a short-term frame, or `LongTermFrameIdx` of a long-term one.
    pub fn of_frame(self, frame: &StoredFrame, term: Term) -> i32 {
        match term {
            Term::Short if frame.frame_num > self.frame_num => {
                frame.frame_num as i32 - self.max_frame_num as i32
            }
            Term::Short => frame.frame_num as i32,
            Term::Long => frame.long_term_frame_idx as i32,
        }
    }

    /// Finds the picture whose `PicNum`, or `LongTermPicNum`, is `number`.
    pub fn find(
        self,
        frames: &[StoredFrame],
        term: Term,
        number: i32,
    ) -> Option<(usize, Structure)> {
        let (number, structure) = match self.structure {
            Structure::Frame => (number, Structure::Frame),
            // Odd numbers name fields of the current parity.
            field => (number >> 1, Structure::field(field.parity() ^ (!number & 1) as usize)),
        };
        let is_wanted = |frame: &StoredFrame| {
            frame.is_marked(term, structure) && self.of_frame(frame, term) == number
        };
        frames.iter().rposition(is_wanted).map(|index| (index, structure))
    }
}

/// The reference frames, in coding order. There are never more than sixteen between pictures.
#[derive(Clone, Debug, Default)]
pub struct ReferenceFrames {
    pub frames: Vec<StoredFrame>,
    /// This is `MaxLongTermFrameIdx` plus one, or `None` if decoding started where it is unknown.
    long_term_limit: Option<u32>,
}

impl ReferenceFrames {
    /// Fills the gap between two values of `frame_num` with frames that do not exist (8.2.5.2).
    pub fn fill_gap(&mut self, first_missing: u32, header: &SliceHeader, sps: &Sps) {
        let period = sps.max_frame_num();
        let count = header.frame_num.wrapping_sub(first_missing) % period;
        // The window would slide over all but the last few.
        for back in (1..=count.min(sps.max_num_ref_frames)).rev() {
            let frame_num = header.frame_num.wrapping_sub(back) % period;
            let mut frame = StoredFrame::new(MISSING_FRAME, frame_num, [0; 2]);
            frame.marked[Term::Short as usize] = Structure::Frame as u8;
            self.frames.push(frame);
            self.slide_window(sps);
        }
    }

    /// Marks a reference picture, and applies its marking operations (8.2.5.1). `current` is its
    /// frame, which is already stored if the picture is a second field.
    pub fn mark(
        &mut self,
        current: StoredFrame,
        header: &SliceHeader,
        sps: &Sps,
        faults: &mut Vec<ReferenceFault>,
    ) {
        let mut term = Term::Short;
        if header.is_idr() {
            self.frames.clear();
            self.long_term_limit = Some(header.long_term_reference_flag.into());
            if header.long_term_reference_flag {
                term = Term::Long;
            }
        }
        let first_field = self.frames.pop_if(|last| last.number == current.number);
        self.frames.push(match first_field {
            Some(first) => StoredFrame { field_orders: current.field_orders, ..first },
            None => current,
        });

        let numbering = Numbering::new(header, sps);
        for operation in header.marking_operations.iter().flatten() {
            if let Err(fault) = self.apply(operation, numbering) {
                faults.push(fault);
            }
            if operation.memory_management_control_operation == 6 {
                term = Term::Long;
            }
        }
        if let Some(current) = self.frames.last_mut() {
            current.marked[term as usize] |= numbering.structure as u8;
        }
        self.frames.retain(|frame| frame.marked != [0; 2]);

        let max = sps.max_num_ref_frames.max(1);
        let older = &self.frames[..self.frames.len().saturating_sub(1)];
        let can_slide = older.iter().any(|frame| !frame.has_marked_field(Term::Long));
        if header.marking_operations.is_none() && can_slide {
            self.slide_window(sps);
        }
        if self.frames.len() > max as usize {
            faults.push(ReferenceFault::TooManyReferences { found: self.frames.len() as u32, max });
            self.slide_window(sps);
        }
    }

    /// Drops the oldest short-term frames while there are too many (8.2.5.3). The newest stays.
    fn slide_window(&mut self, sps: &Sps) {
        while self.frames.len() > sps.max_num_ref_frames.max(1) as usize {
            let older = &self.frames[..self.frames.len() - 1];
            let oldest = older.iter().position(|frame| !frame.has_marked_field(Term::Long));
            self.frames.remove(oldest.unwrap_or(0));
        }
    }

    /// Applies one operation (8.2.5.4). The current frame is the last one.
    fn apply(
        &mut self,
        step: &MarkingOperation,
        numbering: Numbering,
    ) -> Result<(), ReferenceFault> {
        let operation = step.memory_management_control_operation;
        let find = |frames: &[StoredFrame], term, number| {
            numbering
                .find(frames, term, number)
                .ok_or(ReferenceFault::MarkingTargetMissing { operation })
        };
        let short_term_number =
            numbering.current() - (step.difference_of_pic_nums_minus1 as i32 + 1);
        match operation {
            1 => {
                let (index, structure) = find(&self.frames, Term::Short, short_term_number)?;
                self.frames[index].unmark(Term::Short, structure);
            }
            2 => {
                let (index, structure) =
                    find(&self.frames, Term::Long, step.long_term_pic_num as i32)?;
                self.frames[index].unmark(Term::Long, structure);
            }
            3 => {
                let (index, structure) = find(&self.frames, Term::Short, short_term_number)?;
                self.frames[index].unmark(Term::Short, structure);
                self.frames[index].marked[Term::Long as usize] |= structure as u8;
                self.assign_long_term_index(index, step.long_term_frame_idx)?;
            }
            4 => {
                let limit = step.max_long_term_frame_idx_plus1;
                self.long_term_limit = Some(limit);
                for frame in
                    self.frames.iter_mut().filter(|frame| frame.long_term_frame_idx >= limit)
                {
                    frame.unmark(Term::Long, Structure::Frame);
                }
            }
            5 => {
                self.long_term_limit = Some(0);
                for frame in &mut self.frames {
                    frame.marked = [0; 2];
                }
            }
            _ => self.assign_long_term_index(self.frames.len() - 1, step.long_term_frame_idx)?,
        }
        Ok(())
    }

    /// Gives a long-term index to one frame, and drops any other frame that has it.
    fn assign_long_term_index(&mut self, owner: usize, wanted: u32) -> Result<(), ReferenceFault> {
        for (index, frame) in self.frames.iter_mut().enumerate() {
            if index == owner {
                frame.long_term_frame_idx = wanted;
            } else if frame.long_term_frame_idx == wanted {
                frame.unmark(Term::Long, Structure::Frame);
            }
        }
        match self.long_term_limit {
            Some(limit) if wanted >= limit => {
                Err(ReferenceFault::LongTermIndex { found: wanted, limit })
            }
            _ => Ok(()),
        }
    }
}
