//! Descriptors: closing and copying them, and their flags.

use std::sync::Arc;

use linux_raw_sys::general::{
    F_GETOWN_EX, F_GETSIG, F_OWNER_PGRP, F_OWNER_PID, F_OWNER_TID, F_SETOWN_EX, F_SETSIG,
};
use rustix::fs::{self, SealFlags};
use rustix::pipe;

use super::Arg::{Hex, Int, OpenFlags};
use super::lock::record_lock;
use super::{Call, Outcome, Syscall, done, require, syscall};
use crate::fs::flags::{O_ASYNC, O_CLOEXEC};
use crate::owner::Recipient;
use crate::{Errno, OpenFile, Record, Signal};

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
    let known = libc::CLOSE_RANGE_CLOEXEC | libc::CLOSE_RANGE_UNSHARE;
    require(first <= last && flags & !known == 0, Errno::INVAL)?;
    if flags & libc::CLOSE_RANGE_UNSHARE != 0 {
        call.kernel.unshare_files(call.tid);
    }
    let [first, last] = [first, last].map(|fd| i32::try_from(fd).unwrap_or(i32::MAX));
    for fd in call.files().numbers(first..=last) {
        if flags & libc::CLOSE_RANGE_CLOEXEC == 0 {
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
        libc::F_SETFL => set_flags(call, &file, argument as u32),
        libc::F_SETOWN => set_owner(call, &file, Recipient::from_number(argument as i32)?),
        libc::F_GETOWN => Ok(owner_number(call, &file) as u64),
        command if (F_SETSIG..=F_GETSIG).contains(&(command as u32)) => {
            let before = file.owner().signal.map_or(0, Signal::number);
            if command as u32 == F_GETSIG {
                return Ok(before.into());
            }
            require(argument as u32 <= 64, Errno::INVAL)?;
            file.owner().signal = Signal::new(argument as i32);
            Ok(0)
        }
        command if command as u32 == F_SETOWN_EX => {
            let [kind, id] = [call.read_int(argument)?, call.read_int(argument + 4)?];
            let recipient = match kind as u32 {
                F_OWNER_TID => Recipient::Thread(id),
                F_OWNER_PID => Recipient::Process(id),
                F_OWNER_PGRP => Recipient::Group(id),
                _ => return Err(Errno::INVAL.into()),
            };
            set_owner(call, &file, (id != 0).then_some(recipient))
        }
        command if command as u32 == F_GETOWN_EX => {
            let kind = match file.owner().recipient {
                None | Some(Recipient::Thread(_)) => F_OWNER_TID,
                Some(Recipient::Process(_)) => F_OWNER_PID,
                Some(Recipient::Group(_)) => F_OWNER_PGRP,
            };
            let id = owner_number(call, &file).unsigned_abs();
            call.write(argument, &Record::default().ints(&[kind, id]))
        }
        libc::F_GETLEASE => Ok(libc::F_UNLCK as u64),
        command @ (libc::F_GETLK..=libc::F_SETLKW | libc::F_OFD_GETLK..=libc::F_OFD_SETLKW) => {
            record_lock(call, &file, command, argument)
        }
        libc::F_SETPIPE_SZ => {
            let size = i32::try_from(argument as u32).map_err(|_| Errno::INVAL)?;
            Ok(pipe::fcntl_setpipe_size(host(Errno::BADF)?, size as usize)? as u64)
        }
        libc::F_GETPIPE_SZ => Ok(pipe::fcntl_getpipe_size(host(Errno::BADF)?)? as u64),
        libc::F_ADD_SEALS => add_seals(call, &file, SealFlags::from_bits_retain(argument as u32)),
        libc::F_GET_SEALS => Ok(seals(call, &file)?.bits().into()),
        command => Err(call.unknown(format_args!("fcntl command {command}"), Errno::INVAL)),
    }
}

/// The file is that of the first argument.
pub fn set_flags(call: &mut Call, file: &Arc<OpenFile>, flags: u32) -> Outcome {
    if flags & !file.flags() & O_ASYNC != 0 {
        file.owner().fd = call.args[0] as i32;
        if let Some(side) = file.terminal().filter(|_| file.owner().recipient.is_none()) {
            let terminal = call.kernel.terminals.all.get(&side.device).filter(|_| !side.is_master);
            let group = terminal.map(|terminal| Recipient::Group(terminal.foreground));
            let recipient = group.unwrap_or(Recipient::Process(call.process().pid));
            set_owner(call, file, Some(recipient))?;
        }
    }
    done(file.set_flags(flags))
}

pub fn set_owner(call: &mut Call, file: &Arc<OpenFile>, recipient: Option<Recipient>) -> Outcome {
    require(recipient.is_none_or(|recipient| call.kernel.exists(recipient)), Errno::SRCH)?;
    file.owner().recipient = recipient;
    done(call.kernel.watch_owned(file))
}

/// As `F_GETOWN` gives it.
pub fn owner_number(call: &Call, file: &OpenFile) -> i32 {
    match file.owner().recipient.filter(|&recipient| call.kernel.exists(recipient)) {
        None => 0,
        Some(Recipient::Thread(id) | Recipient::Process(id)) => id,
        Some(Recipient::Group(group)) => -group,
    }
}

pub fn seals(call: &Call, file: &OpenFile) -> Outcome<SealFlags> {
    let host = file.regular().ok_or(Errno::INVAL)?;
    let mut seals = fs::fcntl_get_seals(&host.fd)?;
    if call.kernel.sealed_files.contains(&host.inode) {
        seals |= SealFlags::FUTURE_WRITE;
    }
    Ok(seals)
}

/// The stores of a mapping reach the host by writes, which its `F_SEAL_FUTURE_WRITE` would refuse.
/// So for a file that has such a mapping, we keep that seal ourselves.
fn add_seals(call: &mut Call, file: &OpenFile, mut wanted: SealFlags) -> Outcome {
    let (before, host) = (seals(call, file)?, file.regular().ok_or(Errno::INVAL)?);
    require(file.is_writable() && !before.contains(SealFlags::SEAL), Errno::PERM)?;
    let is_mapped = call.kernel.memory.may_store_to(host.inode);
    require(!is_mapped || !(wanted - before).contains(SealFlags::WRITE), Errno::BUSY)?;
    let is_ours = is_mapped && wanted.contains(SealFlags::FUTURE_WRITE);
    if is_ours {
        wanted -= SealFlags::FUTURE_WRITE;
    }
    call.kernel.flush_file(host.inode, 0..u64::MAX)?;
    fs::fcntl_add_seals(&host.fd, wanted)?;
    call.kernel.sealed_files.extend(is_ours.then_some(host.inode));
    Ok(0)
}
