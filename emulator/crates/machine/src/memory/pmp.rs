//! Physical memory protection: 16 entries with a grain of 4 bytes.

use std::ops::Range;

use super::{Access, PhysAddr, Privilege};

const ENTRIES: usize = 16;

const R: u8 = 1;
const W: u8 = 2;
const X: u8 = 4;
const MODE: u8 = 3 << 3;
const TOR: u8 = 1 << 3;
const NA4: u8 = 2 << 3;
const NAPOT: u8 = 3 << 3;
const LOCKED: u8 = 0x80;

#[derive(Default)]
pub struct Pmp {
    config: [u8; ENTRIES],
    address: [u64; ENTRIES],
    /// The entries that match something, in order of priority.
    active: Vec<(Range<u64>, u8)>,
}

impl Pmp {
    /// One entry that lets every mode do everything.
    pub fn open() -> Self {
        let mut pmp = Self::default();
        pmp.set_address(0, u64::MAX);
        pmp.set_config(0, u64::from(NAPOT | R | W | X));
        pmp
    }

    /// `pmpcfg<register>`, which holds eight entries. Only even registers exist.
    pub fn config(&self, register: usize) -> u64 {
        self.config.as_chunks().0.get(register / 2).map_or(0, |&bytes| u64::from_le_bytes(bytes))
    }

    pub fn set_config(&mut self, register: usize, value: u64) {
        for (config, byte) in self.config.iter_mut().skip(register * 4).zip(value.to_le_bytes()) {
            if *config & LOCKED == 0 {
                // Write without read is reserved.
                let write = if byte & R == 0 { 0 } else { W };
                *config = byte & (LOCKED | MODE | X | write | R);
            }
        }
        self.find_active();
    }

    pub fn address(&self, index: usize) -> u64 {
        self.address.get(index).copied().unwrap_or(0)
    }

    pub fn set_address(&mut self, index: usize, value: u64) {
        let bounds_locked_entry =
            self.config.get(index + 1).is_some_and(|next| next & (LOCKED | MODE) == LOCKED | TOR);
        if index < ENTRIES && self.config[index] & LOCKED == 0 && !bounds_locked_entry {
            self.address[index] = value & ((1 << 54) - 1);
            self.find_active();
        }
    }

    /// Whether one entry, or the default, permits the access to all of these bytes.
    #[inline]
    pub fn allows(&self, address: PhysAddr, length: u64, access: Access, mode: Privilege) -> bool {
        let (start, end) = (address.0, address.0.saturating_add(length));
        let first = self.active.iter().find(|(range, _)| start < range.end && range.start < end);
        let Some((range, config)) = first else { return mode == Privilege::Machine };
        let needed = match access {
            Access::Fetch => X,
            Access::Load => R,
            Access::Store => W,
        };
        let exempt = mode == Privilege::Machine && config & LOCKED == 0;
        range.start <= start && end <= range.end && (exempt || config & needed != 0)
    }

    fn find_active(&mut self) {
        self.active.clear();
        let mut previous = 0;
        for (&config, &address) in self.config.iter().zip(&self.address) {
            let range = match config & MODE {
                TOR => previous << 2..address << 2,
                NA4 => address << 2..(address << 2) + 4,
                NAPOT => {
                    let size = 8 << address.trailing_ones();
                    let start = address << 2 & !(size - 1);
                    start..start + size
                }
                _ => 0..0,
            };
            if !range.is_empty() {
                self.active.push((range, config));
            }
            previous = address;
        }
    }
}
