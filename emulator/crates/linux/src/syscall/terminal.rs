//! `ioctl`: terminals, and the few requests that any descriptor takes.

#![allow(unsafe_code)]

use std::os::fd::AsRawFd;

use linux_raw_sys::ioctl::{self, FIOCLEX, FIONBIO, FIONCLEX};

use super::Arg::{Hex, Int};
use super::{Call, Outcome, Syscall, done, syscall};
use crate::errno::{self, Errno};
use crate::fs::flags::O_NONBLOCK;

pub const CALLS: &[Syscall] = &[syscall(29, "ioctl", &[Int, Hex, Hex], ioctl)];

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

/// The requests that go to the host. None of their structures holds a pointer, and x86-64 and
/// aarch64 number them and lay them out as riscv64 does.
const PASSED: [(u32, Argument); 16] = [
    (ioctl::TCGETS, Argument::Out(TERMIOS)),
    (ioctl::TCSETS, Argument::In(TERMIOS)),
    (ioctl::TCSETSW, Argument::In(TERMIOS)),
    (ioctl::TCSETSF, Argument::In(TERMIOS)),
    (ioctl::TCSBRK, Argument::Value),
    (ioctl::TCXONC, Argument::Value),
    (ioctl::TCFLSH, Argument::Value),
    (ioctl::TIOCGWINSZ, Argument::Out(8)),
    (ioctl::TIOCSWINSZ, Argument::In(8)),
    (ioctl::FIONREAD, Argument::Out(4)),
    (ioctl::TIOCOUTQ, Argument::Out(4)),
    (ioctl::TIOCGPTN, Argument::Out(4)),
    (ioctl::TIOCSPTLCK, Argument::In(4)),
    (ioctl::SIOCATMARK, Argument::Out(4)),
    (ioctl::SIOCGIFNAME, Argument::Both(IFREQ)),
    (ioctl::SIOCGIFINDEX, Argument::Both(IFREQ)),
];

const _: () = assert!(libc::TCGETS == 0x5401, "this host has a `struct termios` of its own");

fn ioctl(call: &mut Call) -> Outcome {
    let [fd, request, address, ..] = call.args;
    let file = call.file(fd)?;
    match request as u32 {
        FIOCLEX => done(call.files().set_close_on_exec(fd as i32, true)),
        FIONCLEX => done(call.files().set_close_on_exec(fd as i32, false)),
        FIONBIO => {
            let flag = if call.mm().read_array(address)? == [0; 4] { 0 } else { O_NONBLOCK };
            done(file.set_flags(file.flags() & !O_NONBLOCK | flag))
        }
        request => {
            let &(_, argument) = PASSED.iter().find(|row| row.0 == request).ok_or(Errno::NOTTY)?;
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
            if unsafe { libc::ioctl(fd, request as _, value) } < 0 {
                return Err(errno::last().into());
            }
            match argument {
                Argument::Out(size) | Argument::Both(size) => call.write(address, &buffer[..size]),
                _ => Ok(0),
            }
        }
    }
}
