//! The board's address map, which is that of QEMU's virt, and its test finisher.

use std::any::Any;
use std::ops::Range;

use engine::system::Exit;
use machine::hart::{Bus, Devices, Hart};
use machine::memory::PhysAddr;

use super::clint::Clint;
use super::console::{self, Stream};
use super::keyboard::Keyboard;
use super::plic::Plic;
use super::uart::Uart;
use super::virtio::Block;
use super::{Halt, failure};

#[derive(Clone, Copy)]
pub enum Device {
    Finisher,
    Clint,
    Plic,
    Uart,
    Disk,
}

impl Device {
    const ALL: [Self; 5] = [Self::Finisher, Self::Clint, Self::Plic, Self::Uart, Self::Disk];

    pub fn range(self) -> Range<u64> {
        let (start, size) = match self {
            Self::Finisher => (0x10_0000, 0x1000),
            Self::Clint => (0x200_0000, 0x1_0000),
            Self::Plic => (0xc00_0000, 0x60_0000),
            Self::Uart => (0x1000_0000, 8),
            Self::Disk => (0x1000_1000, 0x1000),
        };
        start..start + size
    }
}

pub const DISK_INTERRUPT: u32 = 1;
pub const UART_INTERRUPT: u32 = 10;

const FINISHER_FAIL: u16 = 0x3333;
const FINISHER_PASS: u16 = 0x5555;
const FINISHER_RESET: u16 = 0x7777;

pub struct Virt {
    clint: Clint,
    plic: Plic,
    pub uart: Uart,
    block: Option<Block>,
    /// What the guest has told the finisher.
    finished: Option<u64>,
}

impl Virt {
    pub fn new(harts: usize, keyboard: Option<Keyboard>, block: Option<Block>) -> Self {
        let uart = Uart::new(keyboard);
        Self { clint: Clint::new(harts), plic: Plic::new(harts), uart, block, finished: None }
    }

    pub fn on(bus: &mut Bus) -> &mut Self {
        let devices: &mut dyn Any = bus.devices.as_mut();
        devices.downcast_mut().expect("the board put its own devices on the bus")
    }

    /// Carries out on the host what the last access asked for.
    pub fn serve(bus: &mut Bus) -> Result<(), Halt> {
        let devices: &mut dyn Any = bus.devices.as_mut();
        let Some(own) = devices.downcast_mut::<Self>() else { return Ok(()) };
        own.block.iter_mut().for_each(|block| block.serve(&mut bus.ram));
        console::write(Stream::Output, own.uart.transmitted().as_slice())?;
        let is_booted = own.uart.keyboard.is_some();
        let exit = own.finished.take().and_then(|command| finish(command, is_booted));
        exit.map_or(Ok(()), |exit| Err(exit.into()))
    }

    /// Brings a hart's interrupt lines up to its clock, and gives the time when its timer will fire.
    pub fn drive(&mut self, hart: &mut Hart) -> Option<u64> {
        self.plic.set_level(UART_INTERRUPT, self.uart.interrupts());
        self.plic.set_level(DISK_INTERRUPT, self.block.as_ref().is_some_and(Block::interrupts));
        self.plic.drive(hart);
        self.clint.drive(hart)
    }
}

impl Devices for Virt {
    fn load(&mut self, address: PhysAddr, size: usize, nanos: u64) -> Option<u64> {
        match decode(address)? {
            (Device::Finisher, _) => Some(0),
            (Device::Clint, offset) => self.clint.load(offset, size, nanos),
            (Device::Plic, offset) => self.plic.load(offset, size).map(u64::from),
            (Device::Disk, offset) => self.block.as_ref()?.load(offset, size),
            (Device::Uart, offset) => Some(self.uart.load(offset as u8).into()),
        }
    }

    fn store(&mut self, address: PhysAddr, size: usize, value: u64, nanos: u64) -> Option<()> {
        match decode(address)? {
            (Device::Finisher, 0) => self.finished = Some(value & u64::MAX >> (64 - 8 * size)),
            (Device::Finisher, _) => {}
            (Device::Clint, offset) => self.clint.store(offset, size, value, nanos)?,
            (Device::Plic, offset) => self.plic.store(offset, size, value as u32)?,
            (Device::Disk, offset) => {
                self.block.as_mut().filter(|_| size == 4)?.store(offset, value as u32)
            }
            (Device::Uart, offset) => self.uart.store(offset as u8, value as u8),
        }
        Some(())
    }

    fn time(&self, nanos: u64) -> u64 {
        self.clint.mtime(nanos)
    }
}

fn decode(address: PhysAddr) -> Option<(Device, u64)> {
    let device = Device::ALL.into_iter().find(|device| device.range().contains(&address.0))?;
    Some((device, address.0 - device.range().start))
}

fn finish(command: u64, is_booted: bool) -> Option<Exit> {
    let code = command >> 16 & 0xffff;
    match command as u16 {
        FINISHER_PASS => Some(Exit::status(0)),
        FINISHER_FAIL => Some(failure(code).because(format!("test {code} failed (test finisher)"))),
        FINISHER_RESET if is_booted => {
            Some(failure(1).because("the guest rebooted, as Linux also does after a panic"))
        }
        FINISHER_RESET => Some(Exit::status(0).because("the guest asked for a reset")),
        _ => None,
    }
}
