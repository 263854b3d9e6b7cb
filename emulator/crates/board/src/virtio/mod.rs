//! A virtio block device over MMIO, version 2. A request is done by the time that the store which
//! announces it has retired.

mod disk;
mod queue;

use machine::memory::Ram;

pub use self::disk::Disk;
use self::queue::{MAX_SIZE, Queue};

const MAGIC: u64 = 0x00;
const VERSION: u64 = 0x04;
const DEVICE_ID: u64 = 0x08;
const VENDOR_ID: u64 = 0x0c;
const DEVICE_FEATURES: u64 = 0x10;
const DEVICE_FEATURES_SELECT: u64 = 0x14;
const DRIVER_FEATURES: u64 = 0x20;
const DRIVER_FEATURES_SELECT: u64 = 0x24;
const QUEUE_SELECT: u64 = 0x30;
const QUEUE_SIZE_MAX: u64 = 0x34;
const QUEUE_SIZE: u64 = 0x38;
const QUEUE_READY: u64 = 0x44;
const QUEUE_NOTIFY: u64 = 0x50;
const INTERRUPT_STATUS: u64 = 0x60;
const INTERRUPT_ACK: u64 = 0x64;
const STATUS: u64 = 0x70;
/// The low and high halves of the three addresses of the queue, 16 bytes apart.
const QUEUE_AREAS: u64 = 0x80;
const CONFIG: u64 = 0x100;

const F_SEG_MAX: u64 = 1 << 2;
const F_RO: u64 = 1 << 5;
const F_FLUSH: u64 = 1 << 9;
const F_VERSION_1: u64 = 1 << 32;

const FEATURES_OK: u32 = 8;
const NEEDS_RESET: u32 = 64;
const USED_BUFFER: u32 = 1;
const CONFIG_CHANGE: u32 = 2;

/// What a reset clears.
#[derive(Default)]
struct Registers {
    device_select: u32,
    driver_select: u32,
    driver_features: u64,
    queue_select: u32,
    queue: Queue,
    is_ready: bool,
    is_notified: bool,
    interrupts: u32,
    status: u32,
}

pub struct Block {
    disk: Disk,
    registers: Registers,
}

fn set_half(word: &mut u64, half: u32, value: u32) {
    if half < 2 {
        *word = *word & !(0xffff_ffff << (32 * half)) | u64::from(value) << (32 * half);
    }
}

impl Block {
    pub fn new(disk: Disk) -> Self {
        Self { disk, registers: Registers::default() }
    }

    pub fn interrupts(&self) -> bool {
        self.registers.interrupts != 0
    }

    fn features(&self) -> u64 {
        F_SEG_MAX | F_FLUSH | F_VERSION_1 | if self.disk.is_read_only { F_RO } else { 0 }
    }

    pub fn load(&self, offset: u64, size: usize) -> Option<u64> {
        let own = &self.registers;
        if let Some(offset) = offset.checked_sub(CONFIG) {
            // The capacity, then `size_max` and `seg_max`.
            let config = [self.disk.sectors, u64::from(MAX_SIZE - 2) << 32].map(u64::to_le_bytes);
            let bytes = config.as_flattened().iter().skip(offset as usize).take(size);
            return Some(bytes.rfold(0, |value, &byte| value << 8 | u64::from(byte)));
        }
        let value = match offset {
            MAGIC => u32::from_le_bytes(*b"virt"),
            VERSION | DEVICE_ID => 2,
            // Some drivers, such as xv6's, accept no other.
            VENDOR_ID => u32::from_le_bytes(*b"QEMU"),
            DEVICE_FEATURES if own.device_select < 2 => {
                (self.features() >> (32 * own.device_select)) as u32
            }
            QUEUE_SIZE_MAX if own.queue_select == 0 => MAX_SIZE.into(),
            QUEUE_READY if own.queue_select == 0 => own.is_ready.into(),
            INTERRUPT_STATUS => own.interrupts,
            STATUS => own.status,
            _ => 0,
        };
        (size == 4).then_some(value.into())
    }

    pub fn store(&mut self, offset: u64, value: u32) {
        let offered = self.features();
        let own = &mut self.registers;
        match offset {
            DEVICE_FEATURES_SELECT => own.device_select = value,
            DRIVER_FEATURES => set_half(&mut own.driver_features, own.driver_select, value),
            DRIVER_FEATURES_SELECT => own.driver_select = value,
            QUEUE_SELECT => own.queue_select = value,
            QUEUE_NOTIFY => own.is_notified = true,
            INTERRUPT_ACK => own.interrupts &= !value,
            STATUS if value == 0 => *own = Registers::default(),
            STATUS => {
                let refused = if own.driver_features & !offered == 0 { 0 } else { FEATURES_OK };
                own.status = value & !refused | own.status & NEEDS_RESET;
            }
            _ if own.queue_select != 0 => {}
            QUEUE_SIZE => own.queue.size = value.min(MAX_SIZE.into()) as u16,
            QUEUE_READY => own.is_ready = value == 1,
            QUEUE_AREAS.. => {
                let (area, half) = ((offset - QUEUE_AREAS) / 16, offset % 16 / 4);
                if let Some(address) = own.queue.areas.get_mut(area as usize) {
                    set_half(address, half as u32, value);
                }
            }
            _ => {}
        }
    }

    /// Carries out the requests that the driver has announced.
    pub fn serve(&mut self, ram: &mut Ram) {
        let own = &mut self.registers;
        if !(std::mem::take(&mut own.is_notified) && own.is_ready) || own.status & NEEDS_RESET != 0
        {
            return;
        }
        // A driver that cannot flush expects each write to be on the disk.
        let writes_through = own.driver_features & F_FLUSH == 0;
        match own.queue.serve(ram, |ram, chain| self.disk.serve(ram, chain, writes_through)) {
            Some(false) => {}
            Some(true) => own.interrupts |= USED_BUFFER,
            None => {
                own.status |= NEEDS_RESET;
                own.interrupts |= CONFIG_CHANGE;
            }
        }
    }
}

#[cfg(test)]
mod tests;
