//! Signal actions, masks and stacks, and sending and awaiting signals. No guest can signal a
//! host process.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Arg::{Hex, Int, Long, Sig};
use super::timer::install_notice;
use super::{Call, Failure, Outcome, Syscall, require, syscall};
use crate::fs::flags::{O_CLOEXEC, O_NONBLOCK};
use crate::fs::{Bell, SignalFile};
use crate::signal::{Action, SigInfo, Signal};
use crate::{Errno, Pid, SP, Tid, Wait};

pub const CALLS: &[Syscall] = &[
    syscall(74, "signalfd4", &[Int, Hex, Long, Hex], signalfd4),
    syscall(129, "kill", &[Int, Sig], kill),
    syscall(130, "tkill", &[Int, Sig], |call| {
        let info = SigInfo::thread(call.thread().pid);
        to_thread(call, None, call.args[0], call.args[1], info)
    }),
    syscall(131, "tgkill", &[Int, Int, Sig], |call| {
        let info = SigInfo::thread(call.thread().pid);
        to_thread(call, Some(call.args[0] as Pid), call.args[1], call.args[2], info)
    }),
    syscall(132, "sigaltstack", &[Hex, Hex], sigaltstack),
    syscall(133, "rt_sigsuspend", &[Hex, Long], rt_sigsuspend),
    syscall(134, "rt_sigaction", &[Sig, Hex, Hex, Long], rt_sigaction),
    syscall(135, "rt_sigprocmask", &[Int, Hex, Hex, Long], rt_sigprocmask),
    syscall(136, "rt_sigpending", &[Hex, Long], rt_sigpending),
    syscall(137, "rt_sigtimedwait", &[Hex, Hex, Hex, Long], rt_sigtimedwait),
    syscall(138, "rt_sigqueueinfo", &[Int, Sig, Hex], rt_sigqueueinfo),
    syscall(139, "rt_sigreturn", &[], rt_sigreturn),
    syscall(240, "rt_tgsigqueueinfo", &[Int, Int, Sig, Hex], |call| {
        let info = read_info(call, call.args[3], call.args[1])?;
        to_thread(call, Some(call.args[0] as Pid), call.args[1], call.args[2], info)
    }),
];

const SET_BYTES: u64 = 8;

/// None for 0, which only asks whether the target exists.
pub fn to_send(number: u64) -> Outcome<Option<Signal>> {
    let signal = Signal::new(number as i32);
    require(signal.is_some() || number as i32 == 0, Errno::INVAL).map(|()| signal)
}

/// The process that a thread's or a process's number names.
fn process_of(call: &Call, id: Pid) -> Outcome<Pid> {
    let of_thread = call.kernel.threads.get(&id).map(|thread| thread.pid);
    Ok(of_thread.or(call.kernel.processes.contains_key(&id).then_some(id)).ok_or(Errno::SRCH)?)
}

/// Whether the caller is root, or the user of the process.
pub fn may_signal(call: &Call, pid: Pid) -> bool {
    let own = &call.kernel.processes[&call.kernel.threads[&call.tid].pid].credentials;
    call.kernel.processes.get(&pid).is_none_or(|other| own.may_signal(&other.credentials))
}

fn kill(call: &mut Call) -> Outcome {
    let (caller, own_group) = (call.thread().pid, call.process().family.group);
    let mut targets: Vec<Pid> = match call.args[0] as Pid {
        id @ ..=0 => {
            let group = if id == 0 { own_group } else { id.wrapping_neg() };
            let chosen = call.kernel.all_processes().filter(|process| {
                if id == -1 { process.pid != caller } else { process.family.group == group }
            });
            chosen.map(|process| process.pid).collect()
        }
        id if call.kernel.zombies.contains_key(&id) => vec![id],
        id => vec![process_of(call, id)?],
    };
    require(!targets.is_empty(), Errno::SRCH)?;
    let signal = to_send(call.args[1])?;
    targets.retain(|&pid| signal == Some(Signal::CONT) || may_signal(call, pid));
    require(!targets.is_empty(), Errno::PERM)?;
    if let Some(signal) = signal {
        for pid in targets {
            call.kernel.signal_process(pid, signal, SigInfo::user(caller));
        }
    }
    Ok(0)
}

fn to_thread(call: &mut Call, pid: Option<Pid>, tid: u64, number: u64, info: SigInfo) -> Outcome {
    let tid = tid as Tid;
    require(tid > 0 && pid.is_none_or(|pid| pid > 0), Errno::INVAL)?;
    let owner = call.kernel.threads.get(&tid).ok_or(Errno::SRCH)?.pid;
    require(pid.is_none_or(|pid| pid == owner), Errno::SRCH)?;
    require(may_signal(call, owner), Errno::PERM)?;
    let sent = to_send(number)?.is_none_or(|signal| call.kernel.signal_thread(tid, signal, info));
    require(sent, Errno::AGAIN).map(|()| 0)
}

pub fn read_info(call: &mut Call, address: u64, target: u64) -> Outcome<SigInfo> {
    let [head, code, fields @ ..] = call.read_words::<6>(address)?;
    let info = SigInfo { errno: (head >> 32) as i32, code: code as i32, fields };
    require(!info.is_privileged() || target as Tid == call.tid, Errno::PERM).map(|()| info)
}

fn rt_sigqueueinfo(call: &mut Call) -> Outcome {
    let [id, number, info, ..] = call.args;
    let (info, pid) = (read_info(call, info, id)?, process_of(call, id as Pid)?);
    require(may_signal(call, pid), Errno::PERM)?;
    let sent = to_send(number)?.is_none_or(|signal| call.kernel.signal_process(pid, signal, info));
    require(sent, Errno::AGAIN).map(|()| 0)
}

fn sigaltstack(call: &mut Call) -> Outcome {
    let [new, old, ..] = call.args;
    let sp = call.kernel.machine.harts[call.hart].x(SP);
    let before = call.thread().signals.stack.words(sp);
    if new != 0 {
        let new = call.read_words(new)?;
        call.thread().signals.stack.replace(new, sp)?;
    }
    call.write_optional(old, &before)
}

fn rt_sigaction(call: &mut Call) -> Outcome {
    let [number, new, old, size, ..] = call.args;
    let signal = Signal::new(number as i32).filter(|_| size == SET_BYTES).ok_or(Errno::INVAL)?;
    let (pid, before) = (call.thread().pid, call.process().actions.get(signal));
    if new != 0 {
        require(signal.bit() & Signal::UNSTOPPABLE == 0, Errno::INVAL)?;
        let [handler, flags, mask] = call.read_words(new)?;
        let (flags, mask) = (flags & Action::KNOWN_FLAGS, mask & !Signal::UNSTOPPABLE);
        call.kernel.set_signal_action(pid, signal, Action { handler, flags, mask });
    }
    call.write_optional(old, &[before.handler, before.flags, before.mask])
}

fn rt_sigprocmask(call: &mut Call) -> Outcome {
    let [how, new, old, size, ..] = call.args;
    require(size == SET_BYTES, Errno::INVAL)?;
    let before = call.thread().signals.blocked;
    if new != 0 {
        let [set] = call.read_words(new)?;
        let blocked = match how as i32 {
            libc::SIG_BLOCK => before | set,
            libc::SIG_UNBLOCK => before & !set,
            libc::SIG_SETMASK => set,
            _ => return Err(Errno::INVAL.into()),
        };
        call.kernel.set_signal_mask(call.tid, blocked);
    }
    call.write_optional(old, &[before])
}

fn rt_sigpending(call: &mut Call) -> Outcome {
    require(call.args[1] == SET_BYTES, Errno::INVAL)?;
    let pending = call.kernel.pending_signals(call.tid) & call.thread().signals.blocked;
    call.write_words(call.args[0], &[pending])
}

fn rt_sigsuspend(call: &mut Call) -> Outcome {
    require(call.args[0] != 0, Errno::FAULT)?;
    call.mask_while_waiting(call.args[0], call.args[1])?;
    Err(Wait::default().into())
}

fn rt_sigtimedwait(call: &mut Call) -> Outcome {
    let [set, out, timeout, size, ..] = call.args;
    let set = call.read_signal_set(set, size)? & !Signal::UNSTOPPABLE;
    let nanos = (timeout != 0).then(|| call.read_timespec(timeout)).transpose()?;
    if let Some((signal, info)) = call.kernel.take_signal(call.tid, set) {
        call.write_if_asked(out, &info.record(signal))?;
        return Ok(signal.number().into());
    }
    let deadline = nanos.map(|nanos| call.deadline(nanos));
    require(deadline.is_none_or(|deadline| call.now() < deadline), Errno::AGAIN)?;
    Err(deadline.map_or_else(Wait::default, Wait::until).into())
}

fn rt_sigreturn(call: &mut Call) -> Outcome {
    if call.kernel.pop_frame(call.hart, call.tid).is_err() {
        let cause = "rt_sigreturn found no signal frame at the stack pointer";
        call.kernel.fault(call.hart, call.tid, Signal::SEGV, SigInfo::KERNEL, cause);
    }
    Err(Failure::Jumped)
}

fn signalfd4(call: &mut Call) -> Outcome {
    let [fd, set, size, flags, ..] = call.args;
    let (mask, flags) = (call.read_signal_set(set, size)? & !Signal::UNSTOPPABLE, flags as u32);
    require(flags & !(O_CLOEXEC | O_NONBLOCK) == 0, Errno::INVAL)?;
    if fd as i32 != -1 {
        call.file(fd)?.kind::<SignalFile>().ok_or(Errno::INVAL)?.mask.store(mask, Relaxed);
        return Ok(fd as u32 as u64);
    }
    let readings = Arc::clone(&call.kernel.alarms.readings);
    install_notice(call, SignalFile { mask: mask.into(), readings, bell: Bell::new()? }, flags)
}

/// Reads from a signalfd as many of the caller's signals as fit.
pub fn read_signals(call: &mut Call, file: &SignalFile, buffer: &mut [u8]) -> Result<usize, Errno> {
    let (slots, mut filled) = (buffer.as_chunks_mut::<128>().0, 0);
    let nothing = if slots.is_empty() { Errno::INVAL } else { Errno::AGAIN };
    for slot in slots {
        let Some((signal, info)) = call.kernel.take_signal(call.tid, file.mask.load(Relaxed))
        else {
            break;
        };
        slot.copy_from_slice(&info.flat_record(signal));
        filled += slot.len();
    }
    file.bell.set(false);
    if filled == 0 { Err(nothing) } else { Ok(filled) }
}
