//! System calls. Each family has a file with a `CALLS` table, which both dispatch and `--strace` read.

mod address;
mod advice;
mod buffers;
mod call;
mod clone;
mod confined;
mod copy;
mod costs;
mod descriptor;
mod directory;
mod epoll;
mod exec;
mod family;
mod futex;
mod hwprobe;
mod identity;
mod inotify;
mod interrupt;
mod io;
mod ioctl;
mod ipc;
mod limit;
mod lock;
mod memory;
mod message;
mod metadata;
mod names;
mod open;
mod pidfd;
mod pipe;
mod poll;
mod prctl;
mod process;
mod proxy;
mod sched;
mod signal;
mod socket;
mod strace;
mod system;
mod terminal;
mod time;
mod timer;
mod xattr;

use std::sync::LazyLock;

pub use address::Address;
use call::Call;
use engine::observer::SystemCall;
use strace::Arg;

use super::heap::Caller;
use super::wait::{Restart, Wait};
use super::{A0, Errno, Fault, Kernel, Tid};

const FAMILIES: &[&[Syscall]] = &[
    advice::CALLS,
    clone::CALLS,
    copy::CALLS,
    descriptor::CALLS,
    directory::CALLS,
    epoll::CALLS,
    exec::CALLS,
    family::CALLS,
    futex::CALLS,
    hwprobe::CALLS,
    identity::CALLS,
    inotify::CALLS,
    io::CALLS,
    ioctl::CALLS,
    ipc::queue::CALLS,
    ipc::semaphore::CALLS,
    ipc::shm::CALLS,
    limit::CALLS,
    lock::CALLS,
    memory::CALLS,
    message::CALLS,
    metadata::CALLS,
    names::CALLS,
    open::CALLS,
    pidfd::CALLS,
    pipe::CALLS,
    poll::CALLS,
    prctl::CALLS,
    process::CALLS,
    sched::CALLS,
    signal::CALLS,
    socket::CALLS,
    system::CALLS,
    time::CALLS,
    timer::CALLS,
    xattr::CALLS,
];

/// Above the highest number that Linux has given out.
const NUMBERS: usize = 512;
const A7: usize = 17;

static BY_NUMBER: LazyLock<[Option<&Syscall>; NUMBERS]> = LazyLock::new(|| {
    let mut table = [None; NUMBERS];
    for syscall in FAMILIES.iter().copied().flatten() {
        let twin = table[syscall.number].replace(syscall);
        assert!(twin.is_none(), "{} is in the table twice", syscall.name);
    }
    table
});

/// The number and the name of each call.
pub fn call_names() -> impl Iterator<Item = (u64, &'static str)> {
    BY_NUMBER.iter().flatten().map(|syscall| (syscall.number as u64, syscall.name))
}

/// Why a system call has no value to return.
enum Failure {
    Errno(Errno),
    /// Make the call again once the wait is over.
    Block(Wait),
    /// Make the call afresh, after a signal's handler.
    Restart,
    /// The call has set all of the thread's registers, the pc among them.
    Jumped,
    OutOfMemory,
}

type Outcome<T = u64> = Result<T, Failure>;

impl From<Errno> for Failure {
    fn from(errno: Errno) -> Self {
        Self::Errno(errno)
    }
}

impl From<Wait> for Failure {
    fn from(wait: Wait) -> Self {
        Self::Block(wait)
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        if fault == Fault::OutOfMemory { Self::OutOfMemory } else { Errno::FAULT.into() }
    }
}

/// Fails with `errno` unless `condition` holds.
fn require(condition: bool, errno: Errno) -> Outcome<()> {
    if condition { Ok(()) } else { Err(errno.into()) }
}

/// For a call that returns 0 if its last step succeeds.
fn done(result: Result<(), impl Into<Failure>>) -> Outcome {
    result.map(|()| 0).map_err(Into::into)
}

fn register(result: Result<u64, Errno>) -> u64 {
    result.unwrap_or_else(|errno| -i64::from(errno.raw_os_error()) as u64)
}

struct Syscall {
    number: usize,
    name: &'static str,
    arguments: &'static [Arg],
    handler: fn(&mut Call) -> Outcome,
}

const fn syscall(
    number: usize,
    name: &'static str,
    arguments: &'static [Arg],
    handler: fn(&mut Call) -> Outcome,
) -> Syscall {
    Syscall { number, name, arguments, handler }
}

impl Kernel {
    /// Serves the `ecall` at which the thread on `hart` stands.
    pub(super) fn system_call(&mut self, hart: usize, tid: Tid) {
        let number = self.machine.harts[hart].x(A7);
        if let Some(mut service) = self.service.take_if(|service| service.number() == number) {
            let result = service.call(&mut Caller { kernel: self, hart, tid });
            self.service = Some(service);
            if let Some(result) = result {
                self.machine.harts[hart].retire_trapped();
                self.machine.harts[hart].set_x(A0, register(result));
            }
            return;
        }
        let args = std::array::from_fn(|n| self.machine.harts[hart].x(A0 + n));
        let (number, args) = proxy::translate(number, args);
        let syscall = BY_NUMBER.get(number as usize).copied().flatten();
        let earlier = std::mem::take(&mut self.thread_mut(tid).restart.work);
        self.work().resume(earlier);
        let mut call = Call { kernel: self, hart, tid, args };
        let line = call.kernel.strace.then(|| strace::Line::begin(&call, number, syscall));
        let outcome = match syscall {
            Some(syscall) => call.attempt(syscall),
            None => Err(call.unknown(format_args!("system call {number}"), Errno::NOSYS)),
        };
        self.signal_owners();
        if matches!(outcome, Err(Failure::Block(_))) {
            self.thread_mut(tid).restart.work = self.work().suspend();
        } else if self.machine.timing.is_some() {
            let (name, count) =
                (syscall.map_or("", |call| call.name), *outcome.as_ref().unwrap_or(&0));
            Call { kernel: self, hart, tid, args }.note_costs(name, count);
        }
        let jumped = matches!(outcome, Err(Failure::Jumped));
        let result = match outcome {
            Ok(value) => Ok(value),
            Err(Failure::Errno(errno)) => Err(errno),
            Err(Failure::Block(wait)) => return self.block(hart, wait),
            Err(Failure::Restart) => return,
            Err(Failure::Jumped) => Ok(self.machine.harts[hart].x(A0)),
            Err(Failure::OutOfMemory) => return self.out_of_memory(hart, tid),
        };
        self.memory.counters.syscalls += 1;
        if let Some(observer) = &mut self.machine.observers.system_call {
            let result = register(result) as i64;
            observer(SystemCall { thread: tid, number, arguments: args, result });
        }
        if let Some(line) = line {
            line.finish(self, result);
        }
        let pc = self.machine.harts[hart].pc;
        self.machine.harts[hart].retire_trapped();
        if jumped {
            self.machine.harts[hart].pc = pc;
        }
        if let Some(thread) = self.threads.get_mut(&tid) {
            thread.restart = Restart::default();
            self.machine.harts[hart].set_x(A0, register(result));
        }
    }
}
