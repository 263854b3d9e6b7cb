//! Reading, writing and positioning open files.

use std::ops::Range;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use rustix::event::PollFlags;
use rustix::fs::{self, FallocateFlags, SeekFrom};
use rustix::pipe::{self, SpliceFlags};

use super::Arg::{Hex, In, Int, Long, Out};
use super::buffers::{Buffers, CHUNK, MAX_TRANSFER};
use super::message::{self, Envelope};
use super::{Call, Failure, Outcome, Syscall, done, require, syscall};
use crate::fs::flags::O_APPEND;
use crate::fs::{HostFile, OpenFile, RandomDevice};
use crate::{Access, Errno, Signal, Wait};

pub const CALLS: &[Syscall] = &[
    syscall(46, "ftruncate", &[Int, Long], |call| {
        let length = call.args[1];
        change(call, length..u64::MAX, |fd| fs::ftruncate(fd, length))
    }),
    syscall(47, "fallocate", &[Int, Hex, Long, Long], fallocate),
    syscall(62, "lseek", &[Int, Long, Int], lseek),
    syscall(63, "read", &[Int, Out, Long], |call| transfer(call, read, single, None)),
    syscall(64, "write", &[Int, In, Long], |call| transfer(call, write, single, None)),
    syscall(65, "readv", &[Int, Hex, Int], |call| transfer(call, read, vector, None)),
    syscall(66, "writev", &[Int, Hex, Int], |call| transfer(call, write, vector, None)),
    syscall(67, "pread64", &[Int, Out, Long, Long], |call| positioned(call, read, single)),
    syscall(68, "pwrite64", &[Int, In, Long, Long], |call| positioned(call, write, single)),
    syscall(69, "preadv", &[Int, Hex, Int, Long], |call| positioned(call, read, vector)),
    syscall(70, "pwritev", &[Int, Hex, Int, Long], |call| positioned(call, write, vector)),
    syscall(71, "sendfile", &[Int, Int, Hex, Long], |call| {
        let [to, from, offset, length, ..] = call.args;
        copy(call, [from, offset, to, 0, length])
    }),
    syscall(76, "splice", &[Int, Hex, Int, Hex, Long, Hex], splice),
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
    syscall(285, "copy_file_range", &[Int, Hex, Int, Hex, Long, Hex], copy_file_range),
    syscall(286, "preadv2", &[Int, Hex, Int, Long, Long, Hex], |call| with_flags(call, read)),
    syscall(287, "pwritev2", &[Int, Hex, Int, Long, Long, Hex], |call| with_flags(call, write)),
];

fn single(call: &mut Call) -> Outcome<Buffers> {
    Buffers::single(call.args[1], call.args[2])
}

fn vector(call: &mut Call) -> Outcome<Buffers> {
    Buffers::vector(call, call.args[1], call.args[2])
}

type Direction = fn(&mut Call, &Arc<OpenFile>, &Buffers, Option<u64>) -> Outcome;
type Layout = fn(&mut Call) -> Outcome<Buffers>;

fn positioned(call: &mut Call, direction: Direction, layout: Layout) -> Outcome {
    let offset = call.args[3];
    require(offset as i64 >= 0, Errno::INVAL)?;
    transfer(call, direction, layout, Some(offset))
}

/// An offset of -1 stands for the file's position.
fn with_flags(call: &mut Call, direction: Direction) -> Outcome {
    require(call.args[5] as i32 & !libc::RWF_HIPRI == 0, Errno::OPNOTSUPP)?;
    if call.args[3] == u64::MAX {
        transfer(call, direction, vector, None)
    } else {
        positioned(call, direction, vector)
    }
}

fn transfer(call: &mut Call, direction: Direction, layout: Layout, offset: Option<u64>) -> Outcome {
    let (file, buffers) = (call.file(call.args[0])?, layout(call)?);
    with_progress(call, |call| direction(call, &file, &buffers, offset))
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
fn or_wait<T>(result: Result<T, Errno>, file: &Arc<OpenFile>, events: PollFlags) -> Outcome<T> {
    match result {
        Err(Errno::AGAIN) if file.blocks() => Err(Wait::for_file(Arc::clone(file), events).into()),
        result => Ok(result?),
    }
}

fn read(call: &mut Call, file: &Arc<OpenFile>, buffers: &Buffers, offset: Option<u64>) -> Outcome {
    require(file.is_readable(), Errno::BADF)?;
    if file.socket().is_some() && offset.is_none() && buffers.len() > 0 {
        return Ok(message::receive(call, file, buffers, 0, 0)?.length as u64);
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

fn write_once(
    call: &mut Call,
    file: &Arc<OpenFile>,
    bytes: &[u8],
    offset: Option<u64>,
) -> Outcome<usize> {
    let result = file.write(bytes, offset);
    if result == Err(Errno::PIPE) {
        return Err(broken_pipe(call));
    }
    if result == Err(Errno::AGAIN) && file.socket().is_some() {
        return Err(super::socket::not_ready(call, file, PollFlags::OUT, Errno::AGAIN));
    }
    let count = or_wait(result, file, PollFlags::OUT)?;
    refresh_written(call, file, offset, count as u64)?;
    Ok(count)
}

fn copy_file_range(call: &mut Call) -> Outcome {
    let [arguments @ .., flags] = call.args;
    require(flags as u32 == 0 && call.file(arguments[2])?.regular().is_some(), Errno::INVAL)?;
    copy(call, arguments)
}

/// Reads the file offset that a pointer, unless it is null, points to.
fn offset_at(call: &mut Call, pointer: u64) -> Outcome<Option<u64>> {
    let offset = (pointer != 0).then(|| call.read_words(pointer)).transpose()?.map(|[word]| word);
    require(offset.unwrap_or(0) as i64 >= 0, Errno::INVAL).map(|()| offset)
}

fn splice(call: &mut Call) -> Outcome {
    let [from, from_pointer, to, to_pointer, length, flags] = call.args;
    let (from, to) = (call.file(from)?, call.file(to)?);
    let (mut from_offset, mut to_offset) =
        (offset_at(call, from_pointer)?, offset_at(call, to_pointer)?);
    let (Some(source), Some(target)) = (from.never_blocking(), to.never_blocking()) else {
        return Err(Errno::INVAL.into());
    };
    let (length, flags) = (length.min(MAX_TRANSFER), SpliceFlags::from_bits_retain(flags as u32));
    flush_mapped(call, &from, from_offset, length)?;
    let (start, host_flags) = (to_offset, flags | SpliceFlags::NONBLOCK);
    let (from_at, to_at) = (from_offset.as_mut(), to_offset.as_mut());
    let result = pipe::splice(source, from_at, target, to_at, length as usize, host_flags);
    let count = match result {
        Err(Errno::PIPE) => return Err(broken_pipe(call)),
        _ if flags == host_flags => result?,
        _ if from.poll(PollFlags::IN).is_empty() => or_wait(result, &from, PollFlags::IN)?,
        _ => or_wait(result, &to, PollFlags::OUT)?,
    } as u64;
    refresh_written(call, &to, start, count)?;
    call.write_optional(from_pointer, from_offset.as_slice())?;
    call.write_optional(to_pointer, to_offset.as_slice())?;
    Ok(count)
}

/// Copies from a regular file. Each descriptor comes with a pointer to its offset, or null.
fn copy(call: &mut Call, [from, from_pointer, to, to_pointer, length]: [u64; 5]) -> Outcome {
    let (from, to) = (call.file(from)?, call.file(to)?);
    require(from.is_readable() && to.is_writable(), Errno::BADF)?;
    let source = &from.regular().ok_or(Errno::INVAL)?.fd;
    let (from_offset, to_offset) = (offset_at(call, from_pointer)?, offset_at(call, to_pointer)?);
    let start = from_offset.map_or_else(|| fs::tell(source), Ok)?;
    let (mut bytes, mut done) = (vec![0; CHUNK as usize], 0);
    loop {
        let wanted = CHUNK.min(length.min(MAX_TRANSFER) - done) as usize;
        flush_mapped(call, &from, Some(start + done), wanted as u64)?;
        let count = from.read(&mut bytes[..wanted], Some(start + done))?;
        match write_once(call, &to, &bytes[..count], to_offset.map(|offset| offset + done)) {
            Ok(count @ 1..) => done += count as u64,
            Err(failure) if done == 0 => return Err(failure),
            _ => break,
        }
    }
    if from_offset.is_none() {
        fs::seek(source, SeekFrom::Start(start + done))?;
    }
    call.write_optional(from_pointer, &[start + done])?;
    call.write_optional(to_pointer, &[to_offset.unwrap_or(0) + done])?;
    Ok(done)
}

/// Gives the file what was stored through mappings in the bytes about to be read.
fn flush_mapped(call: &Call, file: &OpenFile, offset: Option<u64>, count: u64) -> Outcome<()> {
    if let Some(host) = file.regular().filter(|host| call.kernel.memory.cache.holds(host.inode)) {
        let start = offset.map_or_else(|| fs::tell(&host.fd), Ok)?;
        call.kernel.flush_file(host.inode, start..start.saturating_add(count))?;
    }
    Ok(())
}

/// Shows the bytes just written to those who have the file mapped.
fn refresh_written(
    call: &mut Call,
    file: &OpenFile,
    offset: Option<u64>,
    count: u64,
) -> Outcome<()> {
    if let Some(host) = file.regular().filter(|host| call.kernel.memory.cache.holds(host.inode)) {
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
    }
    Ok(0)
}

fn fallocate(call: &mut Call) -> Outcome {
    let [_, mode, offset, length, ..] = call.args;
    let mode = FallocateFlags::from_bits_retain(mode as u32);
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
