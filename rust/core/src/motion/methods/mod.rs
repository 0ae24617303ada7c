//! A file for each method. Its public `search` takes a [`Probe`] and the vectors to start from;
//! its `in_picture` gathers those from the block's neighbours.

use std::fmt;
use std::str::FromStr;

use super::neighbours::Neighbours;
use super::{Block, Match, Probe};
use crate::dsp::Simd;
use crate::{Error, Result};

pub mod diamond;
pub mod epzs;
pub mod four_step;
pub mod full;
pub mod hexagon;
pub mod hybrid;
pub mod hybrid_published;
pub mod new_three_step;
mod patterns;
pub mod temporal_activity;
pub mod three_step;
pub mod variable_block;

pub use patterns::{CROSS, SQUARE};

/// How a method searches one block of a picture.
pub(super) trait Strategy: Copy + Sync {
    fn find(
        self,
        simd: impl Simd,
        probe: &mut Probe<'_, impl Block>,
        around: &Neighbours<'_>,
    ) -> Match;
}

/// Work that is compiled once for each method.
pub(super) trait Job {
    fn run(self, strategy: impl Strategy);
}

macro_rules! methods {
    ($($(#[$doc:meta])* $variant:ident: $name:literal in $module:ident,)*) => {
        /// A way to choose the positions to score.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Method {
            $($(#[$doc])* $variant,)*
        }

        impl Method {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// Runs `job` with this method. Each method gets a loop over the blocks of its own,
            /// which keeps it in registers.
            pub(super) fn run(self, job: impl Job) {
                match self {
                    $(Self::$variant => {
                        #[derive(Clone, Copy)]
                        struct Chosen;

                        impl Strategy for Chosen {
                            #[inline(always)]
                            fn find(
                                self,
                                simd: impl Simd,
                                probe: &mut Probe<'_, impl Block>,
                                around: &Neighbours<'_>,
                            ) -> Match {
                                $module::in_picture(simd, probe, around)
                            }
                        }
                        job.run(Chosen);
                    })*
                }
            }
        }
    };
}

methods! {
    Full: "full" in full,
    ThreeStep: "three-step" in three_step,
    NewThreeStep: "new-three-step" in new_three_step,
    FourStep: "four-step" in four_step,
    Diamond: "diamond" in diamond,
    Hexagon: "hexagon" in hexagon,
    Epzs: "epzs" in epzs,
    /// Alternate rows run backwards.
    Hybrid: "hybrid" in hybrid,
    /// `Hybrid`, with every row from left to right.
    HybridRaster: "hybrid-raster" in hybrid,
    /// `Hybrid`, with none of our additions.
    HybridPublished: "hybrid-published" in hybrid_published,
    TemporalActivity: "temporal-activity" in temporal_activity,
    VariableBlock: "variable-block" in variable_block,
}

impl Method {
    /// Whether alternate rows of blocks run backwards.
    pub(super) fn meanders(self) -> bool {
        matches!(self, Self::Hybrid | Self::HybridPublished)
    }

    /// Whether its time grows with the square of the range.
    pub fn is_exhaustive(self) -> bool {
        matches!(self, Self::Full | Self::TemporalActivity | Self::VariableBlock)
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.iter().copied().find(|method| method.name() == name).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|method| method.name()).collect();
            let names = names.join(", ");
            Error::Setting(format!("the motion search is {name:?}, but must be one of {names}"))
        })
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
