//! The buffers that a call reads or fills, as one run of bytes. They pass through the host's
//! memory a chunk at a time, however large they are.

use std::ops::Range;

use super::{Call, Outcome, require};
use crate::{Access, Errno, USER};

/// It holds the largest datagram that Linux's default socket buffers allow.
pub const CHUNK: u64 = 256 << 10;
/// The most that one call transfers, as on Linux.
pub const MAX_TRANSFER: u64 = 0x7fff_f000;
pub const IOV_MAX: u64 = 1024;

pub struct Buffers(Vec<Range<u64>>);

fn range(address: u64, length: u64) -> Outcome<Range<u64>> {
    require(address.checked_add(length).is_some_and(|end| end <= USER.end), Errno::FAULT)?;
    Ok(address..address + length)
}

impl Buffers {
    pub fn single(address: u64, length: u64) -> Outcome<Self> {
        Ok(Self(vec![range(address, length)?]))
    }

    /// From an array of `struct iovec`.
    pub fn vector(call: &mut Call, array: u64, count: u64) -> Outcome<Self> {
        require(count <= IOV_MAX, Errno::INVAL)?;
        let buffer = |index| {
            let [address, length] = call.read_words(array.wrapping_add(16 * index))?;
            require(length as i64 >= 0, Errno::INVAL)?;
            range(address, length)
        };
        (0..count).map(buffer).collect::<Outcome<_>>().map(Self)
    }

    pub fn len(&self) -> u64 {
        self.0.iter().map(|buffer| buffer.end - buffer.start).sum::<u64>().min(MAX_TRANSFER)
    }

    /// The chunk after `done` bytes, as far as it is accessible.
    pub fn chunk(&self, call: &mut Call, done: u64, access: Access) -> Outcome<Chunk> {
        let (mut parts, mut skip) = (Vec::new(), done);
        let mut room = CHUNK.min(self.len().saturating_sub(done));
        for buffer in &self.0 {
            let start = buffer.end.min(buffer.start + skip);
            let wanted = room.min(buffer.end - start) as usize;
            let length = call.mm().accessible(start, wanted, access);
            parts.extend((length > 0).then_some((start, length)));
            if length < wanted {
                require(!parts.is_empty(), Errno::FAULT)?;
                break;
            }
            skip -= start - buffer.start;
            room -= length as u64;
        }
        Ok(Chunk(parts))
    }
}

/// Addresses and lengths.
pub struct Chunk(Vec<(u64, usize)>);

impl Chunk {
    pub fn len(&self) -> usize {
        self.0.iter().map(|&(_, length)| length).sum()
    }

    pub fn gather(&self, call: &mut Call) -> Outcome<Vec<u8>> {
        let mut bytes = Vec::with_capacity(self.len());
        for &(address, length) in &self.0 {
            let start = bytes.len();
            bytes.resize(start + length, 0);
            call.mm().read(address, &mut bytes[start..])?;
        }
        Ok(bytes)
    }

    pub fn scatter(&self, call: &mut Call, mut bytes: &[u8]) -> Outcome<()> {
        for &(address, length) in &self.0 {
            let part;
            (part, bytes) = bytes.split_at(length.min(bytes.len()));
            call.write(address, part)?;
        }
        Ok(())
    }
}
