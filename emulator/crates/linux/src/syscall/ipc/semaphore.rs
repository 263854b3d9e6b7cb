//! Sets of semaphores.

use std::collections::BTreeMap;

use libc::{IPC_INFO, IPC_NOWAIT, IPC_RMID, IPC_SET, IPC_STAT};

use super::{Kind, READ, WRITE, get, named, remove, seconds, set_permissions, to_show, wait};
use crate::ipc::{MAX_OBJECTS, MAX_SEMAPHORE, Request, Semaphore, Semaphores};
use crate::syscall::Arg::{Hex, Int, Long, Octal};
use crate::syscall::{Call, Outcome, Syscall, require, syscall};
use crate::{Errno, Record};

pub const CALLS: &[Syscall] = &[
    syscall(190, "semget", &[Hex, Int, Octal], semget),
    syscall(191, "semctl", &[Int, Int, Int, Hex], semctl),
    syscall(192, "semtimedop", &[Int, Hex, Long, Hex], |call| semop(call, call.args[3])),
    syscall(193, "semop", &[Int, Hex, Long], |call| semop(call, 0)),
];

const SETS: Kind<Semaphores> = |ipc| &mut ipc.semaphores;
/// Linux's `SEMMSL` and `SEMOPM`.
const MAX_IN_SET: u32 = 32_000;
const MAX_OPERATIONS: u32 = 500;

const GETPID: i32 = 11;
const GETVAL: i32 = 12;
const GETALL: i32 = 13;
const GETNCNT: i32 = 14;
const GETZCNT: i32 = 15;
const SETVAL: i32 = 16;
const SETALL: i32 = 17;
const SEM_STAT: i32 = 18;
const SEM_INFO: i32 = 19;
const SEM_STAT_ANY: i32 = 20;

fn semget(call: &mut Call) -> Outcome {
    let count = call.args[1] as u32;
    require(count <= MAX_IN_SET, Errno::INVAL)?;
    get(
        call,
        SETS,
        call.args[2],
        |old| count as usize <= old.all.len(),
        |_| {
            require(count > 0, Errno::INVAL)?;
            let all = vec![Semaphore::default(); count as usize];
            Ok(Semaphores { all, undo: BTreeMap::new() })
        },
    )
}

fn semop(call: &mut Call, timeout: u64) -> Outcome {
    let earlier = call.thread().restart.semaphores.take();
    if earlier.as_ref().is_some_and(|request| request.stuck.is_none()) {
        return Ok(0);
    }
    let (address, count) = (call.args[1], call.args[2] as u32);
    require(count <= MAX_OPERATIONS, Errno::TOOBIG)?;
    require(count > 0, Errno::INVAL)?;
    let mut fields = vec![[[0; 2]; 3]; count as usize];
    call.mm().read(address, fields.as_flattened_mut().as_flattened_mut())?;
    let operations = Vec::from_iter(fields.into_iter().map(|[index, change, flags]| {
        (u16::from_le_bytes(index).into(), i16::from_le_bytes(change), i16::from_le_bytes(flags))
    }));
    let nanos = (timeout != 0).then(|| call.read_timespec(timeout)).transpose()?;
    let deadline = nanos.map(|nanos| call.deadline(nanos));
    let is_late = deadline.is_some_and(|deadline| deadline <= call.now());
    let since = earlier.map_or(call.now(), |request| request.since);
    let (now, pid) = (seconds(call), call.process().pid);
    let alters = operations.iter().any(|&(_, change, _)| change != 0);
    let entry = named(call, SETS, if alters { WRITE } else { READ })?;
    require(operations.iter().all(|&(index, ..)| index < entry.value.all.len()), Errno::FBIG)?;
    if let stuck @ Some((.., flags)) = entry.value.apply(pid, &operations)? {
        require(i32::from(flags) & IPC_NOWAIT == 0 && !is_late, Errno::AGAIN)?;
        let request = Request { set: entry.id, operations, since, stuck };
        call.thread().restart.semaphores = Some(request);
        return Err(wait(call, deadline));
    }
    entry.times[0] = now;
    if alters {
        call.kernel.serve_semaphores();
    }
    Ok(0)
}

fn semctl(call: &mut Call) -> Outcome {
    let (index, command, argument) =
        (call.args[1] as u32 as usize, call.args[2] as i32, call.args[3]);
    match command {
        IPC_STAT | SEM_STAT | SEM_STAT_ANY => {
            let (entry, result) = to_show(call, SETS, command)?;
            let words = [entry.times[0], entry.times[2], entry.value.all.len() as u64];
            let record = entry.permissions().words(&words).pad_to(88);
            call.write(argument, &record).map(|_| result)
        }
        IPC_SET => set_permissions(call, SETS, argument).map(|_| 0),
        IPC_RMID => remove(call, SETS),
        IPC_INFO | SEM_INFO => {
            let (sets, most) = (&call.kernel.ipc.semaphores, MAX_OBJECTS as u32);
            let used = sets.entries.values().map(|entry| entry.value.all.len() as u32).sum();
            let (highest, all, top) =
                (sets.highest_index(), most * MAX_IN_SET, MAX_SEMAPHORE as u32);
            let [count, used] =
                if command == SEM_INFO { [sets.entries.len() as u32, used] } else { [20, top] };
            let fields =
                [all, most, all, all, MAX_IN_SET, MAX_OPERATIONS, MAX_OPERATIONS, count, top, used];
            call.write(argument, &Record::default().ints(&fields)).map(|_| highest)
        }
        GETPID | GETVAL | GETNCNT | GETZCNT => {
            let set = &named(call, SETS, READ)?.value;
            let Semaphore { value, last_user } = *set.all.get(index).ok_or(Errno::INVAL)?;
            let waits = |(_, request): &(_, &Request)| {
                let awaited = request.stuck.map(|(index, change, _)| (index, change == 0));
                request.set == call.args[0] as i32 && awaited == Some((index, command == GETZCNT))
            };
            Ok(match command {
                GETPID => last_user as u64,
                GETVAL => value.into(),
                _ => call.kernel.requests().filter(waits).count() as u64,
            })
        }
        GETALL => {
            let all = &named(call, SETS, READ)?.value.all;
            let record = all.iter().fold(Record::default(), |record, own| record.u16(own.value));
            call.write(argument, &record)
        }
        SETVAL => set_values(call, index, &[argument as i32]),
        SETALL => {
            let mut values = vec![[0; 2]; named(call, SETS, WRITE)?.value.all.len()];
            call.mm().read(argument, values.as_flattened_mut())?;
            let values: Vec<_> =
                values.into_iter().map(|bytes| u16::from_le_bytes(bytes).into()).collect();
            set_values(call, 0, &values)
        }
        _ => Err(call.unknown(format_args!("semctl command {command}"), Errno::INVAL)),
    }
}

fn set_values(call: &mut Call, first: usize, values: &[i32]) -> Outcome {
    require(values.iter().all(|value| (0..=MAX_SEMAPHORE).contains(value)), Errno::RANGE)?;
    let (now, last_user, range) = (seconds(call), call.process().pid, first..first + values.len());
    let entry = named(call, SETS, WRITE)?;
    let chosen = entry.value.all.get_mut(range.clone()).ok_or(Errno::INVAL)?;
    for (semaphore, &value) in chosen.iter_mut().zip(values) {
        *semaphore = Semaphore { value: value as u16, last_user };
    }
    entry.value.undo.retain(|(_, index), _| !range.contains(index));
    entry.times[2] = now;
    call.kernel.serve_semaphores();
    Ok(0)
}
