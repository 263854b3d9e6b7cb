//! Descriptors that stand for guest processes.

use std::sync::Arc;

use super::Arg::{Hex, Int, Sig};
use super::signal::{may_signal, read_info, to_send};
use super::{Call, Outcome, Syscall, require, syscall};
use crate::fs::flags::{O_NONBLOCK, O_RDWR};
use crate::fs::{Bell, Listing, ProcessFile};
use crate::{Errno, OpenFile, Pid, SigInfo};

pub const CALLS: &[Syscall] = &[
    syscall(424, "pidfd_send_signal", &[Int, Sig, Hex, Hex], send_signal),
    syscall(434, "pidfd_open", &[Int, Hex], |call| {
        let (pid, flags) = (call.args[0] as Pid, call.args[1] as u32);
        require(pid > 0 && flags & !O_NONBLOCK == 0, Errno::INVAL)?;
        require(
            call.kernel.threads.get(&pid).is_none_or(|thread| thread.pid == pid),
            Errno::INVAL,
        )?;
        let (fd, file) = (call.free_fd(0)?, new(pid, flags)?);
        attach(call, &file)?;
        call.install(fd, file, true)
    }),
    syscall(438, "pidfd_getfd", &[Int, Int, Hex], |call| {
        require(call.args[2] as u32 == 0, Errno::INVAL)?;
        let pid = process_of(call, call.args[0])?;
        let tid = *call.kernel.threads_of(pid).first().ok_or(Errno::SRCH)?;
        require(may_signal(call, pid), Errno::PERM)?;
        let table = &call.kernel.files[call.kernel.threads[&tid].files];
        let file = Arc::clone(&table.get(call.args[1] as i32)?.file);
        let fd = call.free_fd(0)?;
        call.install(fd, file, true)
    }),
];

pub fn new(pid: Pid, flags: u32) -> Outcome<Arc<OpenFile>> {
    Ok(OpenFile::new(ProcessFile { pid, bell: Bell::new()? }, O_RDWR | flags))
}

/// Has the file's process tell it of its end.
pub fn attach(call: &mut Call, file: &Arc<OpenFile>) -> Outcome<()> {
    let handle = file.kind::<ProcessFile>().ok_or(Errno::BADF)?;
    if call.kernel.zombies.contains_key(&handle.pid) {
        handle.end();
        return Ok(());
    }
    let family = &mut call.kernel.processes.get_mut(&handle.pid).ok_or(Errno::SRCH)?.family;
    family.handles.retain(|file| file.strong_count() > 0);
    family.handles.push(Arc::downgrade(file));
    Ok(())
}

/// The process or zombie that a descriptor stands for.
pub fn process_of(call: &mut Call, fd: u64) -> Outcome<Pid> {
    let file = call.file(fd)?;
    let handle = file.kind::<ProcessFile>().ok_or(Errno::BADF)?;
    let is_there = !handle.has_ended() || call.kernel.zombies.contains_key(&handle.pid);
    require(is_there, Errno::SRCH).map(|()| handle.pid)
}

fn send_signal(call: &mut Call) -> Outcome {
    let [fd, number, info, flags, ..] = call.args;
    require(flags as u32 == 0, Errno::INVAL)?;
    // A process's directory in `/proc` serves too.
    let directory = call.file(fd)?.kind::<Listing>().map(|listing| listing.path.clone());
    let pid = match directory.and_then(|path| path.strip_prefix("/proc/")?.parse().ok()) {
        Some(pid) => call.named_process(pid)?,
        None => process_of(call, fd)?,
    };
    let info = match info {
        0 => SigInfo::user(call.process().pid),
        _ => read_info(call, info, pid as u64)?,
    };
    let signal = to_send(number)?;
    require(may_signal(call, pid), Errno::PERM)?;
    let sent = signal.is_none_or(|signal| call.kernel.signal_process(pid, signal, info));
    require(sent, Errno::AGAIN).map(|()| 0)
}
