//! `ioctl`: terminals, and the few requests that any descriptor takes.

#![allow(unsafe_code)]

use std::os::fd::AsRawFd;

use super::Arg::{Hex, Int};
use super::descriptor::set_close_on_exec;
use super::{Call, Outcome, Syscall, syscall};
use crate::errno::{self, Errno};
use crate::fs::flags::O_NONBLOCK;

pub const CALLS: &[Syscall] = &[syscall(29, "ioctl", &[Int, Hex, Hex], ioctl)];

const FIONBIO: u32 = 0x5421;
const FIONCLEX: u32 = 0x5450;
const FIOCLEX: u32 = 0x5451;

/// What the third argument is.
#[derive(Clone, Copy)]
enum Argument {
    Value,
    /// A pointer to this many bytes for the host to read.
    In(usize),
    /// A pointer to this many bytes for the host to fill.
    Out(usize),
    Both(usize),
}

/// The size of the kernel's `struct termios`.
const TERMIOS: usize = 36;
/// The size of a `struct ifreq`, the largest structure here.
const IFREQ: usize = 40;
const SIOCATMARK: libc::Ioctl = 0x8905;

/// The requests that go to the host, by riscv64's number. None of their structures holds a
/// pointer, and x86-64 and aarch64 lay them out alike.
const PASSED: [(u32, libc::Ioctl, Argument); 16] = [
    (0x5401, libc::TCGETS, Argument::Out(TERMIOS)),
    (0x5402, libc::TCSETS, Argument::In(TERMIOS)),
    (0x5403, libc::TCSETSW, Argument::In(TERMIOS)),
    (0x5404, libc::TCSETSF, Argument::In(TERMIOS)),
    (0x5409, libc::TCSBRK, Argument::Value),
    (0x540a, libc::TCXONC, Argument::Value),
    (0x540b, libc::TCFLSH, Argument::Value),
    (0x5413, libc::TIOCGWINSZ, Argument::Out(8)),
    (0x5414, libc::TIOCSWINSZ, Argument::In(8)),
    (0x541b, libc::FIONREAD, Argument::Out(4)),
    (0x5411, libc::TIOCOUTQ, Argument::Out(4)),
    (0x8004_5430, libc::TIOCGPTN, Argument::Out(4)),
    (0x4004_5431, libc::TIOCSPTLCK, Argument::In(4)),
    (0x8905, SIOCATMARK, Argument::Out(4)),
    (0x8910, libc::SIOCGIFNAME as _, Argument::Both(IFREQ)),
    (0x8933, libc::SIOCGIFINDEX as _, Argument::Both(IFREQ)),
];

const _: () = assert!(libc::TCGETS == 0x5401, "this host has a `struct termios` of its own");

fn ioctl(call: &mut Call) -> Outcome {
    let [fd, request, address, ..] = call.args;
    let file = call.file(fd)?;
    match request as u32 {
        FIOCLEX => set_close_on_exec(call, fd, true),
        FIONCLEX => set_close_on_exec(call, fd, false),
        FIONBIO => {
            let flag = if call.read(address)? == [0; 4] { 0 } else { O_NONBLOCK };
            file.set_flags(file.flags() & !O_NONBLOCK | flag)?;
            Ok(0)
        }
        request => {
            let &(_, request, argument) =
                PASSED.iter().find(|(number, ..)| *number == request).ok_or(Errno::NOTTY)?;
            let fd = file.host_fd().ok_or(Errno::NOTTY)?.as_raw_fd();
            let mut buffer = [0; IFREQ];
            if let Argument::In(size) | Argument::Both(size) = argument {
                call.mm().read(address, &mut buffer[..size])?;
            }
            let value = match argument {
                // These take a small number. Cut down, it cannot be an address of ours.
                Argument::Value => address.min(255) as usize,
                _ => buffer.as_mut_ptr().expose_provenance(),
            };
            // SAFETY: each request in `PASSED` takes a number, or touches no more than `buffer` holds.
            if unsafe { libc::ioctl(fd, request, value) } < 0 {
                return Err(errno::last().into());
            }
            match argument {
                Argument::Out(size) | Argument::Both(size) => call.write(address, &buffer[..size]),
                _ => Ok(0),
            }
        }
    }
}
