//! Pairs fields into frames, and gives each picture its order counts and its reference lists.

use std::collections::VecDeque;

use super::access_units::AccessUnit;
use super::lists::ListBuilder;
use super::marking::{MISSING_FRAME, ReferenceFault, ReferenceFrames, StoredFrame, Term};
use super::order::{OrderCounter, restarted};
use crate::dsp::Cpu;
use crate::h264::syntax::picture::CodedPicture;
use crate::h264::syntax::slice_data::{FrameMotion, PictureParser, RowBuffers};
use crate::h264::syntax::slice_header::Structure;
use crate::h264::syntax::sps::Sps;
use crate::stream::PictureType;
use crate::with_simd;

/// A frame picture, a pair of fields, or a field without a partner. It is ready to be parsed.
#[derive(Clone, Debug)]
pub struct CodedFrame {
    /// Its number in coding order, from 0.
    pub number: u64,
    /// There is one, or there are two fields in coding order.
    pub units: Vec<AccessUnit>,
    /// The number of the frame in each slot of its references, or [`MISSING_FRAME`].
    pub slots: Vec<u64>,
    /// The order counts by which later frames know it. Marking operation 5 has moved them to zero.
    pub field_orders: [i32; 2],
    /// Whether order counts restart here, so that every earlier frame is shown before this one.
    pub restarts_order: bool,
    /// The numbers of the frames that are references once it is decoded. Gaps are included.
    pub references_after: Vec<u64>,
    pub faults: Vec<ReferenceFault>,
}

impl CodedFrame {
    pub fn first_picture(&self) -> &CodedPicture {
        &self.units[0].picture
    }

    pub fn sps(&self) -> &Sps {
        &self.first_picture().sps
    }

    /// Returns the count that places the frame in display order.
    pub fn order(&self) -> i32 {
        self.field_orders[0].min(self.field_orders[1])
    }

    /// Returns whether a later picture can be predicted from the frame, or from its first field.
    pub fn is_reference(&self) -> bool {
        self.units[0].header().is_reference()
    }

    pub fn has_b_slices(&self) -> bool {
        let mut slices = self.units.iter().flat_map(|unit| &unit.picture.slices);
        slices.any(|slice| !slice.lists[1].is_empty())
    }

    /// Returns room for the frame's motion, which the parser fills in.
    pub fn blank_motion(&self) -> FrameMotion {
        FrameMotion::new(self.sps(), self.slots.clone(), self.first_picture().structure.is_field())
    }

    /// Parses a frame that has no B slices for nothing but its motion.
    ///
    /// Most cameras never send a B slice, and keeping motion takes time. So until a stream has one,
    /// its reference frames are kept as they are coded, and are parsed a second time if it does.
    pub fn parse_motion(&self, cpu: Cpu, motion: &FrameMotion) {
        let mut buffers = RowBuffers::default();
        for unit in &self.units {
            let mut parser = PictureParser::new(&unit.picture, &[], Some(motion), &mut buffers);
            with_simd!(cpu, simd => while parser.next_row(simd).is_some() {});
        }
        motion.finish();
    }

    /// Returns the type of the first picture.
    pub fn picture_type(&self) -> PictureType {
        self.first_picture().picture_type()
    }
}

/// Takes access units in order, and gives frames in coding order.
#[derive(Debug, Default)]
pub struct FrameAssembler {
    counter: OrderCounter,
    references: ReferenceFrames,
    /// This is `PrevRefFrameNum`, or `None` before the first picture.
    previous_frame_num: Option<u32>,
    /// The size of the frames in `references`, in macroblocks.
    size: (usize, usize),
    /// A first field that waits for its second.
    open: Option<CodedFrame>,
    finished: VecDeque<CodedFrame>,
    next_number: u64,
}

impl FrameAssembler {
    pub fn push(&mut self, mut unit: AccessUnit) {
        let first_field = self.open.take_if(|open| is_second_field(open, &unit));
        self.finish();
        let mut frame = first_field.unwrap_or_else(|| self.start_frame(&unit));
        let header = unit.header().clone();
        let CodedPicture { sps, structure, field_orders, slices } = &mut unit.picture;

        *field_orders = self.counter.next(&header, sps);
        let builder =
            ListBuilder::new(&self.references, &header, sps, field_orders[0].min(field_orders[1]));
        for slice in slices {
            slice.lists = builder.build(&slice.header, &mut frame.slots, &mut frame.faults);
        }

        let resets = header.resets_references();
        let stored_orders = if resets { restarted(*field_orders) } else { *field_orders };
        if frame.units.is_empty() {
            frame.field_orders = stored_orders;
        } else {
            frame.field_orders[structure.parity()] = stored_orders[0];
        }
        frame.restarts_order |= resets || header.is_idr();
        if header.is_reference() {
            let frame_num = if resets { 0 } else { header.frame_num };
            let stored = StoredFrame::new(frame.number, frame_num, frame.field_orders);
            self.references.mark(stored, &header, sps, &mut frame.faults);
            self.previous_frame_num = Some(frame_num);
        }
        frame.references_after = self.references.frames.iter().map(|frame| frame.number).collect();

        let is_whole = *structure == Structure::Frame || !frame.units.is_empty();
        frame.units.push(unit);
        if is_whole {
            self.finished.push_back(frame);
        } else {
            self.open = Some(frame);
        }
    }

    /// Says that no second field follows.
    pub fn finish(&mut self) {
        self.finished.extend(self.open.take());
    }

    /// Returns the next frame in coding order, if one is complete.
    pub fn pop(&mut self) -> Option<CodedFrame> {
        self.finished.pop_front()
    }

    /// Returns whether a first field waits for its second.
    pub fn awaits_second_field(&self) -> bool {
        self.open.is_some()
    }

    /// Returns whether `unit`, if it is pushed next, is the second field of a frame.
    pub fn completes_frame(&self, unit: &AccessUnit) -> bool {
        self.open.as_ref().is_some_and(|open| is_second_field(open, unit))
    }

    /// Returns the number of the frame that `unit` will belong to, if it is pushed next.
    pub fn number_of(&self, unit: &AccessUnit) -> u64 {
        self.next_number - u64::from(self.completes_frame(unit))
    }

    /// Returns `PrevRefFrameNum`, or `None` before the first reference picture.
    pub fn previous_frame_num(&self) -> Option<u32> {
        self.previous_frame_num
    }

    /// Returns the `frame_num` of each short-term reference frame.
    pub fn short_term_frame_nums(&self) -> impl Iterator<Item = u32> {
        let frames = self.references.frames.iter();
        frames.filter(|frame| frame.has_marked_field(Term::Short)).map(|frame| frame.frame_num)
    }

    fn start_frame(&mut self, unit: &AccessUnit) -> CodedFrame {
        let (header, sps) = (unit.header(), &unit.picture.sps);
        let mut frame = CodedFrame {
            number: self.next_number,
            units: Vec::with_capacity(2),
            slots: Vec::new(),
            field_orders: [0; 2],
            restarts_order: false,
            references_after: Vec::new(),
            faults: Vec::new(),
        };
        self.next_number += 1;
        debug_assert_ne!(frame.number, MISSING_FRAME);

        // Only an IDR picture may change the size. If that picture was lost, the references go too.
        let size = (sps.width_in_mbs(), sps.height_in_mbs());
        if std::mem::replace(&mut self.size, size) != size {
            self.references = ReferenceFrames::default();
            self.previous_frame_num = None;
            frame.restarts_order = true;
        }
        if let Some(previous) = self.previous_frame_num.filter(|_| !header.is_idr()) {
            let expected = (previous + 1) % sps.max_frame_num();
            if header.frame_num != previous && header.frame_num != expected {
                if !sps.gaps_in_frame_num_value_allowed_flag {
                    frame
                        .faults
                        .push(ReferenceFault::FrameNumGap { expected, found: header.frame_num });
                }
                self.references.fill_gap(expected, header, sps);
                self.previous_frame_num =
                    Some(header.frame_num.wrapping_sub(1) % sps.max_frame_num());
            }
        }
        frame
    }
}

/// Returns whether a picture completes the frame of a first field (3.30 and 3.31).
fn is_second_field(open: &CodedFrame, unit: &AccessUnit) -> bool {
    let (first, second) = (open.units[0].header(), unit.header());
    let first_frame_num = if first.resets_references() { 0 } else { first.frame_num };
    second.field_pic_flag
        && second.bottom_field_flag != first.bottom_field_flag
        && second.frame_num == first_frame_num
        && (first.is_reference() || !second.is_reference())
        && !second.is_idr()
        && !second.resets_references()
        && *unit.picture.sps == *open.sps()
}
