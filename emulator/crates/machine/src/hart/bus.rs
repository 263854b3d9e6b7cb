//! What all harts share: RAM, devices and extensions.

use std::any::Any;
use std::ops::Range;

use crate::extension::Extensions;
use crate::memory::{PhysAddr, Ram};

/// Whatever answers at physical addresses outside RAM. `None` is an access fault.
pub trait Devices: Any + Send {
    fn load(&mut self, address: PhysAddr, size: usize, nanos: u64) -> Option<u64>;

    fn store(&mut self, address: PhysAddr, size: usize, value: u64, nanos: u64) -> Option<()>;

    /// The `time` CSR. It counts at 10 MHz, as on QEMU's virt board.
    fn time(&self, nanos: u64) -> u64 {
        nanos / 100
    }
}

pub struct NoDevices;

impl Devices for NoDevices {
    fn load(&mut self, _: PhysAddr, _: usize, _: u64) -> Option<u64> {
        None
    }

    fn store(&mut self, _: PhysAddr, _: usize, _: u64, _: u64) -> Option<()> {
        None
    }
}

pub struct Bus {
    pub ram: Ram,
    pub extensions: Extensions,
    pub devices: Box<dyn Devices>,
    /// A word of RAM that a device watches.
    pub(super) watched: Option<PhysAddr>,
    /// The last instruction reached a device or stored to the watched word.
    pub device_touched: bool,
    /// Pages that the last instruction unmapped. The engine drops them from the TLB of every hart.
    pub unmapped: Option<Range<u64>>,
}

impl Bus {
    pub fn new(ram: Ram, extensions: Extensions, devices: Box<dyn Devices>) -> Self {
        Self { ram, extensions, devices, watched: None, device_touched: false, unmapped: None }
    }

    /// Treats stores to the 8 bytes at `word` as device accesses. Call it before the first run.
    pub fn watch_store(&mut self, word: PhysAddr) {
        self.watched = Some(word);
    }

    /// Whether the bytes overlap the watched word.
    pub(super) fn is_watched(&self, address: PhysAddr, length: u64) -> bool {
        self.watched.is_some_and(|word| address < word + 8 && word < address + length)
    }
}
