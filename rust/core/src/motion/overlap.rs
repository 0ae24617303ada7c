/// The part of a block that is inside both pictures, along one axis.
#[derive(Clone, Copy, Debug)]
pub(super) struct Overlap {
    /// Where it starts in the current picture.
    pub start: usize,
    /// Where it starts in the reference.
    pub moved: usize,
    pub length: usize,
}

impl Overlap {
    /// Finds the overlap of the block from `start`, grown by `margin` at each end and moved by
    /// `shift`, in pictures of `limit` samples. Some of it must be left.
    #[inline(always)]
    pub fn new(start: usize, length: usize, margin: u8, shift: isize, limit: usize) -> Self {
        let start = start as isize;
        let limit = limit as isize;
        let margin = isize::from(margin);
        let first = (start - margin).max(0).max(-shift);
        let end = (start + length as isize + margin).min(limit).min(limit - shift);
        debug_assert!(first < end);
        Self {
            start: first as usize,
            moved: (first + shift) as usize,
            length: (end - first) as usize,
        }
    }
}

/// Returns the SAD of `area` samples, if they differ as the `part` that gave `sad` does.
#[inline(always)]
pub(super) fn scaled_sad(sad: u32, part: usize, area: usize) -> u32 {
    if part == area { sad } else { (u64::from(sad) * area as u64 / part as u64) as u32 }
}
