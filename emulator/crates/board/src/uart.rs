//! A 16550 UART on the host's console.

use std::convert::Infallible;

use vm_superio::serial::NoEvents;
use vm_superio::{Serial, Trigger};

use super::console;
use super::keyboard::Keyboard;

const DATA: u8 = 0;
const INTERRUPT_ENABLE: u8 = 1;
const INTERRUPT_ID: u8 = 2;
const LINE_CONTROL: u8 = 3;
const MODEM_CONTROL: u8 = 4;
const LINE_STATUS: u8 = 5;

const DIVISOR_LATCH: u8 = 0x80;
const LOOPBACK: u8 = 0x10;
const DATA_READY: u8 = 0x01;

const ON_RECEIVE: u8 = 0x01;
const ON_EMPTY: u8 = 0x02;
const ID_NONE: u8 = 0xc1;
const ID_EMPTY: u8 = 0xc2;
const ID_RECEIVED: u8 = 0xc4;

/// A guest that reads the line status so often in a row is waiting for input.
const POLLS: u32 = 4;

/// `Serial` signals edges, while the PLIC takes a level.
struct Unwired;

impl Trigger for Unwired {
    type E = Infallible;

    fn trigger(&self) -> Result<(), Infallible> {
        Ok(())
    }
}

pub struct Uart {
    serial: Serial<Unwired, NoEvents, Vec<u8>>,
    /// A booted machine's input. Without it, input stays with the host until the guest takes it:
    /// otherwise this would swallow what is meant for semihosting or for the next command.
    pub keyboard: Option<Keyboard>,
    enabled: u8,
    /// The transmitter has become empty, and the guest has not heard of it.
    has_emptied: bool,
    polls: u32,
}

impl Uart {
    pub fn new(keyboard: Option<Keyboard>) -> Self {
        let serial = Serial::new(Unwired, Vec::new());
        Self { serial, keyboard, enabled: 0, has_emptied: false, polls: 0 }
    }

    /// Drivers clear the receiver as they start, so early input is kept back until one listens.
    fn has_input(&self) -> bool {
        let listens = self.enabled & ON_RECEIVE != 0 || self.polls >= POLLS;
        self.keyboard
            .as_ref()
            .map_or_else(console::has_input, |keys| listens && !keys.queue.is_empty())
    }

    fn interrupt(&self) -> u8 {
        if self.enabled & ON_RECEIVE != 0 && self.has_input() {
            ID_RECEIVED
        } else if self.enabled & ON_EMPTY != 0 && self.has_emptied {
            ID_EMPTY
        } else {
            ID_NONE
        }
    }

    pub fn interrupts(&self) -> bool {
        self.interrupt() != ID_NONE
    }

    fn is_latched(&mut self) -> bool {
        self.serial.read(LINE_CONTROL) & DIVISOR_LATCH != 0
    }

    pub fn load(&mut self, register: u8) -> u8 {
        let connected = self.serial.read(MODEM_CONTROL) & LOOPBACK == 0;
        let holds_data = self.serial.read(LINE_STATUS) & DATA_READY != 0;
        let latched = self.is_latched();
        self.polls = self.polls.saturating_add((register == LINE_STATUS).into());
        let value = match register {
            LINE_STATUS if connected && self.has_input() => self.serial.read(register) | DATA_READY,
            DATA if connected && !holds_data && !latched && self.has_input() => {
                let keyboard = self.keyboard.as_mut();
                keyboard.map_or_else(console::poll, |keys| keys.queue.pop_front()).unwrap_or(0)
            }
            INTERRUPT_ID => {
                let id = self.interrupt();
                self.has_emptied &= id != ID_EMPTY;
                id
            }
            _ => self.serial.read(register),
        };
        if register != LINE_STATUS {
            self.polls = 0;
        }
        value
    }

    pub fn store(&mut self, register: u8, value: u8) {
        self.polls = 0;
        match register {
            _ if self.is_latched() => {}
            DATA => {
                self.has_emptied = true;
                self.keyboard.iter_mut().for_each(Keyboard::note_output);
            }
            INTERRUPT_ENABLE => {
                self.has_emptied |= value & !self.enabled & ON_EMPTY != 0;
                self.enabled = value;
            }
            _ => {}
        }
        self.serial.write(register, value).expect("neither a vector nor an unwired line can fail");
    }

    /// Takes the bytes that the guest has sent.
    pub fn transmitted(&mut self) -> std::vec::Drain<'_, u8> {
        self.serial.writer_mut().drain(..)
    }
}
