//! Spike's host-target interface. The guest stores a request to `tohost`, with the device in its
//! top byte and the command in the next, and finds the answer in `fromhost`.

use engine::system::Exit;
use machine::elf::Program;
use machine::error::Error;
use machine::hart::Bus;
use machine::memory::{PhysAddr, Ram};

use super::console::{self, Stream};
use super::{Halt, failure, loader};

/// The top 16 bits of a request.
const SYSTEM_CALL: u64 = 0x0000;
const CONSOLE_READ: u64 = 0x0100;
const CONSOLE_WRITE: u64 = 0x0101;
const PAYLOAD_BITS: u32 = 48;

const SYS_WRITE: u64 = 64;
const SYS_EXIT: u64 = 93;

pub struct Htif {
    tohost: PhysAddr,
    fromhost: Option<PhysAddr>,
    /// The guest has asked for a byte of input, and has not had it yet.
    reading: bool,
    warned: bool,
}

impl Htif {
    /// Watches the program's `tohost`, if it has one.
    pub fn attach(program: &Program, bus: &mut Bus) -> Result<Option<Self>, Error> {
        // Stripping a test removes the symbol, but leaves the section of the same name.
        let tohost = program.symbol("tohost").or_else(|| program.section_address(".tohost"));
        let Some(tohost) = tohost.map(|address| loader::physical(program, &bus.ram, address))
        else {
            return Ok(None);
        };
        if !bus.ram.contains(tohost, 8) {
            return Err(program.error(format!("tohost is at {tohost}, outside RAM")));
        }
        bus.watch_store(tohost);
        let fromhost =
            program.symbol("fromhost").map(|address| loader::physical(program, &bus.ram, address));
        Ok(Some(Self { tohost, fromhost, reading: false, warned: false }))
    }

    /// Serves the request in `tohost`, if there is one.
    pub fn serve(&mut self, ram: &mut Ram) -> Result<(), Halt> {
        let Some(request) = ram.read_u64(self.tohost).filter(|&word| word != 0) else {
            return Ok(());
        };
        ram.write_u64(self.tohost, 0);
        let payload = request & ((1 << PAYLOAD_BITS) - 1);
        match request >> PAYLOAD_BITS {
            SYSTEM_CALL if payload & 1 == 1 => return Err(exit(payload >> 1).into()),
            SYSTEM_CALL => {
                self.system_call(ram, PhysAddr(payload))?;
                self.answer(ram, SYSTEM_CALL, 1);
            }
            CONSOLE_READ => {
                self.reading = true;
                self.offer_input(ram);
            }
            CONSOLE_WRITE => console::write(Stream::Output, &[payload as u8])?,
            // `exit(-1)` in the benchmarks of riscv-tests fills the top bits too.
            0xffff if payload & 1 == 1 => return Err(exit((request as i64 >> 1) as u64).into()),
            _ => self.warn(format_args!("request {request:#x}")),
        }
        Ok(())
    }

    /// Answers a console read, once there is input and `fromhost` is free.
    pub fn offer_input(&mut self, ram: &mut Ram) {
        let free = || self.fromhost.and_then(|word| ram.read_u64(word)) == Some(0);
        if let Some(byte) = (self.reading && free()).then(console::poll).flatten() {
            self.reading = false;
            self.answer(ram, CONSOLE_READ, 0x100 | u64::from(byte));
        }
    }

    /// `block` holds the call's number and then its arguments. The result replaces the number.
    fn system_call(&mut self, ram: &mut Ram, block: PhysAddr) -> Result<(), Halt> {
        let words = [0, 8, 16, 24].map(|offset| ram.read_u64(block + offset));
        let [Some(number), Some(first), Some(address), Some(length)] = words else {
            let message = format!("the HTIF system call at address {block} lies outside RAM");
            return Err(Exit::signal(libc::SIGSEGV as u8).because(message).into());
        };
        let result = match (number, first, ram.bytes(PhysAddr(address), length as usize)) {
            (SYS_EXIT, code, _) => return Err(exit(code).into()),
            (SYS_WRITE, 1 | 2, Some(bytes)) => {
                console::write(if first == 1 { Stream::Output } else { Stream::Error }, bytes)?;
                length as i64
            }
            (SYS_WRITE, 1 | 2, None) => (-libc::EFAULT).into(),
            (SYS_WRITE, ..) => (-libc::EBADF).into(),
            _ => {
                self.warn(format_args!("system call {number}"));
                (-libc::ENOSYS).into()
            }
        };
        ram.write_u64(block, result as u64);
        Ok(())
    }

    fn answer(&self, ram: &mut Ram, command: u64, payload: u64) {
        if let Some(fromhost) = self.fromhost {
            ram.write_u64(fromhost, command << PAYLOAD_BITS | payload);
        }
    }

    fn warn(&mut self, what: std::fmt::Arguments) {
        if !std::mem::replace(&mut self.warned, true) {
            machine::warn!("unsupported HTIF {what}");
        }
    }
}

fn exit(code: u64) -> Exit {
    match code {
        0 => Exit::status(0),
        _ => failure(code).because(format!("test {} failed (HTIF exit code)", code as i64)),
    }
}
