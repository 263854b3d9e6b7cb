//! `/dev/random` and `/dev/urandom`, which give seeded bytes so that runs repeat.

use std::sync::{Mutex, PoisonError};

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use rustix::event::PollFlags;

use super::{File, Stat};
use crate::errno::Errno;

pub struct RandomDevice {
    stat: Stat,
    bytes: Mutex<ChaCha8Rng>,
}

impl RandomDevice {
    /// Stands in for the host's device that `stat` describes.
    pub fn new(stat: Stat, seed: &mut ChaCha8Rng) -> Self {
        Self { stat, bytes: Mutex::new(ChaCha8Rng::from_rng(seed)) }
    }
}

impl File for RandomDevice {
    fn read(&self, buffer: &mut [u8], _: Option<u64>) -> Result<usize, Errno> {
        self.bytes.lock().unwrap_or_else(PoisonError::into_inner).fill_bytes(buffer);
        Ok(buffer.len())
    }

    fn write(&self, bytes: &[u8], _: Option<u64>) -> Result<usize, Errno> {
        Ok(bytes.len())
    }

    fn poll(&self, events: PollFlags) -> PollFlags {
        events & (PollFlags::IN | PollFlags::OUT)
    }

    fn stat(&self) -> Result<Stat, Errno> {
        Ok(self.stat)
    }
}
