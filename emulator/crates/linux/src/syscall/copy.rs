//! Moving bytes from one open file to another, and into and out of pipes.

use std::sync::Arc;

use rustix::event::PollFlags;
use rustix::fs::{self, FileType, SeekFrom};
use rustix::pipe::{self, SpliceFlags};

use super::Arg::{Hex, Int, Long};
use super::buffers::{Buffers, CHUNK, MAX_TRANSFER};
use super::io::{
    broken_pipe, flush_mapped, note_written, or_wait, read, room_to_write, with_progress,
    write_once,
};
use super::{Call, Failure, Outcome, Syscall, require, syscall};
use crate::fs::flags::{O_APPEND, O_NONBLOCK};
use crate::{Access, Errno, OpenFile};

pub const CALLS: &[Syscall] = &[
    syscall(71, "sendfile", &[Int, Int, Hex, Long], sendfile),
    syscall(75, "vmsplice", &[Int, Hex, Long, Hex], vmsplice),
    syscall(76, "splice", &[Int, Hex, Int, Hex, Long, Hex], splice),
    syscall(77, "tee", &[Int, Int, Long, Hex], tee),
    syscall(285, "copy_file_range", &[Int, Hex, Int, Hex, Long, Hex], copy_file_range),
];

/// One end of a copy.
struct End {
    file: Arc<OpenFile>,
    /// Where the caller keeps its offset, or null for the file's own position.
    pointer: u64,
    offset: Option<u64>,
}

impl End {
    fn new(call: &mut Call, fd: u64, pointer: u64) -> Outcome<Self> {
        let file = call.file(fd)?;
        let offset = (pointer != 0).then(|| call.read_words(pointer)).transpose()?;
        Ok(Self { file, pointer, offset: offset.map(|[word]| word) })
    }

    fn position(&self) -> Outcome {
        let own = || fs::tell(self.file.host_fd().ok_or(Errno::INVAL)?);
        Ok(self.offset.map_or_else(own, Ok)?)
    }

    fn check_range(&self, length: u64) -> Outcome<()> {
        let end = (self.offset.unwrap_or(0) as i64).checked_add(length as i64);
        require(self.offset.unwrap_or(0) as i64 >= 0 && end.is_some(), Errno::INVAL)
    }

    fn store(&self, call: &mut Call) -> Outcome {
        call.write_optional(self.pointer, self.offset.as_slice())
    }
}

fn sendfile(call: &mut Call) -> Outcome {
    let [to, from, pointer, length, ..] = call.args;
    let (from, to) = (End::new(call, from, pointer)?, End::new(call, to, 0)?);
    require(from.file.is_readable(), Errno::BADF)?;
    let is_stream = from.file.is_pipe() || from.file.socket().is_some();
    require(pointer == 0 || !is_stream, Errno::SPIPE)?;
    require(length as i64 >= 0, Errno::INVAL)?;
    let length = length.min(MAX_TRANSFER);
    from.check_range(length)?;
    require(to.file.is_writable(), Errno::BADF)?;
    let can_return = from.file.regular().is_some() || from.file.stat()?.memory_device().is_some();
    require(can_return && (to.file.flags() & O_APPEND == 0 || to.file.is_pipe()), Errno::INVAL)?;
    // A file that is sent to itself does not feed on what it gains.
    let is_itself = to.file.regular().is_some() && from.file.stat()?.inode == to.file.stat()?.inode;
    let left =
        if is_itself { from.file.stat()?.size.saturating_sub(from.position()?) } else { length };
    copy(call, from, to, length.min(left))
}

fn copy_file_range(call: &mut Call) -> Outcome {
    let [from, from_pointer, to, to_pointer, length, flags] = call.args;
    let (from, to) = (End::new(call, from, from_pointer)?, End::new(call, to, to_pointer)?);
    require(flags as u32 == 0, Errno::INVAL)?;
    let (source, target) = (from.file.stat()?, to.file.stat()?);
    let kinds = [source.file_type(), target.file_type()];
    require(!kinds.contains(&FileType::Directory), Errno::ISDIR)?;
    require(kinds == [FileType::RegularFile; 2], Errno::INVAL)?;
    let appends = to.file.flags() & O_APPEND != 0;
    require(from.file.is_readable() && to.file.is_writable() && !appends, Errno::BADF)?;
    // As Linux says of a file in `/proc`.
    require(from.file.regular().and(to.file.regular()).is_some(), Errno::XDEV)?;
    let starts = [from.position()?, to.position()?];
    require(starts.iter().all(|start| start.checked_add(length).is_some()), Errno::OVERFLOW)?;
    let length = length.min(source.size.saturating_sub(starts[0])).min(MAX_TRANSFER);
    require(source.inode != target.inode || starts[0].abs_diff(starts[1]) >= length, Errno::INVAL)?;
    from.check_range(length).and(to.check_range(length))?;
    copy(call, from, to, length)
}

/// Copies from a file that can give the same bytes again. Offsets are stored after each step, so
/// that the call can block and go on. Only a pipe takes a part and returns.
fn copy(call: &mut Call, mut from: End, mut to: End, length: u64) -> Outcome {
    with_progress(call, |call| {
        let mut done = call.thread().restart.progress;
        let mut bytes = vec![0; CHUNK.min(length) as usize];
        while done < length {
            let source = from.file.regular().map(|host| Arc::clone(&host.fd));
            let start = source.as_ref().map(|_| from.position()).transpose()?;
            let wanted = CHUNK.min(length - done);
            flush_mapped(call, &from.file, start, wanted)?;
            let count = from.file.read(&mut bytes[..wanted as usize], start)?;
            let count = match write_once(call, &to.file, &bytes[..count], to.offset) {
                Ok(0) => break,
                Err(Failure::Block(_)) if done > 0 && to.file.is_pipe() => break,
                written => written? as u64,
            };
            done += count;
            call.thread().restart.progress = done;
            if let (Some(source), None) = (source, from.offset) {
                fs::seek(source, SeekFrom::Current(count as i64))?;
            }
            for end in [&mut from, &mut to] {
                end.offset = end.offset.map(|offset| offset + count);
                end.store(call)?;
            }
        }
        Ok(done)
    })
}

fn splice_flags(flags: u64) -> Outcome<SpliceFlags> {
    require(flags as u32 <= 0xf, Errno::INVAL)?;
    Ok(SpliceFlags::from_bits_retain(flags as u32))
}

/// Waits for whichever end has held up a call on a pipe, unless the call or the pipe says not to.
fn settle(
    call: &mut Call,
    result: Result<usize, Errno>,
    [from, to]: [&Arc<OpenFile>; 2],
    flags: SpliceFlags,
) -> Outcome {
    let hurries = flags.contains(SpliceFlags::NONBLOCK)
        || [from, to].iter().any(|file| file.is_pipe() && !file.blocks());
    let is_dry = from.poll(PollFlags::IN).is_empty();
    let (file, events) = if is_dry { (from, PollFlags::IN) } else { (to, PollFlags::OUT) };
    Ok(match result {
        Err(Errno::PIPE) => return Err(broken_pipe(call)),
        _ if hurries && file.is_pipe() => result?,
        _ => or_wait(result, file, events)?,
    } as u64)
}

fn splice(call: &mut Call) -> Outcome {
    let [from, from_pointer, to, to_pointer, length, flags] = call.args;
    if length == 0 {
        return Ok(0);
    }
    let flags = splice_flags(flags)?;
    let (mut from, mut to) = (End::new(call, from, from_pointer)?, End::new(call, to, to_pointer)?);
    require(from.file.is_readable() && to.file.is_writable(), Errno::BADF)?;
    let (source, target) = from.file.host_fd().zip(to.file.host_fd()).ok_or(Errno::INVAL)?;
    let mut length = room_to_write(call, &to.file, to.offset, length.min(MAX_TRANSFER))?;
    // The host's flag keeps only a pipe from blocking.
    let may_block = |file: &OpenFile| file.never_blocking().is_none() && !file.is_pipe();
    if may_block(&to.file) {
        length = length.min(libc::PIPE_BUF as u64);
    }
    let ends = [(&from.file, PollFlags::IN), (&to.file, PollFlags::OUT)];
    let is_stuck =
        ends.iter().any(|(file, events)| may_block(file) && file.poll(*events).is_empty());
    flush_mapped(call, &from.file, from.offset, length)?;
    let (start, host_flags) = (to.offset, flags | SpliceFlags::NONBLOCK);
    let (from_at, to_at) = (from.offset.as_mut(), to.offset.as_mut());
    let result = match is_stuck {
        true => Err(Errno::AGAIN),
        false => pipe::splice(source, from_at, target, to_at, length as usize, host_flags),
    };
    let count = settle(call, result, [&from.file, &to.file], flags)?;
    note_written(call, &to.file, start, count)?;
    from.store(call)?;
    to.store(call).map(|_| count)
}

fn tee(call: &mut Call) -> Outcome {
    let [from, to, length, flags, ..] = call.args;
    let (flags, from, to) = (splice_flags(flags)?, call.file(from)?, call.file(to)?);
    let (source, target) = from.host_fd().zip(to.host_fd()).ok_or(Errno::INVAL)?;
    let result = pipe::tee(source, target, length as usize, flags | SpliceFlags::NONBLOCK);
    settle(call, result, [&from, &to], flags)
}

/// The bytes are copied, as Linux does when it reads, so later stores do not show in the pipe.
fn vmsplice(call: &mut Call) -> Outcome {
    let [fd, array, count, flags, ..] = call.args;
    let (flags, file) = (splice_flags(flags)?, call.file(fd)?);
    let buffers = Buffers::vector(call, array, count)?;
    if buffers.len() == 0 {
        return Ok(0);
    }
    require(file.is_pipe(), Errno::BADF)?;
    // Only the call's own flag says whether it waits.
    let before = file.flags();
    let hurries = if flags.contains(SpliceFlags::NONBLOCK) { O_NONBLOCK } else { 0 };
    file.set_flags(before & !O_NONBLOCK | hurries)?;
    let outcome = with_progress(call, |call| match file.is_writable() {
        true => {
            let bytes = buffers.chunk(call, 0, Access::Load)?.gather(call)?;
            write_once(call, &file, &bytes, None).map(|count| count as u64)
        }
        false => read(call, &file, &buffers, None),
    });
    file.set_flags(before)?;
    outcome
}
