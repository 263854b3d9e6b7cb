//! Reading, writing and positioning open files.

use std::ops::Range;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use rustix::event::PollFlags;
use rustix::fs::{self, FallocateFlags, SeekFrom};

use self::Direction::{Read, Write};
use super::Arg::{Hex, In, Int, Long, Out};
use super::buffers::Buffers;
use super::message::{self, Envelope};
use super::{Call, Failure, Outcome, Syscall, done, limit, require, syscall, terminal};
use crate::fs::dates::Event;
use crate::fs::flags::{O_APPEND, O_NONBLOCK};
use crate::fs::{HostFile, OpenFile, ProcFile, RandomDevice};
use crate::{Access, Errno, Signal, Wait};

pub const CALLS: &[Syscall] = &[
    syscall(46, "ftruncate", &[Int, Long], |call| {
        let (file, length) = (call.file(call.args[0])?, call.args[1]);
        if file.is_writable() && file.regular().is_some() {
            limit::check_file_size(call, file.stat()?.size, length)?;
        }
        change(call, length..u64::MAX, |fd| fs::ftruncate(fd, length))
    }),
    syscall(47, "fallocate", &[Int, Hex, Long, Long], fallocate),
    syscall(62, "lseek", &[Int, Long, Int], lseek),
    syscall(63, "read", &[Int, Out, Long], |call| transfer(call, Read, single, None)),
    syscall(64, "write", &[Int, In, Long], |call| transfer(call, Write, single, None)),
    syscall(65, "readv", &[Int, Hex, Int], |call| transfer(call, Read, vector, None)),
    syscall(66, "writev", &[Int, Hex, Int], |call| transfer(call, Write, vector, None)),
    syscall(67, "pread64", &[Int, Out, Long, Long], |call| positioned(call, Read, single)),
    syscall(68, "pwrite64", &[Int, In, Long, Long], |call| positioned(call, Write, single)),
    syscall(69, "preadv", &[Int, Hex, Int, Long], |call| positioned(call, Read, vector)),
    syscall(70, "pwritev", &[Int, Hex, Int, Long], |call| positioned(call, Write, vector)),
    syscall(81, "sync", &[], |call| {
        call.kernel.memory.cache.write_back_all(&call.kernel.machine.bus.ram);
        Ok(0)
    }),
    syscall(82, "fsync", &[Int], |call| on_host(call, |fd| fs::fsync(fd))),
    syscall(83, "fdatasync", &[Int], |call| on_host(call, |fd| fs::fdatasync(fd))),
    syscall(84, "sync_file_range", &[Int, Long, Long, Hex], |call| on_host(call, |_| Ok(()))),
    syscall(213, "readahead", &[Int, Long, Long], |call| call.file(call.args[0]).map(|_| 0)),
    syscall(223, "fadvise64", &[Int, Long, Long, Int], fadvise),
    syscall(267, "syncfs", &[Int], |call| on_host(call, |fd| fs::syncfs(fd))),
    syscall(286, "preadv2", &[Int, Hex, Int, Long, Long, Hex], |call| with_flags(call, Read)),
    syscall(287, "pwritev2", &[Int, Hex, Int, Long, Long, Hex], |call| with_flags(call, Write)),
];

fn single(call: &mut Call) -> Outcome<Buffers> {
    Buffers::single(call.args[1], call.args[2])
}

fn vector(call: &mut Call) -> Outcome<Buffers> {
    Buffers::vector(call, call.args[1], call.args[2])
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Read,
    Write,
}

type Layout = fn(&mut Call) -> Outcome<Buffers>;

fn positioned(call: &mut Call, direction: Direction, layout: Layout) -> Outcome {
    let offset = call.args[3];
    require(offset as i64 >= 0, Errno::INVAL)?;
    transfer(call, direction, layout, Some(offset))
}

/// An offset of -1 stands for the file's position.
fn with_flags(call: &mut Call, direction: Direction) -> Outcome {
    use libc::{RWF_APPEND, RWF_DSYNC, RWF_HIPRI, RWF_NOWAIT, RWF_SYNC};
    let (file, flags) = (call.file(call.args[0])?, call.args[5] as i32);
    let known = RWF_HIPRI | RWF_DSYNC | RWF_SYNC | RWF_NOWAIT | RWF_APPEND;
    require(flags & !known == 0, Errno::OPNOTSUPP)?;
    let (before, is_stored) = (file.flags(), direction == Write && file.regular().is_some());
    let appends = if is_stored && flags & RWF_APPEND != 0 { O_APPEND } else { 0 };
    file.set_flags(before | appends | if flags & RWF_NOWAIT != 0 { O_NONBLOCK } else { 0 })?;
    let outcome = match call.args[3] {
        u64::MAX => transfer(call, direction, vector, None),
        _ => positioned(call, direction, vector),
    };
    file.set_flags(before)?;
    if is_stored && outcome.is_ok() && flags & (RWF_DSYNC | RWF_SYNC) != 0 {
        on_host(call, |fd| fs::fsync(fd))?;
    }
    outcome
}

fn transfer(call: &mut Call, direction: Direction, layout: Layout, offset: Option<u64>) -> Outcome {
    let (file, buffers) = (call.file(call.args[0])?, layout(call)?);
    let work = if direction == Read { read } else { write };
    let count = with_progress(call, |call| work(call, &file, &buffers, offset))?;
    let [bytes, calls] = &mut call.process().transfers[direction as usize];
    (*bytes, *calls) = (*bytes + count, *calls + 1);
    Ok(count)
}

/// Runs a transfer. An error after some bytes is left for the next call to find.
pub fn with_progress(call: &mut Call, transfer: impl FnOnce(&mut Call) -> Outcome) -> Outcome {
    match transfer(call) {
        Err(Failure::Errno(_)) if call.thread().restart.progress > 0 => {
            Ok(call.thread().restart.progress)
        }
        outcome => outcome,
    }
}

/// Turns `EAGAIN` into a wait, unless the file is non-blocking.
pub fn or_wait<T>(result: Result<T, Errno>, file: &Arc<OpenFile>, events: PollFlags) -> Outcome<T> {
    match result {
        Err(Errno::AGAIN) if file.blocks() => Err(Wait::for_file(Arc::clone(file), events).into()),
        result => Ok(result?),
    }
}

pub fn read(
    call: &mut Call,
    file: &Arc<OpenFile>,
    buffers: &Buffers,
    offset: Option<u64>,
) -> Outcome {
    require(file.is_readable(), Errno::BADF)?;
    if file.socket().is_some() && offset.is_none() && buffers.len() > 0 {
        return Ok(message::receive(call, file, buffers, 0, 0)?.length as u64);
    }
    if !terminal::before_read(call, file, buffers.len())? {
        return Ok(0);
    }
    if let Some(own) = file.kind::<ProcFile>() {
        own.refresh(call.kernel, call.tid, offset)?;
    }
    let mut done = 0;
    while done < buffers.len() {
        let chunk = buffers.chunk(call, done, Access::Store)?;
        let mut bytes = vec![0; chunk.len()];
        flush_mapped(call, file, offset.map(|offset| offset + done), bytes.len() as u64)?;
        let result = match file.kind() {
            Some(signals) => super::signal::read_signals(call, signals, &mut bytes),
            None => file.read(&mut bytes, offset.map(|offset| offset + done)),
        };
        let count = if done > 0 { result? } else { or_wait(result, file, PollFlags::IN)? };
        chunk.scatter(call, &bytes[..count])?;
        done += count as u64;
        call.thread().restart.progress = done;
        if count < bytes.len() {
            break;
        }
    }
    Ok(done)
}

fn write(call: &mut Call, file: &Arc<OpenFile>, buffers: &Buffers, offset: Option<u64>) -> Outcome {
    require(file.is_writable(), Errno::BADF)?;
    if file.socket().is_some() && offset.is_none() {
        return message::send(call, file, buffers, Envelope::default());
    }
    let mut done = call.thread().restart.progress;
    while done < buffers.len() {
        let bytes = buffers.chunk(call, done, Access::Load)?.gather(call)?;
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let count = write_once(call, file, rest, offset.map(|offset| offset + done))?;
            if count == 0 {
                return Ok(done);
            }
            rest = &rest[count..];
            done += count as u64;
            call.thread().restart.progress = done;
        }
    }
    Ok(done)
}

pub fn broken_pipe(call: &mut Call) -> Failure {
    call.kernel.send_signal(call.tid, Signal::PIPE);
    Errno::PIPE.into()
}

pub fn write_once(
    call: &mut Call,
    file: &Arc<OpenFile>,
    bytes: &[u8],
    offset: Option<u64>,
) -> Outcome<usize> {
    terminal::before_write(call, file)?;
    let bytes = &bytes[..room_to_write(call, file, offset, bytes.len() as u64)? as usize];
    let result = match file.kind::<ProcFile>() {
        Some(own) => own.store(call.kernel, bytes),
        None => file.write(bytes, offset),
    };
    if result == Err(Errno::PIPE) {
        return Err(broken_pipe(call));
    }
    if result == Err(Errno::AGAIN) && file.socket().is_some() {
        return Err(super::socket::not_ready(call, file, PollFlags::OUT, Errno::AGAIN));
    }
    let count = or_wait(result, file, PollFlags::OUT)?;
    note_written(call, file, offset, count as u64)?;
    terminal::after_write(call, file, &bytes[..count]);
    Ok(count)
}

/// How many of `count` bytes a file's seals and the process's limit let it write.
pub fn room_to_write(call: &mut Call, file: &OpenFile, offset: Option<u64>, count: u64) -> Outcome {
    let Some(host) = file.regular().filter(|_| count > 0) else { return Ok(count) };
    require(!call.kernel.sealed_files.contains(&host.inode), Errno::PERM)?;
    let limit = call.process().limits.soft(crate::uapi::RLIMIT_FSIZE);
    if limit == u64::MAX {
        return Ok(count);
    }
    let start = match offset {
        _ if file.flags() & O_APPEND != 0 => file.stat()?.size,
        Some(offset) => offset,
        None => fs::tell(&host.fd)?,
    };
    // A call that has written up to the limit just returns short.
    require(start < limit || call.thread().restart.progress == 0, Errno::FBIG)?;
    limit::check_file_size(call, 0, start + 1)?;
    Ok(count.min(limit - start))
}

/// Gives the file what was stored through mappings in the bytes about to be read.
pub fn flush_mapped(call: &Call, file: &OpenFile, offset: Option<u64>, count: u64) -> Outcome<()> {
    if let Some(host) = file.regular().filter(|host| call.kernel.memory.cache.holds(host.inode)) {
        let start = offset.map_or_else(|| fs::tell(&host.fd), Ok)?;
        call.kernel.flush_file(host.inode, start..start.saturating_add(count))?;
    }
    Ok(())
}

/// Stamps a file, and shows the bytes just written to those who have it mapped.
pub fn note_written(
    call: &mut Call,
    file: &OpenFile,
    offset: Option<u64>,
    count: u64,
) -> Outcome<()> {
    let Some(host) = file.regular().filter(|_| count > 0) else { return Ok(()) };
    call.stamp(host.inode, Event::Written);
    if call.kernel.memory.cache.holds(host.inode) {
        let end = match offset {
            None => fs::tell(&host.fd)?,
            // Linux appends whatever the offset says.
            Some(_) if file.flags() & O_APPEND != 0 => file.stat()?.size,
            Some(offset) => offset + count,
        };
        let start = end.saturating_sub(count);
        call.kernel.file_changed(host.inode, start..start + count);
    }
    Ok(())
}

/// Does something to the host's file behind the first argument.
fn on_host(call: &mut Call, action: impl FnOnce(&OwnedFd) -> Result<(), Errno>) -> Outcome {
    let file = call.file(call.args[0])?;
    flush_mapped(call, &file, Some(0), u64::MAX)?;
    done(action(file.host_fd().ok_or(Errno::INVAL)?))
}

/// The same, for something that may change the file's bytes in `range`.
fn change(
    call: &mut Call,
    range: Range<u64>,
    action: impl FnOnce(&OwnedFd) -> Result<(), Errno>,
) -> Outcome {
    on_host(call, action)?;
    if let Some(host) = call.file(call.args[0])?.regular() {
        call.kernel.file_changed(host.inode, range);
        call.stamp(host.inode, Event::Written);
    }
    Ok(0)
}

fn fallocate(call: &mut Call) -> Outcome {
    let [_, mode, offset, length, ..] = call.args;
    let mode = FallocateFlags::from_bits_retain(mode as u32);
    let file = call.file(call.args[0])?;
    if let Some(host) = file.regular().filter(|_| file.is_writable()) {
        let punches = mode.contains(FallocateFlags::PUNCH_HOLE);
        require(!punches || !call.kernel.sealed_files.contains(&host.inode), Errno::PERM)?;
        if !mode.contains(FallocateFlags::KEEP_SIZE) {
            limit::check_file_size(call, file.stat()?.size, offset.saturating_add(length))?;
        }
    }
    change(call, offset..u64::MAX, |fd| fs::fallocate(fd, mode, offset, length))
}

/// Advice changes nothing that a guest could see.
fn fadvise(call: &mut Call) -> Outcome {
    let [fd, _, length, advice, ..] = call.args;
    require(call.file(fd)?.stat()?.file_type() != fs::FileType::Fifo, Errno::SPIPE)?;
    require(length as i64 >= 0 && advice as u32 <= 5, Errno::INVAL).map(|()| 0)
}

fn lseek(call: &mut Call) -> Outcome {
    let [fd, offset, whence, ..] = call.args;
    let file = call.file(fd)?;
    let position = match whence as u32 {
        0 => SeekFrom::Start(offset),
        1 => SeekFrom::Current(offset as i64),
        2 => SeekFrom::End(offset as i64),
        3 => SeekFrom::Data(offset),
        4 => SeekFrom::Hole(offset),
        _ => return Err(Errno::INVAL.into()),
    };
    if file.kind::<RandomDevice>().is_some() {
        return Ok(0);
    }
    if let Some(own) = file.kind::<ProcFile>() {
        return Ok(own.seek(position)?);
    }
    if let Some(listing) = file.kind::<crate::fs::Listing>() {
        require(whence == 0 && offset as i64 >= 0, Errno::INVAL)?;
        listing.seek(offset);
        return Ok(offset);
    }
    if let Some(host) = file.kind::<HostFile>().filter(|_| position != SeekFrom::Current(0)) {
        host.last_added().clear();
    }
    Ok(fs::seek(file.host_fd().ok_or(Errno::SPIPE)?, position)?)
}
