//! Files with no name: pipes, event counters and memory files. Each is the host's own, so that
//! it behaves exactly as on Linux, but only guests can reach it.

use std::os::fd::OwnedFd;

use rustix::event::EventfdFlags;
use rustix::fs::MemfdFlags;
use rustix::pipe::PipeFlags;

use super::Arg::{Hex, Int, OpenFlags, Path};
use super::{Call, Outcome, Syscall, require, syscall};
use crate::fs::flags::*;
use crate::fs::{HostFile, OpenFile, Reach};
use crate::{Errno, Record, uapi};

pub const CALLS: &[Syscall] = &[
    syscall(19, "eventfd2", &[Int, Hex], eventfd2),
    syscall(59, "pipe2", &[Hex, OpenFlags], pipe2),
    syscall(279, "memfd_create", &[Path, Hex], memfd_create),
];

/// The flags that every call which makes such a file takes.
pub const CREATION_FLAGS: u32 = O_CLOEXEC | O_NONBLOCK;

/// Gives the guest a descriptor for `fd`, with the guest's `O_` flags.
pub fn adopt(call: &mut Call, fd: OwnedFd, flags: u32, reach: Reach) -> Outcome {
    let (file, number) = (HostFile::with_reach(fd, reach)?, call.free_fd(0)?);
    call.install(number, OpenFile::new(file, flags), flags & O_CLOEXEC != 0)
}

/// Opens both ends of a channel, each with its flags, and stores their numbers at `address`.
pub fn adopt_pair(call: &mut Call, address: u64, ends: [(OwnedFd, u32); 2]) -> Outcome {
    let first = call.free_fd(0)?;
    let second = call.free_fd(first + 1)?;
    call.write(address, &Record::default().ints(&[first as u32, second as u32]))?;
    let reach = Reach::guests();
    for (fd, flags) in ends {
        adopt(call, fd, flags, reach.clone())?;
    }
    Ok(0)
}

fn pipe2(call: &mut Call) -> Outcome {
    const O_DIRECT: u32 = 0o40000;
    let flags = call.args[1] as u32;
    require(flags & !(CREATION_FLAGS | O_DIRECT) == 0, Errno::INVAL)?;
    let mut host = PipeFlags::CLOEXEC | PipeFlags::NONBLOCK;
    host.set(PipeFlags::DIRECT, flags & O_DIRECT != 0);
    let (reader, writer) = rustix::pipe::pipe_with(host)?;
    let ends = [(reader, O_RDONLY | flags & CREATION_FLAGS), (writer, O_WRONLY | flags)];
    adopt_pair(call, call.args[0], ends)
}

fn eventfd2(call: &mut Call) -> Outcome {
    let [count, flags, ..] = call.args.map(|arg| arg as u32);
    require(flags & !(CREATION_FLAGS | uapi::EFD_SEMAPHORE) == 0, Errno::INVAL)?;
    let mut host = EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK;
    host.set(EventfdFlags::SEMAPHORE, flags & uapi::EFD_SEMAPHORE != 0);
    let fd = rustix::event::eventfd(count, host)?;
    adopt(call, fd, O_RDWR | flags & CREATION_FLAGS, Reach::guests())
}

fn memfd_create(call: &mut Call) -> Outcome {
    let flags = MemfdFlags::from_bits_retain(call.args[1] as u32);
    require((MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING).contains(flags), Errno::INVAL)?;
    // One byte more than the host accepts.
    let (address, limit) = (call.args[0], 250);
    let name = call.mm().read_string(address, limit)?;
    let fd = rustix::fs::memfd_create(name, flags | MemfdFlags::CLOEXEC)?;
    let close_on_exec = if flags.contains(MemfdFlags::CLOEXEC) { O_CLOEXEC } else { 0 };
    adopt(call, fd, O_RDWR | O_LARGEFILE | close_on_exec, Reach::guests())
}
