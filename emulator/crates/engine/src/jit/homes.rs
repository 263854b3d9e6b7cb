//! Which guest registers live in host registers.
//!
//! Calls and indirect jumps use the standard choice. A loop without them makes its own.

use std::cmp::Reverse;

use machine::hart::layout as hart;

use super::x86::{Assembler, Encode, Place, RBP, Size};

const HOSTS: [u8; 9] = [3, 6, 7, 8, 9, 10, 11, 12, 13];

/// The guest register in each of [`HOSTS`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Homes([u8; HOSTS.len()]);

pub fn in_hart(guest: u8) -> Place {
    Place::At(RBP, hart::x(guest))
}

impl Homes {
    /// Those that compilers use most: `a0` to `a5`, `sp`, `s0` and `s1`.
    pub const STANDARD: Self = Self([10, 11, 12, 13, 14, 15, 2, 8, 9]);

    /// The standard ones, less those that another register outweighs by more than `margin`.
    pub fn by_weight(weights: &[u32; 32], margin: u32) -> Self {
        let mut homes = Self::STANDARD;
        let mut others = Vec::from_iter((1..32).filter(|guest| !homes.0.contains(guest)));
        others.sort_by_key(|&guest| Reverse(weights[usize::from(guest)]));
        let mut slots: [usize; HOSTS.len()] = std::array::from_fn(|slot| slot);
        slots.sort_by_key(|&slot| weights[usize::from(homes.0[slot])]);
        for (slot, guest) in slots.into_iter().zip(others) {
            if weights[usize::from(guest)] > weights[usize::from(homes.0[slot])] + margin {
                homes.0[slot] = guest;
            }
        }
        homes
    }

    /// The host register of each guest register, and of the sink for writes to `x0`.
    pub fn hosts(self) -> [Option<u8>; 33] {
        let mut hosts = [None; 33];
        self.0.into_iter().zip(HOSTS).for_each(|(guest, host)| hosts[guest as usize] = Some(host));
        hosts
    }

    pub fn save(self, ops: &mut Assembler) {
        for (guest, host) in self.0.into_iter().zip(HOSTS) {
            ops.store(Size::Qword, in_hart(guest), host);
        }
    }

    pub fn restore(self, ops: &mut Assembler) {
        self.0.into_iter().zip(HOSTS).for_each(|(guest, host)| ops.mov(host, in_hart(guest)));
    }

    /// Moves the registers to other homes.
    pub fn shuffle(self, ops: &mut Assembler, to: Self) {
        let changed = || (0..HOSTS.len()).filter(|&slot| self.0[slot] != to.0[slot]);
        changed().for_each(|slot| ops.store(Size::Qword, in_hart(self.0[slot]), HOSTS[slot]));
        changed().for_each(|slot| ops.mov(HOSTS[slot], in_hart(to.0[slot])));
    }
}
