//! The memory of the hart that made a semihosting call.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use machine::hart::{Bus, Hart};
use machine::memory::{PAGE_SIZE, VirtAddr};

use super::{Failure, Reply};

/// The most that is copied at once, whatever length the guest names.
pub const CHUNK: u64 = 1 << 16;

const BAD_ADDRESS: Failure = Failure::Errno(libc::EFAULT);

pub struct Caller<'a> {
    pub hart: &'a Hart,
    pub bus: &'a mut Bus,
    pub parameter: u64,
}

impl Caller<'_> {
    /// The first words of the parameter block.
    pub fn fields<const N: usize>(&self) -> Result<[u64; N], Failure> {
        let bytes = self.bytes(self.parameter, 8 * N as u64)?;
        Ok(std::array::from_fn(|index| u64::from_le_bytes(bytes.as_chunks().0[index])))
    }

    pub fn bytes(&self, address: u64, length: u64) -> Result<Vec<u8>, Failure> {
        if length > CHUNK {
            return Err(Failure::Errno(libc::ENAMETOOLONG));
        }
        let mut bytes = vec![0; length as usize];
        self.hart.peek(self.bus, VirtAddr(address), &mut bytes).ok_or(BAD_ADDRESS)?;
        Ok(bytes)
    }

    pub fn path(&self, address: u64, length: u64) -> Result<PathBuf, Failure> {
        Ok(OsString::from_vec(self.bytes(address, length)?).into())
    }

    /// The bytes up to a NUL.
    pub fn string(&self, address: u64) -> Result<Vec<u8>, Failure> {
        let mut text = Vec::new();
        // Aliased pages could otherwise make a string of any length.
        while (text.len() as u64) < self.bus.ram.size() {
            let at = VirtAddr(address) + text.len() as u64;
            let page = self.bytes(at.0, PAGE_SIZE - at.offset())?;
            let end = page.iter().position(|&byte| byte == 0);
            text.extend(&page[..end.unwrap_or(page.len())]);
            if end.is_some() {
                return Ok(text);
            }
        }
        Err(BAD_ADDRESS)
    }

    pub fn write(&mut self, address: u64, bytes: &[u8]) -> Reply {
        self.hart.poke(self.bus, VirtAddr(address), bytes).map(|()| 0).ok_or(BAD_ADDRESS)
    }

    pub fn write_words(&mut self, address: u64, words: &[u64]) -> Reply {
        self.write(address, &words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>())
    }

    /// Writes `text` and a NUL to a buffer of `capacity` bytes.
    pub fn write_string(&mut self, address: u64, capacity: u64, text: &[u8]) -> Reply {
        if text.len() as u64 >= capacity {
            return Err(Failure::Errno(libc::E2BIG));
        }
        self.write(address, &[text, &[0]].concat())
    }
}
