//! `clone` and `clone3`, which make threads and processes.

use linux_raw_sys::general::{
    CLONE_CHILD_CLEARTID, CLONE_CHILD_SETTID, CLONE_CLEAR_SIGHAND, CLONE_FILES, CLONE_FS,
    CLONE_PARENT, CLONE_PARENT_SETTID, CLONE_PIDFD, CLONE_SETTLS, CLONE_SIGHAND, CLONE_SYSVSEM,
    CLONE_THREAD, CLONE_VFORK, CLONE_VM, CSIGNAL,
};

use super::Arg::{Hex, Long};
use super::{Call, Outcome, Syscall, require, syscall};
use crate::family::Ties;
use crate::process::{INIT_PID, Thread, Tid};
use crate::{A0, Cost, Errno, PAGE_SIZE, SP, Signal};

pub const CALLS: &[Syscall] = &[
    syscall(220, "clone", &[Hex, Hex, Hex, Hex, Hex], |call| {
        let [flags, stack, parent_tid, tls, child_tid, _] = call.args;
        let (flags, exit_signal) = ((flags as u32 & !CSIGNAL).into(), flags & u64::from(CSIGNAL));
        clone(
            call,
            Request { flags, exit_signal, stack, parent_tid, tls, child_tid, pidfd: parent_tid },
        )
    }),
    syscall(97, "unshare", &[Hex], |call| {
        // A process shares these with no other.
        let flags = call.args[0] as u32 & !(CLONE_FS | CLONE_SYSVSEM);
        if flags & !CLONE_FILES != 0 {
            return Err(call.unknown(format_args!("unshare flag {flags:#x}"), Errno::INVAL));
        }
        require(
            call.args[0] as u32 & CLONE_FS == 0 || call.process().family.threads.len() == 1,
            Errno::INVAL,
        )?;
        if flags != 0 {
            call.kernel.unshare_files(call.tid);
        }
        Ok(0)
    }),
    syscall(435, "clone3", &[Hex, Long], clone3),
];

/// PTRACE, DETACHED, UNTRACED and IO concern nothing that this kernel has, and SYSVSEM follows THREAD.
const IGNORED: u32 = 0x2000 | 0x4_0000 | 0x40_0000 | 0x80_0000 | 0x8000_0000;
/// What threads must share, and processes cannot.
const THREAD_ONLY: u32 = CLONE_THREAD | CLONE_FS | CLONE_SIGHAND;
const KNOWN: u32 =
    (THREAD_ONLY | CLONE_VM | CLONE_FILES | CLONE_VFORK | CLONE_PARENT | CLONE_SETTLS)
        | (CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID | CLONE_CHILD_SETTID | CLONE_PIDFD | IGNORED);

const TP: usize = 4;

struct Request {
    flags: u64,
    exit_signal: u64,
    /// The child's stack pointer, or 0 for the caller's.
    stack: u64,
    parent_tid: u64,
    tls: u64,
    child_tid: u64,
    pidfd: u64,
}

impl Request {
    fn has(&self, flags: impl Into<u64>) -> bool {
        !self.flags & flags.into() == 0
    }
}

fn clone3(call: &mut Call) -> Outcome {
    const FIRST_SIZE: u64 = 64;
    let [address, size, ..] = call.args;
    require(size <= PAGE_SIZE, Errno::TOOBIG)?;
    require(size >= FIRST_SIZE, Errno::INVAL)?;
    let [flags, pidfd, child_tid, parent_tid, exit_signal, stack, stack_size, tls] =
        call.read_words(address)?;
    // The later fields choose the child's number and control group.
    let rest = call.mm().read_vec(address + FIRST_SIZE, (size - FIRST_SIZE) as usize)?;
    require(rest.iter().all(|&byte| byte == 0), Errno::INVAL)?;
    require(exit_signal <= 64 && (stack == 0) == (stack_size == 0), Errno::INVAL)?;
    let stack = stack.checked_add(stack_size).ok_or(Errno::INVAL)?;
    clone(call, Request { flags, exit_signal, stack, parent_tid, tls, child_tid, pidfd })
}

fn clone(call: &mut Call, request: Request) -> Outcome {
    let is_thread = request.has(THREAD_ONLY | CLONE_VM) && !request.has(CLONE_CLEAR_SIGHAND);
    if let unknown @ 1.. = request.flags & !(u64::from(KNOWN) | CLONE_CLEAR_SIGHAND) {
        return Err(call.unknown(format_args!("clone flag {unknown:#x}"), Errno::INVAL));
    }
    let is_twice = request.has(CLONE_PARENT_SETTID) && request.pidfd == request.parent_tid;
    require(!request.has(CLONE_PIDFD) || !(is_thread || is_twice), Errno::INVAL)?;
    require(is_thread || request.flags as u32 & THREAD_ONLY == 0, Errno::INVAL)?;
    if !request.has(CLONE_VM)
        && let Some(wait) = call.kernel.heap_before_fork(call.tid)
    {
        return Err(wait.into());
    }
    let limit = call.process().limits.tasks();
    let tid = call.kernel.new_tid(limit).ok_or(Errno::AGAIN)?;
    let mut handle = None;
    if request.has(CLONE_PIDFD) {
        let fd = call.free_fd(0)?;
        call.write(request.pidfd, &fd.to_le_bytes())?;
        handle = Some((fd, super::pidfd::new(tid, 0)?));
    }
    let thread = new_thread(call, &request, if is_thread { None } else { Some(tid) })?;
    call.kernel.work().add(if is_thread { Cost::Thread } else { Cost::Fork }, 1);
    if is_thread {
        call.process().family.threads.insert(tid);
    } else {
        let now = call.now();
        let mut process = call.process().fork(tid, Signal::new(request.exit_signal as i32), now);
        if request.has(CLONE_PARENT) && call.process().parent != INIT_PID {
            process.parent = call.process().parent;
        }
        if request.has(CLONE_CLEAR_SIGHAND) {
            process.actions.reset_for_exec();
        }
        call.kernel.process_mut(process.parent).family.offspring.insert(tid);
        call.kernel.processes.insert(tid, process);
    }
    call.kernel.threads.insert(tid, thread);
    if let Some((fd, file)) = handle {
        super::pidfd::attach(call, &file)?;
        call.install(fd, file, true)?;
    }
    // Linux ignores a bad pointer in either of these.
    if request.has(CLONE_PARENT_SETTID) {
        call.mm().write(request.parent_tid, &tid.to_le_bytes()).ok();
    }
    if request.has(CLONE_CHILD_SETTID) {
        call.kernel.mm(tid).write(request.child_tid, &tid.to_le_bytes()).ok();
    }
    call.thread().ties.in_vfork = request.has(CLONE_VFORK);
    call.kernel.scheduler.add(tid);
    if !request.has(CLONE_VM) {
        call.kernel.copy_service(call.hart, tid);
    }
    Ok(tid as u64)
}

/// The child's thread, in the caller's process or else in `new_process`.
fn new_thread(call: &mut Call, request: &Request, new_process: Option<Tid>) -> Outcome<Thread> {
    let (space, files) = (call.thread().space, call.thread().files);
    let space = if request.has(CLONE_VM) {
        call.kernel.memory.spaces.share(space)
    } else {
        call.mm().fork()?
    };
    let tables = &mut call.kernel.files;
    let files = if request.has(CLONE_FILES) {
        tables.share(files)
    } else {
        tables.insert(tables[files].clone())
    };

    let mut registers = call.kernel.machine.harts[call.hart].registers();
    (registers.pc, registers.x[A0]) = (registers.pc + 4, 0);
    if request.stack != 0 {
        registers.x[SP] = request.stack;
    }
    if request.has(CLONE_SETTLS) {
        registers.x[TP] = request.tls;
    }
    let parent = &call.kernel.threads[&call.tid];
    let mut thread = Thread::new(new_process.unwrap_or(parent.pid), space, files, registers);
    thread.name = parent.name.clone();
    thread.signals.blocked = parent.signals.blocked;
    // Two threads that run at once in one address space cannot share an alternate stack.
    if !request.has(CLONE_VM) || request.has(CLONE_VFORK) {
        thread.signals.stack = parent.signals.stack;
    }
    thread.ties = Ties {
        clear_tid: if request.has(CLONE_CHILD_CLEARTID) { request.child_tid } else { 0 },
        vfork_parent: request.has(CLONE_VFORK).then_some(call.tid),
        barred_harts: parent.ties.barred_harts,
        nice: parent.ties.nice,
        policy: parent.ties.policy,
        io_priority: parent.ties.io_priority,
        ..Ties::default()
    };
    Ok(thread)
}
