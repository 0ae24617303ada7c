//! Keeps the parameter sets that have arrived, by their ids (7.4.1.2.1).

use std::sync::Arc;

use super::coder::{Coder, HeaderFault, HeaderResult};
use super::pps::Pps;
use super::sps::Sps;

/// A set that is sent again unchanged keeps its `Arc`, so that comparing pointers finds changes.
#[derive(Clone, Debug)]
pub struct ParameterSets {
    sequence: [Option<Arc<Sps>>; 32],
    picture: [Option<Arc<Pps>>; 256],
}

impl Default for ParameterSets {
    fn default() -> Self {
        Self { sequence: [const { None }; 32], picture: [const { None }; 256] }
    }
}

fn store<T: PartialEq>(place: &mut Option<Arc<T>>, set: T) -> Arc<T> {
    place.take_if(|old| **old != set);
    Arc::clone(place.get_or_insert_with(|| Arc::new(set)))
}

impl ParameterSets {
    /// Reads and keeps a sequence parameter set.
    pub fn read_sps(&mut self, coder: &mut Coder<'_>) -> HeaderResult<Arc<Sps>> {
        let mut sps = Sps::default();
        sps.code(coder)?;
        Ok(store(&mut self.sequence[sps.seq_parameter_set_id as usize], sps))
    }

    /// Reads and keeps a picture parameter set. It may come before its sequence parameter set.
    pub fn read_pps(&mut self, coder: &mut Coder<'_>) -> HeaderResult<Arc<Pps>> {
        let mut pps = Pps::default();
        pps.code(coder, |id| self.sps(id).map_or(1, |sps| sps.chroma_format_idc))?;
        Ok(store(&mut self.picture[pps.pic_parameter_set_id as usize], pps))
    }

    pub fn sps(&self, id: u32) -> HeaderResult<&Arc<Sps>> {
        let set = self.sequence.get(id as usize).and_then(Option::as_ref);
        set.ok_or(HeaderFault::MissingParameterSet { element: "seq_parameter_set_id", id })
    }

    pub fn pps(&self, id: u32) -> HeaderResult<&Arc<Pps>> {
        let set = self.picture.get(id as usize).and_then(Option::as_ref);
        set.ok_or(HeaderFault::MissingParameterSet { element: "pic_parameter_set_id", id })
    }
}
