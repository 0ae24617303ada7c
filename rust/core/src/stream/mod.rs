//! What the codecs share: packets, frame descriptions, timestamps, findings and rules.

mod decoder;
mod findings;
mod info;
mod packet;
mod rules;
mod timestamps;

pub use decoder::{Decode, Options};
pub use findings::{Finding, Findings};
pub(crate) use findings::{Location, Reporter};
pub use info::{Codec, FrameInfo, SequenceInfo};
pub use packet::{Packet, PictureType};
pub(crate) use rules::rules;
pub use rules::{ConformanceRule, Severity};
pub(crate) use timestamps::{Clock, Stamps};
