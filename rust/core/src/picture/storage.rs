//! The memory behind planes. The buffers of the last few dropped planes are kept for the next
//! codec, because faulting in fresh pages costs as much as decoding twenty frames.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::Mutex;

/// The spare buffers may total this much, which is enough for a 1080p decoder.
const MAX_SPARE_BYTES: usize = 24 << 20;
/// The allocator recycles smaller blocks well enough.
const MIN_SPARE_BYTES: usize = 16 << 10;

/// The spare buffers, the oldest first. Nobody waits for the lock, since a `fork` may have left it
/// held for ever.
static SPARES: Mutex<VecDeque<Vec<u8>>> = Mutex::new(VecDeque::new());

pub(super) struct Storage(Vec<u8>);

impl Storage {
    pub fn zeros(length: usize) -> Self {
        let spare = SPARES.try_lock().ok().and_then(|mut spares| {
            let index = spares.iter().rposition(|spare| spare.len() == length)?;
            spares.remove(index)
        });
        let Some(mut bytes) = spare else { return Self(vec![0; length]) };
        bytes.fill(0);
        Self(bytes)
    }
}

impl Drop for Storage {
    fn drop(&mut self) {
        if (MIN_SPARE_BYTES..=MAX_SPARE_BYTES).contains(&self.0.len())
            && let Ok(mut spares) = SPARES.try_lock()
        {
            spares.push_back(std::mem::take(&mut self.0));
            while spares.iter().map(Vec::len).sum::<usize>() > MAX_SPARE_BYTES {
                spares.pop_front();
            }
        }
    }
}

impl Deref for Storage {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl DerefMut for Storage {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recycled_storage_is_blank_and_the_spares_are_bounded() {
        for _ in 0..3 {
            let mut held: Vec<_> = (0..30).map(|_| Storage::zeros(1 << 20)).collect();
            assert!(held.iter().all(|storage| !storage.contains(&7)));
            held.iter_mut().for_each(|storage| storage.fill(7));
        }
        assert!(SPARES.lock().unwrap().iter().map(Vec::len).sum::<usize>() <= MAX_SPARE_BYTES);
    }
}
