//! Addresses at which a jump stops the run, so that the host can watch calls and returns.

use rustc_hash::FxHashSet;

pub const HINTS: usize = 1 << 15;

pub struct Probes {
    /// Whether any probe has these low bits. Most jumps need look no further.
    pub hints: Box<[bool; HINTS]>,
    addresses: FxHashSet<u64>,
}

impl Default for Probes {
    fn default() -> Self {
        Self { hints: Box::new([false; HINTS]), addresses: FxHashSet::default() }
    }
}

impl Probes {
    pub fn add(&mut self, address: u64) {
        self.hints[address as usize / 2 % HINTS] = true;
        self.addresses.insert(address);
    }

    #[inline(always)]
    pub fn contains(&self, address: u64) -> bool {
        self.hints[address as usize / 2 % HINTS] && self.addresses.contains(&address)
    }
}
