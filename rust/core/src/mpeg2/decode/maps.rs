//! Decodes a picture into a macroblock map, and keeps it if its residuals are left for later.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::bands::{Demand, Output, Picture};
use super::mapper::write_records;
use crate::Workers;
use crate::dsp::Cpu;
use crate::map::{MacroblockMap, PostponedResiduals};
use crate::mpeg2::reconstruct::Steps;
use crate::mpeg2::syntax::{Matrices, PictureCoding, Sequence, Slice, SliceFault};

/// Makes macroblock maps.
#[derive(Debug, Default)]
pub struct Maps;

impl Output for Maps {
    type Buffer = MacroblockMap;
    const WAITS_FOR_DISTANCES: bool = true;

    fn shape(sequence: &Sequence) -> (usize, usize) {
        sequence.grid()
    }

    fn read(
        &mut self,
        picture: &Picture<'_>,
        _: [Option<&MacroblockMap>; 2],
        map: &mut MacroblockMap,
    ) -> Option<SliceFault> {
        let demand = picture.demand.filter(|demand| !demand.load(Relaxed));
        let kept = demand.and_then(|demand| KeptPicture::of(picture, demand));
        let fault = match kept {
            Some(_) => write_records::<false>(picture, map),
            None => write_records::<true>(picture, map),
        };
        if picture.coding.is_frame() {
            map.postponed[1] = None;
        }
        let parity = picture.coding.structure.parity().unwrap_or(0);
        map.postponed[parity] = kept.map(|kept| Arc::new(kept) as _);
        fault
    }
}

/// A copy of a coded picture, from which its map's residuals can be measured later.
#[derive(Debug)]
struct KeptPicture {
    coding: PictureCoding,
    matrices: Matrices,
    /// The bytes from the first slice to the end of the picture.
    bytes: Vec<u8>,
    /// Each slice's start code, and its place in `bytes`.
    slices: Vec<(u8, Range<usize>)>,
    cpu: Cpu,
    demand: Demand,
}

impl KeptPicture {
    /// Returns `None` if the picture has no slices.
    fn of(picture: &Picture<'_>, demand: &Demand) -> Option<Self> {
        let bytes = picture.slices.iter().map(|slice| slice.data).max_by_key(|data| data.len())?;
        let place_of = |slice: &Slice<'_>| {
            let start = bytes.len() - slice.data.len();
            (slice.code, start..start + slice.length)
        };
        Some(Self {
            coding: picture.coding.clone(),
            matrices: picture.steps.matrices()?.clone(),
            bytes: bytes.to_vec(),
            slices: picture.slices.iter().map(place_of).collect(),
            cpu: picture.cpu,
            demand: Arc::clone(demand),
        })
    }
}

impl PostponedResiduals for KeptPicture {
    fn measure(&self, map: &mut MacroblockMap) {
        self.demand.store(true, Relaxed);
        let mut steps = Steps::default();
        steps.update(&self.coding, &self.matrices);
        // Offsets serve only to locate faults, which the first reading has reported.
        let slice_at = |(code, place): &(u8, Range<usize>)| Slice {
            code: *code,
            data: &self.bytes[place.start..],
            length: place.len(),
            offset: 0,
        };
        let picture = Picture {
            coding: &self.coding,
            steps: &steps,
            slices: &self.slices.iter().map(slice_at).collect::<Vec<_>>(),
            offset: 0,
            second_field: false,
            demand: None,
            cpu: self.cpu,
            workers: &Workers::new(Some(1)).expect("one thread needs no pool"),
        };
        write_records::<true>(&picture, map);
    }
}
