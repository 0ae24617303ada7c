//! Picks each picture's QP, for a rate and under the decoder's buffer, with no look-ahead.
//!
//! The model is that a picture's bits times its quantiser step, its complexity, changes slowly.
//! The buffer does not rest on that: a picture that turns out too large is coded again.
//!
//! With no limit on the rate, the buffer is the largest and fastest that the level allows. The level
//! is chosen for a busy scene, so only such things as noise are coded coarser than was asked.

use super::entropy::cavlc::FLAT_BITS;
use super::quantiser::step;
use super::settings::{Profile, Settings};
use crate::h264::reconstruct::scaling::MAX_QP;
use crate::h264::syntax::level::{LEVELS, Level};
use crate::{Error, Result};

const DEFAULT_QP: u8 = 26;
/// The parameter sets and a slice header are shorter, and so is a P picture that skips everything.
const KEY_HEADER_BITS: f64 = 640.0;
const SKIPPED_PICTURE_BITS: f64 = 128.0;
/// CABAC spends this much more while its contexts adapt, and this much on each skipped macroblock.
const CABAC_START_BITS: f64 = 96.0;
const CABAC_SKIP_BITS: f64 = 1.0 / 16.0;
/// These guesses of an IDR macroblock's complexity and a P picture's share of it start the model.
const FIRST_COMPLEXITY: f64 = 40_000.0;
const FIRST_P_SHARE: f64 = 0.15;

/// How much of its room a picture is planned to fill. An IDR picture is easier to foresee.
const FILL: f64 = 0.75;
const KEY_FILL: f64 = 0.9;
/// Nothing is yet known of the pictures after the first one, so it leaves them most of the buffer.
const FIRST_FILL: f64 = 0.4;
/// With no limit but the level's, the QP that was asked for is tried while the buffer is this full.
const UNHURRIED_FILL: f64 = 0.7;

/// How to code a picture.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub key: bool,
    pub qp: u8,
    /// The bits that each macroblock may take. It is set only once the highest QP has failed.
    pub bit_budget: Option<f64>,
    /// The most bits that it may take.
    max_bits: f64,
    attempts: u32,
}

/// The decoder's buffer. It starts full, and the sender pauses while it is full.
#[derive(Clone, Copy, Debug)]
struct Buffer {
    size: f64,
    /// The bits that arrive in each frame period.
    refill: f64,
    level: f64,
}

impl Buffer {
    fn full(size: u64, rate: u64, settings: &Settings) -> Self {
        let size = size as f64;
        Self { size, refill: rate as f64 / settings.frame_rate.value(), level: size }
    }

    /// Returns the buffer that a level allows in every profile (A.3.1, items i and j).
    fn of_level(level: Level, settings: &Settings) -> Self {
        Self::full(1000 * level.max_cpb_size, 1000 * level.max_bit_rate, settings)
    }
}

#[derive(Clone, Debug)]
pub struct RateControl {
    settings: Settings,
    profile: Profile,
    level: Level,
    buffer: Buffer,
    /// The complexity of recent P pictures, and then that of recent IDR pictures.
    complexities: [Option<f64>; 2],
    /// The last picture's QP, with an IDR picture's gap taken out.
    last_qp: Option<u8>,
    /// An IDR picture's QP is this much lower, since the P pictures copy its quality.
    pub idr_qp_gap: i8,
    /// The bits spent beyond the average rate, apart from `idr_excess`.
    overspend: f64,
    /// What the last IDR picture took beyond its share, and how much each P picture repays.
    idr_excess: f64,
    idr_repayment: f64,
}

impl RateControl {
    /// Takes settings that have been checked.
    pub fn new(settings: &Settings, profile: Profile) -> Result<Self> {
        let (level, buffer) = match settings.max_bitrate.or(settings.bitrate) {
            Some(peak) => {
                let size = settings.buffer_size.unwrap_or(peak);
                let level = Level::lowest(settings.grid(), settings.frame_rate, peak, size)?;
                (level, Buffer::full(size, peak, settings))
            }
            None => {
                let level = level_for_quality(settings, 0.0)?;
                (level, Buffer::of_level(level, settings))
            }
        };
        let control = Self {
            settings: settings.clone(),
            profile,
            level,
            buffer,
            complexities: [None; 2],
            last_qp: None,
            idr_qp_gap: 0,
            overspend: 0.0,
            idr_excess: 0.0,
            idr_repayment: 0.0,
        };
        control.check_feasible()?;
        Ok(control)
    }

    /// Refuses a rate or a buffer too small even for blank pictures.
    fn check_feasible(&self) -> Result<()> {
        if self.limits().is_none() {
            return Ok(());
        }
        let buffer = self.buffer;
        let gop = f64::from(self.settings.gop);
        let key = self.min_idr_bits();
        let fps = self.settings.frame_rate.value();
        let refill = key / gop + self.min_p_bits();
        let share = self.share().unwrap_or(buffer.refill);
        let (name, given, least) = if share < refill {
            ("the bit rate", share * fps, refill * fps)
        } else if buffer.size < key + refill {
            ("the buffer's size", buffer.size, key + refill)
        } else {
            return Ok(());
        };
        let least = least.ceil();
        Err(Error::Setting(format!(
            "{name} is {given:.0}, but must be at least {least} for this size, frame rate and gop"
        )))
    }

    pub fn level(&self) -> Level {
        self.level
    }

    /// Returns the peak rate and the buffer's size, if the caller limited the rate.
    pub fn limits(&self) -> Option<(u64, u64)> {
        let peak = self.settings.max_bitrate.or(self.settings.bitrate);
        peak.map(|peak| (peak, self.buffer.size as u64))
    }

    /// Changes the average rate. The level never falls, but it rises if the new rate needs that.
    pub fn set_bitrate(&mut self, bitrate: u64) -> Result<()> {
        let Some(old) = self.settings.bitrate else {
            return Err(Error::Setting("set_bitrate needs an encoder made with a bitrate".into()));
        };
        let settings = Settings { bitrate: Some(bitrate), ..self.settings.clone() };
        settings.check()?;
        let Self { level, buffer, .. } = Self::new(&settings, self.profile)?;
        self.level = if level.idc > self.level.idc { level } else { self.level };
        self.buffer = Buffer { level: self.buffer.level.min(buffer.size), ..buffer };
        let ratio = bitrate as f64 / old as f64;
        for owed in [&mut self.overspend, &mut self.idr_excess, &mut self.idr_repayment] {
            *owed *= ratio.min(1.0);
        }
        if !(0.8..1.25).contains(&ratio) {
            self.last_qp = None;
        }
        self.settings = settings;
        Ok(())
    }

    fn macroblocks(&self) -> usize {
        let (columns, rows) = self.settings.grid();
        columns * rows
    }

    fn min_p_bits(&self) -> f64 {
        match self.profile {
            Profile::Baseline => SKIPPED_PICTURE_BITS,
            Profile::High => {
                SKIPPED_PICTURE_BITS
                    + CABAC_START_BITS
                    + CABAC_SKIP_BITS * self.macroblocks() as f64
            }
        }
    }

    fn min_idr_bits(&self) -> f64 {
        min_idr_bits(self.macroblocks())
    }

    /// Whether the buffer holds enough for an IDR picture. It always does when the GOP asks for one.
    pub fn has_room_for_key(&self) -> bool {
        self.buffer.level >= self.min_idr_bits()
    }

    fn complexity(&self, key: bool) -> f64 {
        let of_key = self.complexities[1].unwrap_or(FIRST_COMPLEXITY * self.macroblocks() as f64);
        if key { of_key } else { self.complexities[0].unwrap_or(FIRST_P_SHARE * of_key) }
    }

    /// Returns a picture's QP for the QP that P pictures have.
    fn own_qp(&self, key: bool, p_qp: u8) -> u8 {
        if key { p_qp.saturating_add_signed(-self.idr_qp_gap).min(MAX_QP) } else { p_qp }
    }

    /// Returns the frames over which an error is corrected: the buffer's worth, up to four seconds.
    fn horizon(&self, buffer: Buffer) -> f64 {
        let frames = buffer.size / self.share().unwrap_or(buffer.refill);
        frames.min(4.0 * self.settings.frame_rate.value()).max(2.0)
    }

    /// Plans a picture. The next IDR picture is due `wait` frames after this one, at least 1.
    pub fn plan(&self, key: bool, wait: u32) -> Plan {
        let qp = self.qp_for_rate(key).or(self.settings.qp).unwrap_or(DEFAULT_QP);
        let qp = self.own_qp(key, qp);
        let buffer = self.buffer;
        // Enough must be left for the next IDR picture, however plain.
        let wait = f64::from(wait);
        let reserve = self.min_idr_bits() - wait * (buffer.refill - self.min_p_bits());
        let is_first = self.complexities[1].is_none();
        let largest =
            self.level.largest_picture(self.macroblocks(), self.settings.frame_rate, is_first);
        let max_bits = (buffer.level - reserve.max(0.0)).min(largest);
        let plan = Plan { key, qp, bit_budget: None, max_bits, attempts: 0 };
        // The level is far enough away that neither a guess nor one large picture need count.
        let is_guess = self.complexities[usize::from(key)].is_none();
        if self.limits().is_none() && (is_guess || buffer.level > UNHURRIED_FILL * buffer.size) {
            return plan;
        }
        let share = match key && self.settings.gop > 1 {
            true if self.last_qp.is_none() && self.share().is_some() => FIRST_FILL * max_bits,
            true => KEY_FILL * max_bits,
            false => self.sustainable(buffer, qp, wait).min(FILL * max_bits),
        };
        Plan { qp: qp.max(qp_for(self.complexity(key), share)), ..plan }
    }

    /// Returns the bits that a picture can take without draining the buffer, or the part of it that the
    /// IDR picture `wait` frames ahead will need to match a QP.
    fn sustainable(&self, buffer: Buffer, qp: u8, wait: f64) -> f64 {
        let spare = (buffer.level - buffer.size / 2.0) * (buffer.refill / buffer.size).min(0.25);
        let steady = buffer.refill + if spare > 0.0 { 4.0 * spare } else { spare };
        let key_bits = self.complexity(true) / f64::from(step(self.own_qp(true, qp)));
        let lacking = (key_bits / KEY_FILL).min(buffer.size) - buffer.level;
        steady.min((buffer.refill - lacking / wait).max(buffer.refill / 2.0))
    }

    /// Returns the QP of P pictures that would hold the average rate.
    fn qp_for_rate(&self, key: bool) -> Option<u8> {
        let share = self.share()?;
        let target = share - self.overspend / self.horizon(self.buffer);
        let qp = if key {
            let gop = f64::from(self.settings.gop);
            let of_key = self.complexity(true) * (f64::from(self.idr_qp_gap) / 6.0).exp2();
            qp_for((of_key + (gop - 1.0) * self.complexity(false)) / gop, target)
        } else {
            qp_for(self.complexity(false), target - self.idr_repayment.min(self.idr_excess))
        };
        // A P picture much finer than its reference takes far more bits than the model says.
        let fall = |last: u8| (last.saturating_sub(qp) / 4).clamp(1, 4) + u8::from(key);
        Some(self.last_qp.map_or(qp, |last| qp.clamp(last.saturating_sub(fall(last)), last + 3)))
    }

    /// Returns a frame's share of the average rate.
    fn share(&self) -> Option<f64> {
        self.settings.bitrate.map(|bitrate| bitrate as f64 / self.settings.frame_rate.value())
    }

    /// Returns a better plan for a picture that took `bits`, if it has to be coded again.
    pub fn revise(&mut self, plan: Plan, bits: f64) -> Option<Plan> {
        let complexity = bits * f64::from(step(plan.qp));
        let mut next = Plan { attempts: plan.attempts + 1, ..plan };
        if plan.key
            && self.complexities[1].is_none()
            && self.share().is_some()
            && plan.attempts == 0
        {
            // The first plan was a guess.
            let informed = Self { complexities: [None, Some(complexity)], ..self.clone() };
            next.qp = informed.plan(true, self.settings.gop).qp;
            if next.qp.abs_diff(plan.qp) > 2 {
                return Some(next);
            }
        }
        if self.complexities[1].is_none()
            && self.limits().is_none()
            && let Ok(level) = level_for_quality(&self.settings, bits)
            && level.idc > self.level.idc
        {
            // Nothing has been sent yet, so the level can still rise to keep the QP.
            self.level = level;
            self.buffer = Buffer::of_level(level, &self.settings);
            return Some(self.plan(true, self.settings.gop));
        }
        if bits <= plan.max_bits {
            return None;
        }
        if plan.qp < MAX_QP {
            let least = plan.qp + (1 << plan.attempts.min(5));
            next.qp = qp_for(complexity, plan.max_bits * if plan.key { KEY_FILL } else { FILL })
                .max(least)
                .min(MAX_QP);
        } else {
            let even = (plan.max_bits - KEY_HEADER_BITS) / self.macroblocks() as f64;
            let bit_budget = plan.bit_budget.map_or(even, |last| 0.8 * last - 1.0);
            next.bit_budget = Some(bit_budget.max(0.0));
        }
        (plan.bit_budget != Some(0.0)).then_some(next)
    }

    /// Accounts for a picture as it was sent. If the caller limited the rate, returns the buffer's
    /// level before it was removed.
    pub fn record(&mut self, plan: Plan, bits: f64) -> Option<u64> {
        let buffer = self.buffer;
        self.buffer.level = (buffer.level - bits + buffer.refill).min(buffer.size);

        let complexity = bits * f64::from(step(plan.qp));
        let periodic = plan.key && self.settings.gop > 1;
        let weight = if periodic { 1.0 } else { (4.0 / self.horizon(buffer)).min(0.5) };
        let mean = &mut self.complexities[usize::from(plan.key)];
        *mean = Some(mean.map_or(complexity, |mean| mean + weight * (complexity - mean)));
        let gap = if plan.key { self.idr_qp_gap } else { 0 };
        self.last_qp = Some(plan.qp.saturating_add_signed(gap).min(MAX_QP));

        if let Some(share) = self.share() {
            let mut owed = self.overspend + self.idr_excess + bits - share;
            if periodic {
                let frames = f64::from(self.settings.gop - 1).min(2.0 * self.horizon(buffer));
                self.idr_excess = (bits - share).clamp(0.0, 0.7 * share * frames);
                self.idr_repayment = self.idr_excess / frames;
            } else {
                self.idr_excess = (self.idr_excess - self.idr_repayment).max(0.0);
            }
            owed -= self.idr_excess;
            // Bits saved long ago are not spent in a burst.
            self.overspend = owed.max(-share * self.horizon(buffer) / 2.0);
        }
        self.limits().map(|_| buffer.level as u64)
    }
}

fn min_idr_bits(macroblocks: usize) -> f64 {
    (FLAT_BITS * macroblocks) as f64 + KEY_HEADER_BITS
}

/// Returns the lowest level for a busy scene at a constant QP, whose first picture took `first_bits`
/// if that is known.
fn level_for_quality(settings: &Settings, first_bits: f64) -> Result<Level> {
    // These are the bits of a macroblock of a detailed, moving 352x288 picture at the default QP.
    const INTER_BITS: f64 = 200.0;
    const INTRA_BITS: f64 = 500.0;
    const MAX_MACROBLOCK_BITS: f64 = 3200.0;
    // The levels from 6 on, and those above this rate, are beyond most decoders.
    const MAX_USUAL_IDC: u8 = 52;
    const MAX_RATE: f64 = 240e6;
    let (columns, rows) = settings.grid();
    let macroblocks = (columns * rows) as f64;
    let by_qp = f64::from(step(DEFAULT_QP)) / f64::from(step(settings.qp.unwrap_or(DEFAULT_QP)));
    // A larger picture has less detail in each macroblock.
    let by_size = (396.0 / macroblocks).powf(0.4);
    let picture_bits =
        |usual: f64| (usual * by_qp * by_size).min(MAX_MACROBLOCK_BITS) * macroblocks;
    // Blank pictures must fit with room to spare, so that none is ever too large.
    let idr_bits = picture_bits(INTRA_BITS).max(first_bits).max(2.0 * min_idr_bits(columns * rows));
    let p_bits = picture_bits(INTER_BITS).max(2.0 * (SKIPPED_PICTURE_BITS + CABAC_START_BITS));
    let mean_bits = p_bits + (idr_bits - p_bits) / f64::from(settings.gop);
    let rate = (mean_bits * settings.frame_rate.value()).min(MAX_RATE) as u64;
    let size = idr_bits.min(MAX_RATE) as u64;
    let lowest = Level::lowest(settings.grid(), settings.frame_rate, rate, size)?;
    let holds_first = |level: &Level| {
        (lowest.idc..=MAX_USUAL_IDC).contains(&level.idc)
            && first_bits <= level.largest_picture(columns * rows, settings.frame_rate, true)
    };
    Ok(LEVELS.into_iter().find(holds_first).unwrap_or(lowest))
}

/// Returns the QP at which a picture of this complexity comes nearest to so many bits.
fn qp_for(complexity: f64, bits: f64) -> u8 {
    // Half a QP is 6% of a step.
    (0..MAX_QP).find(|&qp| 1.06 * f64::from(step(qp)) * bits >= complexity).unwrap_or(MAX_QP)
}
