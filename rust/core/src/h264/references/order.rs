//! Picture order counts, which give the order of display (8.2.1).
//!
//! The counts of a conforming stream fit 32 bits. Those of any other stream wrap.

use crate::h264::syntax::slice_header::{SliceHeader, Structure};
use crate::h264::syntax::sps::Sps;

/// What the counts of the next picture depend on.
#[derive(Clone, Copy, Debug, Default)]
pub struct OrderCounter {
    /// These two are of the last reference picture, and serve type 0.
    previous_msb: i32,
    previous_lsb: i32,
    /// These two are of the last picture, and serve types 1 and 2.
    previous_frame_num: u32,
    frame_num_offset: i32,
}

impl OrderCounter {
    /// Returns the counts of the top and the bottom field. A field has its own in both places.
    pub fn next(&mut self, header: &SliceHeader, sps: &Sps) -> [i32; 2] {
        if header.is_idr() {
            *self = Self::default();
        }
        if self.previous_frame_num > header.frame_num {
            self.frame_num_offset = self.frame_num_offset.wrapping_add(sps.max_frame_num() as i32);
        }
        self.previous_frame_num = header.frame_num;
        let frame_count = self.frame_num_offset.wrapping_add(header.frame_num as i32);
        let orders = match sps.pic_order_cnt_type {
            0 => self.coded_orders(header, sps),
            1 => cyclic_orders(header, sps, frame_count),
            _ => [frame_count.wrapping_mul(2).wrapping_sub((!header.is_reference()).into()); 2],
        };
        if header.resets_references() {
            let [top, _] = restarted(orders);
            *self = Self { previous_lsb: top, ..Self::default() };
        }
        orders
    }

    /// Type 0 codes the low bits of the count, and the high ones follow its wraps (8.2.1.1).
    fn coded_orders(&mut self, header: &SliceHeader, sps: &Sps) -> [i32; 2] {
        let period = 1 << (sps.log2_max_pic_order_cnt_lsb_minus4 + 4);
        let lsb = header.pic_order_cnt_lsb as i32;
        let msb = match lsb.wrapping_sub(self.previous_lsb) {
            step if step <= -period / 2 => self.previous_msb.wrapping_add(period),
            step if step > period / 2 => self.previous_msb.wrapping_sub(period),
            _ => self.previous_msb,
        };
        if header.is_reference() {
            self.previous_msb = msb;
            self.previous_lsb = lsb;
        }
        let top = msb.wrapping_add(lsb);
        [top, top.wrapping_add(header.delta_pic_order_cnt_bottom)]
    }
}

/// Type 1 expects the counts to follow a cycle of steps, and codes the departures (8.2.1.2).
fn cyclic_orders(header: &SliceHeader, sps: &Sps, frame_count: i32) -> [i32; 2] {
    let steps = &sps.offset_for_ref_frame;
    let sum = |steps: &[i32]| steps.iter().copied().fold(0, i32::wrapping_add);
    let reference_count = frame_count.saturating_sub((!header.is_reference()).into());
    let mut expected = 0;
    if reference_count > 0 && !steps.is_empty() {
        let last = reference_count as usize - 1;
        let whole_cycles = sum(steps).wrapping_mul((last / steps.len()) as i32);
        expected = whole_cycles.wrapping_add(sum(&steps[..=last % steps.len()]));
    }
    if !header.is_reference() {
        expected = expected.wrapping_add(sps.offset_for_non_ref_pic);
    }
    let top = expected.wrapping_add(header.delta_pic_order_cnt[0]);
    let bottom = top.wrapping_add(sps.offset_for_top_to_bottom_field);
    match header.structure() {
        Structure::TopField => [top; 2],
        Structure::BottomField => [bottom; 2],
        Structure::Frame => [top, bottom.wrapping_add(header.delta_pic_order_cnt[1])],
    }
}

/// Returns the counts that a picture has once marking operation 5 has moved it to zero (8.2.1).
pub fn restarted(orders: [i32; 2]) -> [i32; 2] {
    orders.map(|order| order.wrapping_sub(orders[0].min(orders[1])))
}
