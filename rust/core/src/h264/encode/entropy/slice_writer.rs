//! Writes a picture's one slice (7.3.4), a macroblock at a time and in raster order.

use super::cabac::CabacWriter;
use super::cavlc::{MAX_BYTES, write_macroblock, write_pcm};
use super::headers::Headers;
use crate::bits::BitWriter;
use crate::dsp::Simd;
use crate::h264::encode::macroblock::{Macroblock, Prediction};
use crate::h264::encode::neighbours::Neighbours;
use crate::h264::syntax::nal::{self, NalHeader};
use crate::h264::syntax::slice_header::SliceHeader;

#[derive(Debug)]
pub struct SliceWriter {
    nal: NalHeader,
    in_p_picture: bool,
    /// The slice header, and with CAVLC the slice data too.
    bits: BitWriter,
    skip_run: u32,
    cabac: Option<CabacWriter>,
    /// The QP that a decoder holds. Only a macroblock with a residual can change it.
    qp: u8,
    /// The QP of each macroblock written so far, as the deblocking filter sees it.
    qps: Vec<u8>,
}

impl SliceWriter {
    pub fn new(headers: &Headers) -> Self {
        let columns = headers.sps.width_in_mbs();
        Self {
            nal: NalHeader::default(),
            in_p_picture: false,
            bits: BitWriter::new(),
            skip_run: 0,
            cabac: headers.pps.entropy_coding_mode_flag.then(|| CabacWriter::new(columns)),
            qp: 0,
            qps: Vec::new(),
        }
    }

    pub fn start(&mut self, headers: &Headers, mut header: SliceHeader) {
        self.nal = header.nal;
        self.in_p_picture = !header.is_idr();
        self.skip_run = 0;
        self.qp = header.qp(&headers.pps) as u8;
        self.qps.clear();
        self.bits.rewind(0);
        headers.write_slice_header(&mut header, &mut self.bits);
        if let Some(cabac) = &mut self.cabac {
            while !self.bits.position().is_multiple_of(8) {
                self.bits.put_flag(true); // cabac_alignment_one_bit
            }
            cabac.start(
                self.bits.bytes(),
                header.cabac_init_idc,
                self.qp,
                header.reference_count(0),
            );
        }
    }

    /// Writes a run of skipped macroblocks.
    #[inline(always)]
    pub fn skip(&mut self, count: usize) {
        self.qps.resize(self.qps.len() + count, self.qp);
        match &mut self.cabac {
            Some(cabac) => (0..count).for_each(
                #[inline(always)]
                |_| cabac.skip(),
            ),
            None => self.skip_run += count as u32,
        }
    }

    /// Writes a macroblock that is not skipped.
    #[inline(always)]
    pub fn write(&mut self, simd: impl Simd, neighbours: &Neighbours, macroblock: &Macroblock) {
        let is_pcm = matches!(macroblock.luma.prediction, Prediction::Pcm);
        let mut qp_delta = None;
        if macroblock.has_qp_delta() {
            qp_delta = Some(i32::from(macroblock.qp) - i32::from(self.qp));
            self.qp = macroblock.qp;
        }
        self.qps.push(if is_pcm { 0 } else { self.qp });
        if let Some(cabac) = &mut self.cabac {
            return simd.outlined(
                #[inline(always)]
                || cabac.write(simd, neighbours, macroblock, qp_delta),
            );
        }
        let in_p_picture = self.in_p_picture;
        if in_p_picture {
            self.bits.write_long_ue(std::mem::take(&mut self.skip_run));
        }
        if is_pcm {
            return write_pcm(&mut self.bits, in_p_picture, macroblock);
        }
        self.bits.burst::<MAX_BYTES>(
            #[inline(always)]
            |bits| write_macroblock(bits, neighbours, in_p_picture, macroblock, qp_delta),
        );
    }

    /// Ends the slice, and appends its NAL unit to `stream`.
    pub fn finish(&mut self, stream: &mut Vec<u8>) {
        if let Some(cabac) = &mut self.cabac {
            return nal::append_rbsp(stream, self.nal, cabac.finish(self.qps.len()));
        }
        if self.skip_run > 0 {
            self.bits.write_long_ue(self.skip_run);
        }
        nal::append(stream, self.nal, &mut self.bits);
    }

    pub fn qps(&self) -> &[u8] {
        &self.qps
    }
}
