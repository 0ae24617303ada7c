use crate::dsp::mpeg2::Block;

/// A table of positions among the 512 levels of eight blocks, which were checked when it was made.
#[derive(Debug)]
pub struct Scatter<const SIZE: usize>([u16; SIZE]);

impl<const SIZE: usize> Scatter<SIZE> {
    pub const fn new(positions: [u16; SIZE]) -> Self {
        let mut index = 0;
        while index < SIZE {
            assert!(positions[index] < 512);
            index += 1;
        }
        Self(positions)
    }

    /// Sets the level at the position that entry `index` gives.
    #[inline(always)]
    pub fn put(&self, blocks: &mut [Block; 8], index: usize, level: i16) {
        let levels: &mut [i16; 512] = bytemuck::cast_mut(blocks);
        // SAFETY: `new` checked that every position is under 512.
        *unsafe { levels.get_unchecked_mut(usize::from(self.0[index])) } = level;
    }
}
