//! The core-local interruptor: a software interrupt and a timer for each hart, and `mtime`.

use machine::hart::{Hart, Interrupt};

const MSIP: u64 = 0;
const MTIMECMP: u64 = 0x4000;
const MTIME: u64 = 0xbff8;

/// `mtime` counts at 10 MHz.
const NANOS_PER_TICK: u64 = 100;
/// A timer set beyond this (146 years) never fires, which keeps the clocks far from overflow.
const HORIZON: u64 = 1 << 62;

pub struct Clint {
    msip: Vec<bool>,
    mtimecmp: Vec<u64>,
    /// What stores to `mtime` have added to the simulated clock.
    skew: u64,
}

impl Clint {
    pub fn new(harts: usize) -> Self {
        Self { msip: vec![false; harts], mtimecmp: vec![0; harts], skew: 0 }
    }

    pub fn mtime(&self, nanos: u64) -> u64 {
        (nanos / NANOS_PER_TICK).wrapping_add(self.skew)
    }

    /// Sets the hart's two lines, and gives the time at which its timer line will rise.
    pub fn drive(&self, hart: &mut Hart) -> Option<u64> {
        let (id, now) = (hart.id(), hart.nanos());
        let ticks_left = self.mtimecmp[id].saturating_sub(self.mtime(now));
        hart.set_interrupt(Interrupt::MachineSoftware, self.msip[id]);
        hart.set_interrupt(Interrupt::MachineTimer, ticks_left == 0);
        let deadline =
            (now / NANOS_PER_TICK).checked_add(ticks_left)?.checked_mul(NANOS_PER_TICK)?;
        (ticks_left > 0 && deadline < HORIZON).then_some(deadline)
    }

    pub fn load(&self, offset: u64, size: usize, nanos: u64) -> Option<u64> {
        let (shift, mask) = part(offset, size)?;
        Some((self.word(offset & !7, nanos) & mask) >> shift)
    }

    pub fn store(&mut self, offset: u64, size: usize, value: u64, nanos: u64) -> Option<()> {
        let (shift, mask) = part(offset, size)?;
        let offset = offset & !7;
        let word = self.word(offset, nanos) & !mask | (value << shift) & mask;
        match offset {
            MSIP..MTIMECMP => {
                let pair = self.msip.iter_mut().skip(offset as usize / 4);
                pair.zip([word, word >> 32]).for_each(|(msip, half)| *msip = half & 1 != 0);
            }
            MTIME => self.skew = word.wrapping_sub(nanos / NANOS_PER_TICK),
            _ => {
                if let Some(compare) = self.mtimecmp.get_mut((offset - MTIMECMP) as usize / 8) {
                    *compare = word;
                }
            }
        }
        Some(())
    }

    /// The 8 bytes at an aligned offset. The registers of a hart that is not there read as 0.
    fn word(&self, offset: u64, nanos: u64) -> u64 {
        let msip = |hart: u64| u64::from(self.msip.get(hart as usize) == Some(&true));
        match offset {
            MSIP..MTIMECMP => msip(offset / 4) | msip(offset / 4 + 1) << 32,
            MTIME => self.mtime(nanos),
            _ => self.mtimecmp.get((offset - MTIMECMP) as usize / 8).copied().unwrap_or(0),
        }
    }
}

/// The shift and the mask of an aligned access within its 8-byte word.
fn part(offset: u64, size: usize) -> Option<(u64, u64)> {
    let shift = offset % 8 * 8;
    let aligned = size.is_power_of_two() && offset.is_multiple_of(size as u64);
    aligned.then(|| (shift, u64::MAX >> (64 - 8 * size) << shift))
}
