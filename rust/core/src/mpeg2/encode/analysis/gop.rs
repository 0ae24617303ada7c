//! Gives each frame its picture type, in groups of an anchor and the B frames before it.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::Preset;
use crate::dsp::Cpu;
use crate::motion::CutDetector;
use crate::mpeg2::encode::settings::Settings;
use crate::picture::Frame;

#[derive(Clone, Debug)]
pub(crate) struct Input {
    pub frame: Arc<Frame>,
    pub index: u64,
    pub key: bool,
    /// It starts a new sequence, at this constant rate.
    pub new_rate: Option<u64>,
    /// It starts a new shot.
    pub cut: bool,
    /// The user data that goes before its first slice, with the start code.
    pub user_data: Vec<u8>,
}

#[derive(Debug)]
pub(crate) struct Group {
    pub anchor: Input,
    pub b_inputs: Vec<Input>,
    /// How many frames will be coded after this group and before the next regular I picture.
    pub until_key: usize,
}

pub(crate) struct GopPlanner {
    gop: usize,
    b_frames: usize,
    closed: bool,
    cuts: Option<CutDetector>,
    /// These frames wait for the cut detector's verdict.
    undecided: VecDeque<Input>,
    b_inputs: Vec<Input>,
    last_key: Option<u64>,
    /// Whether `gop` also limits a GOP's frames with its leading B frames counted in.
    pub counts_leading_frames: bool,
    /// The index of the current GOP's first frame in display order.
    gop_start: u64,
    pub ready: VecDeque<Group>,
}

impl GopPlanner {
    pub fn new(settings: &Settings, cpu: Cpu) -> Self {
        let finds_cuts = settings.scene_cuts.unwrap_or(settings.preset != Preset::Fast);
        Self {
            gop: settings.gop,
            b_frames: if settings.low_delay { 0 } else { settings.b_frames },
            closed: settings.closed_gop,
            cuts: (finds_cuts && !settings.low_delay && settings.gop > 1)
                .then(|| CutDetector::new(cpu)),
            undecided: VecDeque::new(),
            b_inputs: Vec::new(),
            last_key: None,
            counts_leading_frames: false,
            gop_start: 0,
            ready: VecDeque::new(),
        }
    }

    pub fn push(&mut self, input: Input) {
        let verdict =
            self.cuts.as_mut().map_or(Some(false), |cuts| cuts.push(input.frame.visible()[0]));
        self.undecided.push_back(input);
        if let Some(cut) = verdict {
            self.decide(cut);
        }
    }

    /// Puts every frame in a group. The next frame starts afresh.
    pub fn flush(&mut self) {
        for cut in self.cuts.as_mut().map(CutDetector::flush).unwrap_or_default() {
            self.decide(cut);
        }
        self.close_with_p();
        self.last_key = None;
    }

    fn decide(&mut self, cut: bool) {
        let Some(mut input) = self.undecided.pop_front() else { return };
        let is_due = self.last_key.is_none_or(|last| input.index - last >= self.gop as u64);
        input.cut = cut;
        input.key |= cut || is_due || input.new_rate.is_some();
        if input.key {
            if self.closed || input.new_rate.is_some() {
                self.close_with_p();
            }
            self.close(input);
        } else if self.b_inputs.len() == self.b_frames {
            self.close(input);
        } else {
            self.b_inputs.push(input);
        }
    }

    fn close_with_p(&mut self) {
        if let Some(last) = self.b_inputs.pop() {
            self.close(last);
        }
    }

    fn close(&mut self, mut anchor: Input) {
        if self.counts_leading_frames && anchor.index - self.gop_start >= self.gop as u64 {
            anchor.key = true;
        }
        if anchor.key {
            self.last_key = Some(anchor.index);
            self.gop_start = self.b_inputs.first().unwrap_or(&anchor).index;
        }
        let to_show =
            self.gop - 1 - (anchor.index - self.last_key.unwrap_or(anchor.index)) as usize;
        // In an open GOP, the last B frames are coded after the I picture.
        let until_key = if self.closed { to_show } else { to_show - to_show % (self.b_frames + 1) };
        self.ready.push_back(Group {
            anchor,
            b_inputs: std::mem::take(&mut self.b_inputs),
            until_key,
        });
    }
}
