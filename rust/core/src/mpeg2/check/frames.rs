//! How pictures follow each other: field pairs, references, and the order of display.

use super::rules::Findings;
use super::slices::Restrictions;
use super::{PictureRecord, Rule};
use crate::PictureType;
use crate::mpeg2::syntax::{PictureCoding, Structure};
use crate::stream::Location;

const TEMPORAL_REFERENCES: u16 = 1024;
const FIELD_NAMES: [&str; 2] = ["top", "bottom"];

/// A frame, as its first picture describes it.
#[derive(Clone, Copy, Debug)]
struct Frame {
    location: Location,
    picture_type: PictureType,
    structure: Structure,
    temporal_reference: u16,
    /// The parity of its first field and of the next frame's, if the sequence is interlaced.
    parities: Option<[usize; 2]>,
}

/// What is known since the start of a sequence, or since a picture was lost.
#[derive(Debug, Default)]
struct FrameOrder {
    first_field: Option<Frame>,
    /// The I or P frame that is shown once the B frames before it have been.
    held: Option<Frame>,
    /// Where the last I or P frame first used dual prime.
    dual_prime: Option<Location>,
    /// What the next frame on display should have.
    temporal_reference: Option<u16>,
    parity: Option<usize>,
    has_anchor: bool,
    /// The rule that a B picture breaks here if it is predicted forward.
    b_forward: Option<Rule>,
    /// The same for the P frame being read.
    p_forward: Option<Rule>,
}

#[derive(Debug, Default)]
pub(super) struct Frames {
    pub count: u64,
    order: FrameOrder,
}

/// What follows for a picture from those before it.
pub(super) struct PictureConstraints {
    pub restrictions: Restrictions,
    /// The number of frames that a low-delay sequence left out while the picture before it arrived
    /// (C.7).
    pub frames_left_out: u16,
}

impl Frames {
    /// Whether the next picture, if it is coded so, is the second field of a frame.
    pub fn is_second_field(&self, coding: &PictureCoding) -> bool {
        self.order
            .first_field
            .is_some_and(|first| !coding.is_frame() && coding.structure != first.structure)
    }

    /// Returns the number of the frame that the next picture most likely belongs to.
    pub fn next_number(&self) -> u64 {
        self.count - u64::from(self.order.first_field.is_some())
    }

    pub fn awaits_second_field(&self) -> bool {
        self.order.first_field.is_some()
    }

    pub fn take(&mut self, picture: &PictureRecord, findings: &mut Findings) -> PictureConstraints {
        let frame = Frame::of(picture);
        let mut restrictions = Restrictions::default();
        let mut frames_left_out = 0;
        if let Some(first) = self.order.first_field.take_if(|_| picture.second_field) {
            first.pair_with(picture, findings);
            restrictions.first_field_only =
                (first.picture_type, frame.picture_type) == (PictureType::I, PictureType::P);
        } else {
            self.end_frame(findings);
            self.count += 1;
            frames_left_out = self.order.start_frame(frame, picture, findings);
        }
        restrictions.forward = match frame.picture_type {
            PictureType::B => self.order.b_forward,
            _ => self.order.p_forward,
        };
        PictureConstraints { restrictions, frames_left_out }
    }

    pub fn note_dual_prime(&mut self, location: Option<Location>) {
        self.order.dual_prime = self.order.dual_prime.or(location);
    }

    fn end_frame(&mut self, findings: &mut Findings) {
        if let Some(first) = self.order.first_field.take() {
            let [found, other] = [first.structure, first.other_field()].map(field_name);
            let found = format_args!("a {found} field alone");
            let wanted = format_args!("a {other} field after it");
            findings.at(first.location).add(Rule::FieldPair, "no second field", found, wanted);
            // A lone field moves the parity of all that follow, and that is no second fault.
            self.order.parity = None;
            self.order.held.iter_mut().for_each(|held| held.parities = None);
        }
    }

    /// Handles an end code, before which no frame may be missing.
    pub fn end_sequence(&mut self, findings: &mut Findings) {
        self.end_frame(findings);
        self.order.show_held(findings);
        self.restart();
    }

    /// Forgets the frames so far, at the start of a sequence that follows no end code.
    pub fn restart(&mut self) {
        self.order = FrameOrder::default();
    }

    /// Notes a picture that could not be read, so that nothing is expected of the next.
    pub fn lose_picture(&mut self) {
        self.count += u64::from(self.order.first_field.is_none());
        self.order = FrameOrder { has_anchor: true, ..FrameOrder::default() };
    }
}

impl FrameOrder {
    fn start_frame(
        &mut self,
        frame: Frame,
        picture: &PictureRecord,
        findings: &mut Findings,
    ) -> u16 {
        let kind = frame.picture_type;
        let group = picture.group.as_ref();
        let mut report = findings.at(frame.location);
        if group.is_some() && matches!(kind, PictureType::P | PictureType::B) {
            report.add(Rule::FirstPicture, "after a GOP header", kind.letter(), "I");
        } else if picture.announced && kind == PictureType::B {
            report.add(Rule::FirstPicture, "after a sequence header", "B", "I or P");
        }
        self.first_field = (frame.structure != Structure::Frame).then_some(frame);
        if kind == PictureType::B {
            if let Some(location) = self.dual_prime.take() {
                let found = "a B picture between it and its reference";
                findings.at(location).add(Rule::DualPrime, "", found, "none");
            }
            // At low delay it has no place, and has been told as that.
            self.temporal_reference.take_if(|_| picture.sequence.low_delay());
            self.show(frame, findings);
            return 0;
        }

        let missing = (!self.has_anchor).then_some(Rule::MissingReference);
        self.p_forward = missing.filter(|_| kind == PictureType::P);
        self.b_forward = match group {
            Some(group) if group.closed_gop => Some(Rule::ClosedGop),
            Some(group) if group.broken_link => None,
            _ => missing,
        };
        self.has_anchor = true;
        self.dual_prime = None;
        self.show_held(findings);
        if group.is_some() {
            self.temporal_reference = Some(0);
        }
        self.held = Some(frame);
        // 6.3.9: only at low delay may the count jump ahead.
        let Some(due) = self.temporal_reference.filter(|_| picture.sequence.low_delay()) else {
            return 0;
        };
        let jump = frame.temporal_reference.wrapping_sub(due) % TEMPORAL_REFERENCES;
        if jump >= TEMPORAL_REFERENCES / 2 {
            return 0;
        }
        self.temporal_reference = Some(frame.temporal_reference);
        jump
    }

    fn show_held(&mut self, findings: &mut Findings) {
        if let Some(frame) = self.held.take() {
            self.show(frame, findings);
        }
    }

    fn show(&mut self, frame: Frame, findings: &mut Findings) {
        let mut report = findings.at(frame.location);
        let found = frame.temporal_reference;
        let due = self.temporal_reference.replace((found + 1) % TEMPORAL_REFERENCES);
        if let Some(due) = due.filter(|&due| due != found) {
            report.add(Rule::TemporalReference, "", found, due);
        } else if let (Some(due), Some([first, _])) = (self.parity, frame.parities)
            && first != due
        {
            let found = format_args!("{} field first", FIELD_NAMES[first]);
            report.add(
                Rule::FieldOrder,
                "",
                found,
                format_args!("{} field first", FIELD_NAMES[due]),
            );
        }
        self.parity = frame.parities.map(|[_, next]| next);
    }
}

fn field_name(structure: Structure) -> &'static str {
    FIELD_NAMES[structure.parity().unwrap_or(0)]
}

impl Frame {
    fn of(picture: &PictureRecord) -> Self {
        let flags = picture.extension.as_ref().filter(|_| !picture.sequence.progressive());
        let parities = flags.map(|flags| {
            let first = picture.structure.parity().unwrap_or(usize::from(!flags.top_field_first));
            [first, first ^ usize::from(picture.fields() == 3)]
        });
        Self {
            location: picture.location(),
            picture_type: picture.picture_type,
            structure: picture.structure,
            temporal_reference: picture.header.temporal_reference,
            parities,
        }
    }

    fn other_field(self) -> Structure {
        if self.structure == Structure::TopField {
            Structure::BottomField
        } else {
            Structure::TopField
        }
    }

    fn pair_with(self, second: &PictureRecord, findings: &mut Findings) {
        let mut report = findings.at(second.location());
        let types = (self.picture_type, second.picture_type);
        if types.0 != types.1 && types != (PictureType::I, PictureType::P) {
            let found = format_args!("{} then {}", types.0.letter(), types.1.letter());
            report.add(Rule::FieldPair, "their types", found, "the same type, or I then P");
        }
        if second.announced || second.group.is_some() {
            report.add(
                Rule::FieldPair,
                "a header between them",
                "a sequence or GOP header",
                "none",
            );
        }
        let found = second.header.temporal_reference;
        let wanted = self.temporal_reference;
        report.equal(Rule::TemporalReference, "in a second field", found, wanted.into());
    }
}
