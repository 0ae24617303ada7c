//! The loop of `slice_data()` over the part of a slice that lies in one row (7.3.4).
//!
//! MBAFF frames have their own instance of the loop, so that other pictures pay nothing for them.

use std::ops::Range;

use super::entropy::{EntropyDecoder, LevelBuffer};
use super::macroblock_layer::{MacroblockReader, Position};
use super::neighbours::Neighbours;
use crate::dsp::Simd;
use crate::h264::syntax::macroblock::{Macroblock, MacroblockKind};
use crate::h264::syntax::picture::DataFault;
use crate::h264::syntax::slice_header::SliceType;

/// Why the loop stopped.
#[derive(Clone, Copy)]
pub enum Outcome {
    /// The slice goes on after the last column.
    Continues,
    Ended {
        next_column: usize,
    },
    /// The macroblock or pair at `column` is lost, and so is the rest of the slice.
    Failed {
        column: usize,
        fault: DataFault,
    },
}

/// The part of a row that a slice may fill.
pub struct RowContext<'a> {
    pub columns: Range<usize>,
    /// The row of the frame that holds its first macroblock.
    pub frame_row: usize,
    pub is_field: bool,
    pub is_mbaff: bool,
    /// Both rows start one macroblock or pair before column 0.
    pub current: &'a mut [Macroblock],
    pub above: &'a [Macroblock],
    pub levels: &'a mut LevelBuffer,
}

/// Notes the bits that a macroblock took since `position`, and returns any fault in them.
#[inline(always)]
fn finish_macroblock(
    entropy: &impl EntropyDecoder,
    current: &mut Macroblock,
    position: &mut usize,
) -> Option<DataFault> {
    let start = std::mem::replace(position, entropy.position());
    current.bits = (*position - start).min(u16::MAX.into()) as u16;
    if *position > entropy.end() { Some(DataFault::Truncated) } else { entropy.fault() }
}

impl RowContext<'_> {
    #[inline(always)]
    pub fn read(
        self,
        simd: impl Simd,
        reader: &mut MacroblockReader<'_, impl EntropyDecoder>,
    ) -> Outcome {
        if self.is_mbaff {
            simd.outlined(
                #[inline(always)]
                || self.read_pairs(simd, reader),
            )
        } else {
            simd.outlined(
                #[inline(always)]
                || self.read_macroblocks(simd, reader),
            )
        }
    }

    #[inline(always)]
    fn read_macroblocks(
        self,
        simd: impl Simd,
        reader: &mut MacroblockReader<'_, impl EntropyDecoder>,
    ) -> Outcome {
        let mut bit_position = reader.entropy.position();
        let mut column = self.columns.start;
        // Whether the macroblock at `column` is already known not to be skipped.
        let mut is_coded = false;
        while column < self.columns.end {
            let ([left, current, rest @ ..], Some(above)) =
                (&mut self.current[column..], self.above[column..].first_chunk())
            else {
                unreachable!("the rows have a spare macroblock at each end");
            };
            let neighbours =
                Neighbours::<false>::of_macroblock(left, above, reader.index, self.is_field);
            let position = Position { column, row: self.frame_row };
            if !is_coded && reader.is_skipped(&neighbours) {
                reader.skip(&neighbours, current, position);
            } else {
                reader.read(simd, &neighbours, current, position, self.levels);
            }
            let has_ended = reader.entropy.end_of_slice();
            if let Some(fault) = finish_macroblock(&reader.entropy, current, &mut bit_position) {
                return Outcome::Failed { column, fault };
            }
            column += 1;
            if has_ended {
                return Outcome::Ended { next_column: column };
            }

            is_coded = false;
            if (current.kind == MacroblockKind::Skip)
                & current.is_still
                & (reader.slice_type == SliceType::P)
            {
                let run = &mut rest[..self.columns.end - column];
                let (length, end) = simd.outlined(
                    #[inline(always)]
                    || {
                        read_still_run(
                            &mut reader.entropy,
                            current,
                            run,
                            &self.above[column + 1..],
                            &mut bit_position,
                        )
                    },
                );
                column += length;
                match end {
                    RunEnd::NotSkipped => is_coded = true,
                    RunEnd::SliceEnded => return Outcome::Ended { next_column: column },
                    RunEnd::Truncated => {
                        return Outcome::Failed { column, fault: DataFault::Truncated };
                    }
                }
            }
        }
        Outcome::Continues
    }

    #[inline(always)]
    fn read_pairs(
        self,
        simd: impl Simd,
        reader: &mut MacroblockReader<'_, impl EntropyDecoder>,
    ) -> Outcome {
        let (pairs, pairs_above) = (self.current.as_chunks_mut().0, self.above.as_chunks().0);
        let mut bit_position = reader.entropy.position();
        let slice = reader.index;
        for column in self.columns {
            let ([left, pair, ..], Some(above)) =
                (&mut pairs[column..], pairs_above[column..].first_chunk())
            else {
                unreachable!("the rows have a spare pair at each end");
            };
            let (is_field, skipped) = read_pair_start(reader, left, above, &mut pair[0]);
            for (half, skipped) in skipped.into_iter().enumerate() {
                let (upper, [current, ..]) = pair.split_at_mut(half) else { break };
                let neighbours =
                    Neighbours::<true>::in_pair(left, above, upper.first(), slice, is_field);
                let position = Position { column, row: self.frame_row + half };
                if skipped.unwrap_or_else(|| reader.is_skipped(&neighbours)) {
                    reader.skip(&neighbours, current, position);
                } else {
                    reader.read(simd, &neighbours, current, position, self.levels);
                }
                if let Some(fault) = finish_macroblock(&reader.entropy, current, &mut bit_position)
                {
                    return Outcome::Failed { column, fault };
                }
            }
            if reader.entropy.end_of_slice() {
                return Outcome::Ended { next_column: column + 1 };
            }
        }
        Outcome::Continues
    }
}

/// Why a run of still macroblocks ended.
enum RunEnd {
    /// The next macroblock, if the row has one, is not skipped.
    NotSkipped,
    SliceEnded,
    Truncated,
}

/// Reads the skipped macroblocks that follow a still `P_Skip`, and returns how many there are.
///
/// Each has a left neighbour with a zero vector, and so is just like the `first` (8.4.1.1). Most
/// macroblocks of a fixed camera come this way.
#[inline(always)]
fn read_still_run(
    entropy: &mut impl EntropyDecoder,
    first: &Macroblock,
    run: &mut [Macroblock],
    above: &[Macroblock],
    bit_position: &mut usize,
) -> (usize, RunEnd) {
    for (length, (current, top)) in run.iter_mut().zip(above).enumerate() {
        // A neighbour in another slice gives the same context as a skipped one.
        let top = if top.slice == first.slice { top } else { first };
        if !entropy.mb_skip(SliceType::P, first, top) {
            return (length, RunEnd::NotSkipped);
        }
        // The record of two rows before is often right already.
        let is_alike = (current.kind == MacroblockKind::Skip)
            & current.is_still
            & (current.slice == first.slice)
            & (current.qp == first.qp);
        if !is_alike {
            *current = *first;
        }
        let has_ended = entropy.end_of_slice();
        if finish_macroblock(entropy, current, bit_position).is_some() {
            return (length, RunEnd::Truncated);
        }
        if has_ended {
            return (length + 1, RunEnd::SliceEnded);
        }
    }
    (run.len(), RunEnd::NotSkipped)
}

/// Reads up to `mb_field_decoding_flag`, which comes with the first macroblock of a pair that is
/// not skipped. Returns the flag, and whether each macroblock is skipped, as far as that was read.
#[inline(always)]
fn read_pair_start(
    reader: &mut MacroblockReader<'_, impl EntropyDecoder>,
    left: &[Macroblock; 2],
    above: &[[Macroblock; 2]; 3],
    upper: &mut Macroblock,
) -> (bool, [Option<bool>; 2]) {
    let slice = reader.index;
    let field_flag_of =
        |pair: &[Macroblock; 2]| (pair[0].slice == slice).then_some(pair[0].is_field);
    let (left_flag, above_flag) = (field_flag_of(left), field_flag_of(&above[1]));
    // Until the flag is read, it is inferred from the neighbouring pairs (7.4.4).
    let inferred = left_flag.or(above_flag).unwrap_or(false);

    let mut skipped = [Some(false), None];
    if reader.is_skipped(&Neighbours::<true>::in_pair(left, above, None, slice, inferred)) {
        upper.kind = MacroblockKind::Skip;
        if reader.is_skipped(&Neighbours::<true>::in_pair(
            left,
            above,
            Some(upper),
            slice,
            inferred,
        )) {
            return (inferred, [Some(true); 2]);
        }
        skipped = [Some(true), Some(false)];
    }
    let field_neighbours =
        usize::from(left_flag == Some(true)) + usize::from(above_flag == Some(true));
    (reader.entropy.mb_field_decoding_flag(field_neighbours), skipped)
}
