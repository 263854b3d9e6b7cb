//! Descriptors: closing and copying them, and their flags.

use rustix::fs::{self, SealFlags};
use rustix::pipe;

use super::Arg::{Hex, Int, OpenFlags};
use super::lock::record_lock;
use super::{Call, Outcome, Syscall, done, require, syscall};
use crate::errno::Errno;
use crate::fs::flags::O_CLOEXEC;

pub const CALLS: &[Syscall] = &[
    syscall(23, "dup", &[Int], |call| duplicate(call, 0, false)),
    syscall(24, "dup3", &[Int, Int, OpenFlags], dup3),
    syscall(25, "fcntl", &[Int, Int, Hex], fcntl),
    syscall(57, "close", &[Int], |call| {
        let fd = call.args[0] as i32;
        done(call.files().close(fd))
    }),
    syscall(436, "close_range", &[Int, Int, Hex], close_range),
];

fn close_range(call: &mut Call) -> Outcome {
    let [first, last, flags, ..] = call.args.map(|arg| arg as u32);
    require(first <= last && flags & !libc::CLOSE_RANGE_CLOEXEC == 0, Errno::INVAL)?;
    let [first, last] = [first, last].map(|fd| i32::try_from(fd).unwrap_or(i32::MAX));
    for fd in call.files().numbers(first..=last) {
        if flags == 0 {
            call.files().close(fd)?;
        } else {
            call.files().set_close_on_exec(fd, true)?;
        }
    }
    Ok(0)
}

fn duplicate(call: &mut Call, from: i32, close_on_exec: bool) -> Outcome {
    let (file, fd) = (call.file(call.args[0])?, call.free_fd(from)?);
    call.install(fd, file, close_on_exec)
}

fn dup3(call: &mut Call) -> Outcome {
    let [old, new, flags, ..] = call.args.map(|arg| arg as u32);
    require(old != new && flags & !O_CLOEXEC == 0, Errno::INVAL)?;
    require(u64::from(new) < call.process().limits.open_files(), Errno::BADF)?;
    let file = call.file(old.into())?;
    call.install(new as i32, file, flags != 0)
}

fn fcntl(call: &mut Call) -> Outcome {
    let [fd, command, argument, ..] = call.args;
    let file = call.file(fd)?;
    let host = |errno| file.host_fd().ok_or(errno);
    match command as i32 {
        command @ (libc::F_DUPFD | libc::F_DUPFD_CLOEXEC) => {
            let from = argument as u32;
            require(u64::from(from) < call.process().limits.open_files(), Errno::INVAL)?;
            duplicate(call, from as i32, command == libc::F_DUPFD_CLOEXEC)
        }
        libc::F_GETFD => Ok(call.files().get(fd as i32)?.close_on_exec.into()),
        libc::F_SETFD => done(call.files().set_close_on_exec(fd as i32, argument & 1 != 0)),
        libc::F_GETFL => Ok(file.flags().into()),
        libc::F_SETFL => done(file.set_flags(argument as u32)),
        command @ (libc::F_GETLK..=libc::F_SETLKW | libc::F_OFD_GETLK..=libc::F_OFD_SETLKW) => {
            record_lock(call, &file, command, argument)
        }
        libc::F_SETPIPE_SZ => {
            let size = i32::try_from(argument as u32).map_err(|_| Errno::INVAL)?;
            Ok(pipe::fcntl_setpipe_size(host(Errno::BADF)?, size as usize)? as u64)
        }
        libc::F_GETPIPE_SZ => Ok(pipe::fcntl_getpipe_size(host(Errno::BADF)?)? as u64),
        libc::F_ADD_SEALS => {
            if let Some(file) = file.regular() {
                call.kernel.flush_file(file.inode, 0..u64::MAX)?;
            }
            fs::fcntl_add_seals(host(Errno::INVAL)?, SealFlags::from_bits_retain(argument as u32))?;
            Ok(0)
        }
        libc::F_GET_SEALS => Ok(fs::fcntl_get_seals(host(Errno::INVAL)?)?.bits().into()),
        _ => Err(Errno::INVAL.into()),
    }
}
