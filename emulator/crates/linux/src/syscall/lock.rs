//! File locks: `flock`, and the record locks of `fcntl`. They exclude host processes too.

use std::ops::Range;

use libc::{F_GETLK, F_OFD_GETLK, F_OFD_SETLKW, F_SETLKW, LOCK_NB};
use rustix::fs::FlockOperation;

use super::Arg::Int;
use super::{Call, Outcome, Syscall, done, require, syscall};
use crate::fs::lock::{self, Lock};
use crate::fs::{HostFile, OpenFile};
use crate::{Errno, Pid, Wait};

pub const CALLS: &[Syscall] = &[syscall(32, "flock", &[Int, Int], flock)];

const READ: u8 = 0;
const WRITE: u8 = 1;
const UNLOCKED: u8 = 2;
const WHENCE: usize = 2;
const START: Range<usize> = 8..16;
const PID: Range<usize> = 24..28;

/// Simulated nanoseconds between attempts at a lock that a guest holds.
const RETRY_NANOS: u64 = 1_000_000;

/// Serves one of `fcntl`'s lock commands.
pub fn record_lock(call: &mut Call, file: &OpenFile, command: i32, pointer: u64) -> Outcome {
    let mut lock: Lock = call.mm().read_array(pointer)?;
    let host = file.kind::<HostFile>().ok_or(Errno::BADF)?;
    let tests = matches!(command, F_GETLK | F_OFD_GETLK);
    let action = if tests { lock::test } else { lock::set };
    let attempt = if command >= F_OFD_GETLK {
        action(&host.fd, lock)
    } else {
        let allowed = match lock[0] {
            READ => file.is_readable(),
            WRITE => file.is_writable(),
            _ => true,
        };
        require(tests || allowed, Errno::BADF)?;
        lock[PID].fill(0);
        // The holder has a position of its own.
        if i32::from(lock[WHENCE]) == libc::SEEK_CUR {
            let start = i64::from_le_bytes(lock[START].try_into().expect("eight bytes"));
            let start = start.checked_add_unsigned(rustix::fs::tell(&host.fd)?);
            lock[START].copy_from_slice(&start.ok_or(Errno::OVERFLOW)?.to_le_bytes());
            lock[WHENCE] = libc::SEEK_SET as u8;
        }
        action(call.files().locks.open(host)?, lock)
    };
    if matches!(command, F_SETLKW | F_OFD_SETLKW) {
        return wait_for(call, host, attempt);
    }
    let mut found = attempt?;
    if !tests {
        return Ok(0);
    }
    if found[0] != UNLOCKED
        && let Some(pid) = owner(call, host, found)
    {
        found[PID].copy_from_slice(&pid.to_le_bytes());
    }
    call.write(pointer, &found)
}

/// The guest process that holds `held`: the one in whose way it does not stand.
fn owner(call: &Call, file: &HostFile, held: Lock) -> Option<Pid> {
    let mut probe = held;
    probe[0] = WRITE;
    probe[PID].fill(0);
    let kernel = &call.kernel;
    let owner = kernel.threads.values().find(|thread| {
        let holder = kernel.files[thread.files].locks.get(file.inode);
        holder.is_some_and(|holder| lock::test(holder, probe) != Ok(held))
    });
    owner.map(|thread| thread.pid)
}

/// No event tells of a lock coming free, so the call tries again: in simulated time if another
/// guest thread has the file open, so that the run repeats, and else by the host's clock.
fn wait_for<T>(call: &Call, file: &HostFile, attempt: Result<T, Errno>) -> Outcome {
    let (Err(Errno::AGAIN | Errno::ACCESS), kernel) = (&attempt, &call.kernel) else {
        return Ok(attempt.map(|_| 0)?);
    };
    let mut others = kernel.threads.iter().filter(|&(&tid, _)| tid != call.tid);
    let own_files = kernel.threads[&call.tid].files;
    let among_guests = others.any(|(_, thread)| {
        // Threads that share a table can only exclude each other through a second open file.
        kernel.files[thread.files].count_open(file.inode) > usize::from(thread.files == own_files)
    });
    Err(if among_guests { Wait::until(call.now() + RETRY_NANOS) } else { Wait::a_moment() }.into())
}

fn flock(call: &mut Call) -> Outcome {
    let (file, request) = (call.file(call.args[0])?, call.args[1] as i32);
    let operation = match request & !LOCK_NB {
        libc::LOCK_SH => FlockOperation::NonBlockingLockShared,
        libc::LOCK_EX => FlockOperation::NonBlockingLockExclusive,
        libc::LOCK_UN => FlockOperation::NonBlockingUnlock,
        _ => return Err(Errno::INVAL.into()),
    };
    let host = file.kind::<HostFile>().ok_or(Errno::INVAL)?;
    if operation != FlockOperation::NonBlockingUnlock {
        overlay::with(|overlay| overlay.will_lock(&host.fd));
    }
    let attempt = rustix::fs::flock(&host.fd, operation);
    if request & LOCK_NB == 0 { wait_for(call, host, attempt) } else { done(attempt) }
}
