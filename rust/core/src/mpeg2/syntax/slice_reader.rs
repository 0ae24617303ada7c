//! The one parser of slices (6.2.4 to 6.2.6). It hands macroblock records to a [`Sink`].

use super::level_reader::LevelReader;
use super::tables::{
    ADDRESS_ESCAPE, ADDRESS_INCREMENT_TABLE, ADDRESS_STUFFING, MACROBLOCK_TYPE_TABLES,
    PATTERN_TABLE,
};
use super::vector_reader::VectorReader;
use super::{
    FORWARD, Fault, Macroblock, MacroblockType, Motion, PictureCoding, Place, Prediction,
    Predictors, SliceFault,
};
use crate::PictureType;
use crate::bits::BitReader;
use crate::dsp::Simd;
use crate::dsp::mpeg2::Block;
use crate::picture::Chroma;

/// Takes the macroblocks of a slice, in order. Mark the methods `#[inline(always)]`.
pub trait Sink {
    /// Whether the sink reads the blocks. If not, their levels are only checked.
    const READS_LEVELS: bool = true;

    /// Announces a macroblock whose blocks are still to be read. A sink that gathers blocks returns
    /// eight of zeros. The coded ones then go there, one after the other, and not into the record.
    #[inline(always)]
    fn begin(&mut self, _: Place, _: &Macroblock) -> Option<&mut [Block; 8]> {
        None
    }

    /// Takes a macroblock that was sent. `bits` includes its address increment.
    fn macroblock(&mut self, place: Place, macroblock: &Macroblock, bits: u32);

    /// Takes `count` skipped macroblocks, which are all in one row.
    fn skipped(&mut self, first: Place, count: usize, motion: &Motion, quantiser_code: u8);

    /// Takes a fault after which reading goes on.
    #[inline(always)]
    fn irregular(&mut self, _: SliceFault) {}
}

#[derive(Clone, Copy, Debug)]
pub struct Slice<'a> {
    /// The last byte of its start code.
    pub code: u8,
    /// The bytes after the start code, to the end of the picture, so that reads need no care.
    pub data: &'a [u8],
    /// How many of them are its own.
    pub length: usize,
    /// The position of the first of those bytes in the stream.
    pub offset: u64,
}

impl Slice<'_> {
    #[inline(always)]
    pub fn row(&self, coding: &PictureCoding) -> usize {
        let high = if coding.tall { self.data.first().map_or(0, |byte| byte >> 5) } else { 0 };
        (usize::from(high) << 7) + usize::from(self.code) - 1
    }

    /// Returns the place of its first macroblock, if that can be read.
    pub fn start(&self, coding: &PictureCoding) -> Option<Place> {
        let mut state = State::new(coding);
        let mut reader = Reader::new(coding, self, &mut state);
        reader.header().ok().map(|_| reader.place)
    }
}

/// The macroblocks that a slice handed to its sink, and what stopped it early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Coverage {
    pub first: Place,
    /// The place after the last.
    pub end: Place,
    pub fault: Option<SliceFault>,
}

/// Reads a slice that may reach down to, but not into, row `end_row`. `record` is scratch space.
#[inline(always)]
pub fn read_slice(
    simd: impl Simd,
    coding: &PictureCoding,
    slice: &Slice<'_>,
    end_row: usize,
    record: &mut Macroblock,
    sink: &mut impl Sink,
) -> Coverage {
    let mut state = State::new(coding);
    let mut reader = Reader::new(coding, slice, &mut state);
    let header = reader.header();
    let first = reader.place;
    let result = match header {
        Ok(start) => reader.macroblocks(simd, start, end_row, record, sink),
        Err(fault) => Err(fault),
    };
    // The zeros of the next start code look like a wrong code.
    let at_end = reader.bits.position() + 8 > 8 * slice.length;
    let fault =
        result.err().map(|fault| reader.locate(if at_end { Fault::CutShort } else { fault }));
    Coverage { first, end: reader.place, fault }
}

struct Reader<'a> {
    coding: &'a PictureCoding,
    slice: &'a Slice<'a>,
    bits: BitReader<'a>,
    place: Place,
    /// The state is borrowed, since its arrays would keep the whole reader out of registers.
    state: &'a mut State,
}

struct State {
    predictors: Predictors,
    vectors: VectorReader,
    levels: LevelReader,
    irregular: Option<Fault>,
}

impl State {
    #[inline(always)]
    fn new(coding: &PictureCoding) -> Self {
        Self {
            predictors: Predictors::new(coding, 0),
            vectors: VectorReader::new(coding),
            levels: LevelReader::new(coding),
            irregular: None,
        }
    }

    #[inline(always)]
    fn intra_blocks<const KEEP: bool>(
        &mut self,
        simd: impl Simd,
        coding: &PictureCoding,
        reader: &mut BitReader<'_>,
        blocks: &mut [Block; 8],
    ) -> Result<(), Fault> {
        simd.outlined(
            #[inline(always)]
            move || {
                let (mut bits, mut result) = (*reader, Ok(()));
                let (has_ac, limit) =
                    (coding.picture_type != PictureType::D, 256 << coding.intra_dc_precision);
                for number in 0..coding.blocks() {
                    let dc = &mut self.predictors.dc[Macroblock::plane_of(number)];
                    *dc += i32::from(LevelReader::dc_difference(&mut bits, number >= 4));
                    if *dc as u32 >= limit {
                        std::hint::cold_path();
                        self.irregular = Some(Fault::DcRange);
                        *dc = (*dc).clamp(-8192, 8191);
                    }
                    blocks[number].0[0] = *dc as i16;
                    if has_ac {
                        result = self.levels.intra_ac::<KEEP>(
                            &mut bits,
                            blocks,
                            number,
                            &mut self.irregular,
                        );
                        if result.is_err() {
                            break;
                        }
                    }
                }
                reader.catch_up(&bits);
                result
            },
        )
    }
}

impl<'a> Reader<'a> {
    #[inline(always)]
    fn new(coding: &'a PictureCoding, slice: &'a Slice<'a>, state: &'a mut State) -> Self {
        let place = Place { column: 0, row: slice.row(coding) };
        Self { coding, slice, bits: BitReader::new(slice.data), place, state }
    }

    #[inline(always)]
    fn locate(&self, fault: Fault) -> SliceFault {
        let byte = (self.bits.position() / 8).min(self.slice.length);
        SliceFault { fault, place: self.place, offset: self.slice.offset + byte as u64 }
    }

    /// Reads up to the first macroblock's type, and returns where its address increment began.
    #[inline(always)]
    fn header(&mut self) -> Result<usize, Fault> {
        self.bits.skip(if self.coding.tall { 3 } else { 0 });
        self.quantiser()?;
        // intra_slice and its reserved bits have the shape of extra_information_slice.
        while self.bits.read(1) == 1 {
            self.bits.skip(8);
        }
        let (start, columns) = (self.bits.position(), self.coding.columns);
        self.place.column = self.address_increment()?.ok_or(Fault::AddressCode)? - 1;
        if self.place.column >= columns {
            let Place { column, row } = self.place;
            self.place = Place { column: column % columns, row: row + column / columns };
        }
        Ok(start)
    }

    #[inline(always)]
    fn quantiser(&mut self) -> Result<(), Fault> {
        self.state.predictors.quantiser_code = self.bits.take(5) as u8;
        if self.state.predictors.quantiser_code == 0 { Err(Fault::ZeroQuantiser) } else { Ok(()) }
    }

    #[inline(always)]
    fn macroblocks(
        &mut self,
        simd: impl Simd,
        mut start: usize,
        end_row: usize,
        record: &mut Macroblock,
        sink: &mut impl Sink,
    ) -> Result<(), Fault> {
        loop {
            if self.place.row >= end_row {
                return Err(Fault::OutsidePicture);
            }
            self.macroblock(simd, record, sink)?;
            let end = self.bits.position();
            if end > 8 * self.slice.length {
                return Err(Fault::CutShort);
            }
            if let Some(fault) = self.state.irregular {
                std::hint::cold_path();
                self.state.irregular = None;
                sink.irregular(self.locate(fault));
            }
            sink.macroblock(self.place, record, (end - start) as u32);
            self.advance(1);
            start = end;
            match self.address_increment()? {
                None => return Ok(()),
                Some(1) => {}
                Some(increment) => self.skip(increment - 1, end_row, sink)?,
            }
        }
    }

    /// Moves on within a row, or to the start of the next.
    #[inline(always)]
    fn advance(&mut self, count: usize) {
        self.place.column += count;
        if self.place.column == self.coding.columns {
            std::hint::cold_path();
            self.place = Place { column: 0, row: self.place.row + 1 };
        }
    }

    #[inline(always)]
    fn skip(
        &mut self,
        mut count: usize,
        end_row: usize,
        sink: &mut impl Sink,
    ) -> Result<(), Fault> {
        let motion = self
            .state
            .predictors
            .skipped_motion(self.coding)
            .ok_or(Fault::SkipWithoutPrediction)?;
        self.state.predictors.skip(self.coding);
        while count > 0 {
            if self.place.row >= end_row {
                return Err(Fault::OutsidePicture);
            }
            let in_row = count.min(self.coding.columns - self.place.column);
            sink.skipped(self.place, in_row, &motion, self.state.predictors.quantiser_code);
            self.advance(in_row);
            count -= in_row;
        }
        Ok(())
    }

    /// Reads an address increment, or returns `None` at the zeros that begin the next start code.
    #[inline(always)]
    fn address_increment(&mut self) -> Result<Option<usize>, Fault> {
        if self.bits.peek(1) == 1 {
            self.bits.skip(1);
            return Ok(Some(1));
        }
        self.bits.refill();
        let mut escaped = 0;
        loop {
            match ADDRESS_INCREMENT_TABLE.take(&mut self.bits) {
                Some(ADDRESS_ESCAPE) => escaped += 33,
                Some(ADDRESS_STUFFING) if self.coding.mpeg1 => {}
                Some(ADDRESS_STUFFING) => self.state.irregular = Some(Fault::Stuffing),
                Some(increment) => return Ok(Some(escaped + usize::from(increment))),
                None if escaped == 0 && self.bits.peek(23) == 0 => return Ok(None),
                None => return Err(Fault::AddressCode),
            }
            self.bits.refill();
        }
    }

    #[inline(always)]
    fn macroblock(
        &mut self,
        simd: impl Simd,
        record: &mut Macroblock,
        sink: &mut impl Sink,
    ) -> Result<(), Fault> {
        let coding = self.coding;
        let types = &MACROBLOCK_TYPE_TABLES[coding.picture_type as usize];
        let kind = MacroblockType(types.take_and_refill(&mut self.bits).ok_or(Fault::TypeCode)?);
        let intra = kind.has(MacroblockType::INTRA);
        let directions = kind.directions().max(u8::from(!intra));
        record.kind = kind;
        if coding.frame_pred_frame_dct {
            (record.motion, record.field_dct) = (Motion { directions, ..Motion::default() }, false);
        } else {
            record.motion = coding.still_motion(directions);
            if kind.directions() != 0 {
                record.motion.prediction = self.motion_type()?;
            }
            let has_blocks = kind.has(MacroblockType::INTRA | MacroblockType::PATTERN);
            record.field_dct = self.bits.take(u32::from(coding.is_frame() & has_blocks)) == 1;
        }
        if kind.has(MacroblockType::QUANT) {
            self.quantiser()?;
        }
        record.quantiser_code = self.state.predictors.quantiser_code;
        if intra {
            self.state.predictors.enter(coding, MacroblockType::INTRA);
            if coding.concealment_motion_vectors {
                std::hint::cold_path();
                self.vectors(1 << FORWARD, &mut record.motion)?;
                self.marker();
            }
            record.coded = coding.all_blocks();
            self.blocks::<true, _>(simd, record, sink)
        } else {
            self.state.predictors.enter(coding, kind);
            self.vectors(kind.directions(), &mut record.motion)?;
            record.coded = if kind.has(MacroblockType::PATTERN) { self.pattern()? } else { 0 };
            self.blocks::<false, _>(simd, record, sink)
        }
    }

    #[inline(always)]
    fn marker(&mut self) {
        if self.bits.read(1) == 0 {
            self.state.irregular = Some(Fault::MarkerBit);
        }
    }

    /// Tables 6-17 and 6-18.
    #[inline(always)]
    fn motion_type(&mut self) -> Result<Prediction, Fault> {
        match self.bits.take(2) {
            1 => Ok(Prediction::Field),
            2 if self.coding.is_frame() => Ok(Prediction::Frame),
            2 => Ok(Prediction::Halves),
            3 if self.coding.picture_type == PictureType::P => Ok(Prediction::DualPrime),
            _ => Err(Fault::MotionType),
        }
    }

    #[inline(always)]
    fn vectors(&mut self, directions: u8, motion: &mut Motion) -> Result<(), Fault> {
        let State { vectors, predictors, .. } = self.state;
        vectors.read(&mut self.bits, self.coding, directions, predictors, motion)
    }

    #[inline(always)]
    fn pattern(&mut self) -> Result<u8, Fault> {
        let pattern = PATTERN_TABLE.take(&mut self.bits).ok_or(Fault::PatternCode)?;
        if self.coding.chroma == Chroma::Yuv422 {
            return Ok(pattern | (self.bits.take(2) as u8).reverse_bits());
        }
        if pattern == 0 {
            std::hint::cold_path();
            self.state.irregular = Some(Fault::EmptyPattern);
        }
        Ok(pattern)
    }

    #[inline(always)]
    fn blocks<const INTRA: bool, S: Sink>(
        &mut self,
        simd: impl Simd,
        record: &mut Macroblock,
        sink: &mut S,
    ) -> Result<(), Fault> {
        let count = record.coded.count_ones() as usize;
        let room = sink.begin(self.place, record);
        if !INTRA && count == 0 {
            return Ok(());
        }
        if !S::READS_LEVELS {
            return self.levels::<INTRA, false>(simd, &mut record.blocks, count);
        }
        if let Some(blocks) = room {
            return self.levels::<INTRA, true>(simd, blocks, count);
        }
        record.blocks[..count].fill(Block::ZERO);
        self.levels::<INTRA, true>(simd, &mut record.blocks, count)?;
        let numbers = (0..8).rev().filter(|number| !INTRA && record.coded >> number & 1 != 0);
        for (number, index) in numbers.zip((0..count).rev()) {
            record.blocks[number] = record.blocks[index];
        }
        Ok(())
    }

    /// Reads the first `count` of `blocks`.
    #[inline(always)]
    fn levels<const INTRA: bool, const KEEP: bool>(
        &mut self,
        simd: impl Simd,
        blocks: &mut [Block; 8],
        count: usize,
    ) -> Result<(), Fault> {
        if !INTRA {
            let State { levels, irregular, .. } = self.state;
            return levels.non_intra::<KEEP>(&mut self.bits, blocks, count, irregular);
        }
        // It is lent as a copy, so that the reader's own bits can stay in registers.
        let mut bits = self.bits;
        let result = self.state.intra_blocks::<KEEP>(simd, self.coding, &mut bits, blocks);
        self.bits.catch_up(&bits);
        if self.coding.picture_type == PictureType::D {
            self.marker();
        }
        result
    }
}
