use crate::mpeg2::syntax::{FORWARD, PictureCoding};
use crate::picture::{Frame, Window};

/// A frame or a field to predict from.
#[derive(Clone, Copy, Debug)]
pub struct Source<'a> {
    pub planes: [Window<'a>; 3],
    /// The size of its luma in samples, rounded up to whole macroblocks.
    pub width: usize,
    pub height: usize,
}

impl<'a> Source<'a> {
    #[inline(always)]
    pub(super) fn cut(
        &self,
        plane: usize,
        (x, y): (usize, usize),
        width: usize,
        height: usize,
    ) -> Window<'a> {
        self.cut_like(self, plane, (x, y), width, height)
    }

    /// Says that the stride is that of `other`, and that Cb and Cr have one, which saves work.
    #[inline(always)]
    pub(super) fn cut_like(
        &self,
        other: &Self,
        plane: usize,
        (x, y): (usize, usize),
        width: usize,
        height: usize,
    ) -> Window<'a> {
        let stride = other.planes[plane.min(1)].stride();
        debug_assert_eq!(self.planes[plane].stride(), stride);
        Window::new(self.planes[plane].samples(), stride).cut(x, y, width, height)
    }
}

/// All that a picture can be predicted from, by direction and then by parity.
#[derive(Clone, Copy, Debug)]
pub struct References<'a> {
    pub frames: [Source<'a>; 2],
    pub fields: [[Source<'a>; 2]; 2],
}

impl<'a> References<'a> {
    /// Gathers the references. A P picture that is a second field needs `first_field`, a frame that
    /// holds the first.
    pub fn new(
        coding: &PictureCoding,
        frames: [&'a Frame; 2],
        first_field: Option<&'a Frame>,
    ) -> Self {
        let width = 16 * coding.columns;
        let field_height = if coding.is_frame() { 8 * coding.rows } else { 16 * coding.rows };
        let whole = |frame: &'a Frame| frame.planes.each_ref().map(|plane| plane.view().at(0, 0));
        let field = |frame: &'a Frame, parity: usize| Source {
            planes: whole(frame).map(|plane| plane.field(parity)),
            width,
            height: field_height,
        };
        let mut fields = frames.map(|frame| [field(frame, 0), field(frame, 1)]);
        if let (Some(frame), Some(parity)) = (first_field, coding.structure.parity()) {
            fields[FORWARD][1 - parity] = field(frame, 1 - parity);
        }
        let frames =
            frames.map(|frame| Source { planes: whole(frame), width, height: 2 * field_height });
        Self { frames, fields }
    }
}

/// Copies one field. A second field is written between the lines of the first, so it predicts from
/// a copy of them.
pub fn copy_field(from: &Frame, to: &mut Frame, parity: usize) {
    for (from, to) in from.planes.iter().zip(&mut to.planes) {
        let (from, mut to) = (from.view().field(parity), to.window_mut());
        for y in 0..from.height() {
            to.row(2 * y + parity, from.width()).copy_from_slice(from.row(y));
        }
    }
}
