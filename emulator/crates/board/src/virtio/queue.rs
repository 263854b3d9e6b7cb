//! A split virtqueue. The guest writes all of it, so `None` stands for anything that is malformed.

use machine::memory::{PhysAddr, Ram};

pub const MAX_SIZE: u16 = 256;

const NEXT: u64 = 1;
const WRITE: u64 = 2;
const NO_INTERRUPT: u64 = 1;

#[derive(Default)]
pub struct Queue {
    pub size: u16,
    /// The descriptors, the available ring and the used ring.
    pub areas: [u64; 3],
    /// How many requests are done, modulo 2^16.
    served: u16,
}

/// Pieces of RAM that stand for one run of bytes.
#[derive(Default)]
pub struct Buffers(pub Vec<(PhysAddr, usize)>);

#[derive(Default)]
pub struct Chain {
    pub readable: Buffers,
    pub writable: Buffers,
}

impl Buffers {
    pub fn bytes(&self) -> usize {
        self.0.iter().map(|piece| piece.1).sum()
    }

    /// Writes `bytes` at the start, if they fit.
    pub fn fill(&self, ram: &mut Ram, mut bytes: &[u8]) -> Option<()> {
        for (start, length) in self.split(bytes.len()).0.0 {
            ram.bytes_mut(start, length)?.copy_from_slice(bytes.split_off(..length)?);
        }
        bytes.is_empty().then_some(())
    }

    /// The first `count` bytes, and the rest.
    pub fn split(&self, mut count: usize) -> (Self, Self) {
        let (mut first, mut rest) = (Self::default(), Self::default());
        for &(start, length) in &self.0 {
            let own = length.min(count);
            count -= own;
            first.0.extend((own > 0).then_some((start, own)));
            rest.0.extend((own < length).then_some((start + own as u64, length - own)));
        }
        (first, rest)
    }
}

fn read(ram: &Ram, area: u64, offset: u64, size: usize) -> Option<u64> {
    let bytes = ram.bytes(PhysAddr(area.checked_add(offset)?), size)?;
    Some(bytes.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte)))
}

fn write(ram: &mut Ram, area: u64, offset: u64, bytes: &[u8]) -> Option<()> {
    ram.bytes_mut(PhysAddr(area.checked_add(offset)?), bytes.len())?.copy_from_slice(bytes);
    Some(())
}

impl Queue {
    /// Gives each waiting chain to `serve`, which tells how many bytes it wrote. True if the driver
    /// is to be interrupted.
    pub fn serve(
        &mut self,
        ram: &mut Ram,
        mut serve: impl FnMut(&mut Ram, &Chain) -> Option<u32>,
    ) -> Option<bool> {
        let [_, available, used] = self.areas;
        let waiting = (read(ram, available, 2, 2)? as u16).wrapping_sub(self.served);
        if waiting > self.size {
            return None;
        }
        for _ in 0..waiting {
            let slot = u64::from(self.served % self.size);
            let head = read(ram, available, 4 + 2 * slot, 2)?;
            let written = serve(ram, &self.chain(ram, head)?)?;
            self.served = self.served.wrapping_add(1);
            write(ram, used, 4 + 8 * slot, &(head | u64::from(written) << 32).to_le_bytes())?;
            write(ram, used, 2, &self.served.to_le_bytes())?;
        }
        Some(waiting > 0 && read(ram, available, 0, 2)? & NO_INTERRUPT == 0)
    }

    fn chain(&self, ram: &Ram, mut index: u64) -> Option<Chain> {
        let mut chain = Chain::default();
        // A chain with more links than there are descriptors is a loop.
        for _ in 0..self.size {
            let field = |offset, size| read(ram, self.areas[0], 16 * index + offset, size);
            let (start, length, flags) = (PhysAddr(field(0, 8)?), field(8, 4)?, field(12, 2)?);
            if index >= self.size.into() || !ram.contains(start, length) {
                return None;
            }
            let buffers =
                if flags & WRITE != 0 { &mut chain.writable } else { &mut chain.readable };
            buffers.0.push((start, length as usize));
            if flags & NEXT == 0 {
                return Some(chain);
            }
            index = field(14, 2)?;
        }
        None
    }
}
