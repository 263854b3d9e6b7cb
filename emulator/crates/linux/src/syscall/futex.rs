//! `futex`, and the calls that register futexes for a thread's end.

use linux_raw_sys::general::{
    FUTEX_CLOCK_REALTIME, FUTEX_CMP_REQUEUE, FUTEX_LOCK_PI, FUTEX_LOCK_PI2, FUTEX_OWNER_DIED,
    FUTEX_PRIVATE_FLAG, FUTEX_REQUEUE, FUTEX_TID_MASK, FUTEX_TRYLOCK_PI, FUTEX_UNLOCK_PI,
    FUTEX_WAIT, FUTEX_WAIT_BITSET, FUTEX_WAITERS, FUTEX_WAKE, FUTEX_WAKE_BITSET, FUTEX_WAKE_OP,
};

use super::Arg::{Hex, Int, Long};
use super::{Call, Outcome, Syscall, require, syscall};
use crate::futex::{ANY, FutexKey};
use crate::{Errno, Tid, USER, Wait};

pub const CALLS: &[Syscall] = &[
    syscall(96, "set_tid_address", &[Hex], |call| {
        call.thread().ties.clear_tid = call.args[0];
        Ok(call.tid as u64)
    }),
    syscall(98, "futex", &[Hex, Int, Int, Hex, Hex, Hex], futex),
    syscall(99, "set_robust_list", &[Hex, Long], |call| {
        require(call.args[1] == ROBUST_HEAD_BYTES, Errno::INVAL)?;
        call.thread().ties.robust_list = call.args[0];
        Ok(0)
    }),
    syscall(100, "get_robust_list", &[Int, Hex, Hex], |call| {
        let list = call.named_thread(call.args[0])?.ties.robust_list;
        call.write_words(call.args[2], &[ROBUST_HEAD_BYTES])?;
        call.write_words(call.args[1], &[list])
    }),
];

const ROBUST_HEAD_BYTES: u64 = 24;

fn command(operation: u64) -> u32 {
    operation as u32 & !(FUTEX_PRIVATE_FLAG | FUTEX_CLOCK_REALTIME)
}

/// Whether `operation` waits for a priority-inheriting lock, which no signal makes fail.
pub fn takes_lock(operation: u64) -> bool {
    matches!(command(operation), FUTEX_LOCK_PI | FUTEX_LOCK_PI2)
}

fn futex(call: &mut Call) -> Outcome {
    let [address, operation, value, timeout, _, bits] = call.args;
    let (command, realtime) = (command(operation), operation as u32 & FUTEX_CLOCK_REALTIME != 0);
    require(!realtime || matches!(command, FUTEX_WAIT_BITSET | FUTEX_LOCK_PI2), Errno::NOSYS)?;
    let deadline = match command {
        FUTEX_WAIT if timeout != 0 => {
            Some(call.read_timespec(timeout).map(|time| call.deadline(time))?)
        }
        FUTEX_WAIT_BITSET | FUTEX_LOCK_PI | FUTEX_LOCK_PI2 if timeout != 0 => {
            let origin =
                if realtime || command == FUTEX_LOCK_PI { call.kernel.dates.origin() } else { 0 };
            Some(call.read_timespec(timeout)?.saturating_sub(origin))
        }
        _ => None,
    };
    let bits =
        if matches!(command, FUTEX_WAIT_BITSET | FUTEX_WAKE_BITSET) { bits as u32 } else { ANY };
    require(bits != 0, Errno::INVAL)?;
    match command {
        FUTEX_WAIT | FUTEX_WAIT_BITSET => {
            // Whoever woke it may have freed the word since.
            if call.thread().restart.woken {
                return Ok(0);
            }
            let key = key(call, address)?;
            require(load(call, address)? == value as u32, Errno::AGAIN)?;
            sleep(call, key, bits, deadline)
        }
        FUTEX_WAKE | FUTEX_WAKE_BITSET => wake(call, address, bits, value),
        FUTEX_REQUEUE | FUTEX_CMP_REQUEUE => requeue(call, command == FUTEX_CMP_REQUEUE),
        FUTEX_WAKE_OP => wake_op(call),
        FUTEX_LOCK_PI | FUTEX_LOCK_PI2 | FUTEX_TRYLOCK_PI => {
            let key = key(call, address)?;
            if try_lock(call, key, address)? {
                return Ok(0);
            }
            require(command != FUTEX_TRYLOCK_PI, Errno::AGAIN)?;
            sleep(call, key, ANY, deadline)
        }
        FUTEX_UNLOCK_PI => {
            require(load(call, address)? & FUTEX_TID_MASK == call.tid as u32, Errno::PERM)?;
            key(call, address)?;
            store(call, address, 0)?;
            wake(call, address, ANY, i32::MAX as u64).map(|_| 0)
        }
        _ => Err(call.unknown(format_args!("futex operation {command}"), Errno::NOSYS)),
    }
}

fn key(call: &mut Call, address: u64) -> Outcome<FutexKey> {
    require(address.is_multiple_of(4), Errno::INVAL)?;
    require(address < USER.end, Errno::FAULT)?;
    if call.args[1] as u32 & FUTEX_PRIVATE_FLAG != 0 {
        return Ok(FutexKey::private(call.thread().space, address));
    }
    Ok(call.kernel.futex_key(call.tid, address)?)
}

fn load(call: &mut Call, address: u64) -> Outcome<u32> {
    Ok(call.kernel.read_futex(call.tid, address)?)
}

fn store(call: &mut Call, address: u64, word: u32) -> Outcome {
    call.write(address, &word.to_le_bytes())
}

fn sleep(call: &mut Call, key: FutexKey, bits: u32, deadline: Option<u64>) -> Outcome {
    require(deadline.is_none_or(|deadline| call.now() < deadline), Errno::TIMEDOUT)?;
    Err(Wait { deadline, futex: Some((key, bits)), ..Wait::default() }.into())
}

fn wake(call: &mut Call, address: u64, bits: u32, count: u64) -> Outcome {
    let key = key(call, address)?;
    // Linux checks the count only after it has woken one.
    Ok(call.kernel.wake_futex(key, bits, (count as i32).max(1) as usize))
}

fn requeue(call: &mut Call, compare: bool) -> Outcome {
    let [address, _, wakes, moves, target, expected] = call.args;
    let count = |count: u64| usize::try_from(count as i32).map_err(|_| Errno::INVAL);
    let (wakes, moves) = (count(wakes)?, count(moves)?);
    let (from, to) = (key(call, address)?, key(call, target)?);
    require(!compare || load(call, address)? == expected as u32, Errno::AGAIN)?;
    let woken = call.kernel.wake_futex(from, ANY, wakes);
    let scheduler = &mut call.kernel.scheduler;
    let moved: Vec<_> = scheduler.futex_waiters(from, ANY).take(moves).collect();
    moved.iter().for_each(|&tid| scheduler.requeue(tid, to));
    Ok(woken + moved.len() as u64)
}

/// Changes a second word, wakes the first futex, and wakes the second if its old value says so.
fn wake_op(call: &mut Call) -> Outcome {
    let [first, _, count, second_count, second, code] = call.args;
    key(call, first).and(key(call, second))?;
    let code = code as i32;
    let (operand, bound) = (code << 8 >> 20, code << 20 >> 20);
    let operand = if code < 0 { 1 << (operand & 31) } else { operand };
    let old = load(call, second)? as i32;
    let results =
        [operand, old.wrapping_add(operand), old | operand, old & !operand, old ^ operand];
    let tests = [old == bound, old != bound, old < bound, old <= bound, old > bound, old >= bound];
    let new = results.get((code >> 28 & 7) as usize).ok_or(Errno::NOSYS)?;
    store(call, second, *new as u32)?;
    let holds = *tests.get((code >> 24 & 15) as usize).ok_or(Errno::NOSYS)?;
    let woken = wake(call, first, ANY, count)?;
    Ok(woken + if holds { wake(call, second, ANY, second_count)? } else { 0 })
}

/// Takes a priority-inheriting lock, or marks it as waited for. Threads have no priorities here.
fn try_lock(call: &mut Call, key: FutexKey, address: u64) -> Outcome<bool> {
    let word = load(call, address)?;
    let owner = (word & FUTEX_TID_MASK) as Tid;
    require(owner != call.tid, Errno::DEADLK)?;
    if owner == 0 {
        let others =
            call.kernel.scheduler.futex_waiters(key, ANY).next().map_or(0, |_| FUTEX_WAITERS);
        store(call, address, call.tid as u32 | word & FUTEX_OWNER_DIED | others)?;
    } else {
        store(call, address, word | FUTEX_WAITERS)?;
        require(call.kernel.threads.contains_key(&owner), Errno::SRCH)?;
    }
    Ok(owner == 0)
}
