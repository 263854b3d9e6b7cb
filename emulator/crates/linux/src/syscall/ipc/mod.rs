//! The calls of System V IPC, and what its three kinds of object have in common.

pub mod queue;
pub mod semaphore;
pub mod shm;

use libc::{IPC_CREAT, IPC_EXCL, IPC_PRIVATE};

use super::{Call, Failure, Outcome, require};
use crate::abi::NANOS_PER_SECOND;
use crate::ipc::{Entry, Ipc, Table};
use crate::{Errno, Wait};

const READ: u32 = 4;
const WRITE: u32 = 2;

/// Picks the table of one kind.
type Kind<T> = fn(&mut Ipc) -> &mut Table<T>;

fn seconds(call: &Call) -> u64 {
    (call.kernel.dates.origin() + call.now()) / NANOS_PER_SECOND
}

/// Finds or makes the object of the key in the first argument. `suits` is asked of an old one.
fn get<T>(
    call: &mut Call,
    kind: Kind<T>,
    flags: u64,
    suits: impl FnOnce(&T) -> bool,
    make: impl FnOnce(&mut Call) -> Outcome<T>,
) -> Outcome {
    let (key, flags, caller) =
        (call.args[0] as i32, flags as i32, call.process().credentials.clone());
    let mode = flags as u32 & 0o777;
    let mut entries = kind(&mut call.kernel.ipc).entries.values();
    if let Some(old) = entries.find(|entry| entry.key == key && key != IPC_PRIVATE) {
        require(flags & (IPC_CREAT | IPC_EXCL) != IPC_CREAT | IPC_EXCL, Errno::EXIST)?;
        require(suits(&old.value), Errno::INVAL)?;
        old.permits(&caller, mode >> 6 | mode >> 3 | mode)?;
        return Ok(old.id as u64);
    }
    require(key == IPC_PRIVATE || flags & IPC_CREAT != 0, Errno::NOENT)?;
    let (user, group) = (caller.users.effective, caller.groups.effective);
    let (owners, times, value) = ([user, group, user, group], [0, 0, seconds(call)], make(call)?);
    let entry = Entry { id: 0, key, owners, mode, times, users: [0; 2], value };
    Ok(kind(&mut call.kernel.ipc).insert(entry)? as u64)
}

/// The object that the first argument names, if the caller has the rights `wanted`.
fn named<'a, T>(call: &'a mut Call, kind: Kind<T>, wanted: u32) -> Outcome<&'a mut Entry<T>> {
    let gone = if call.thread().restart.woken { Errno::IDRM } else { Errno::INVAL };
    let caller = &call.kernel.processes[&call.kernel.threads[&call.tid].pid].credentials;
    let entry = kind(&mut call.kernel.ipc).get(call.args[0] as i32).map_err(|_| gone)?;
    entry.permits(caller, wanted)?;
    Ok(entry)
}

/// The same, if the caller may change or remove it.
fn owned<'a, T>(call: &'a mut Call, kind: Kind<T>) -> Outcome<&'a mut Entry<T>> {
    let caller = call.process().credentials.clone();
    call.kernel.wake_ipc_waiters();
    let entry = named(call, kind, 0)?;
    require(entry.is_owned_by(&caller), Errno::PERM).map(|()| entry)
}

/// The object for `IPC_STAT`, or for a `_STAT` command, which takes an index and returns the number.
fn to_show<'a, T>(
    call: &'a mut Call,
    kind: Kind<T>,
    command: i32,
) -> Outcome<(&'a mut Entry<T>, u64)> {
    if command == libc::IPC_STAT {
        return Ok((named(call, kind, READ)?, 0));
    }
    let entry =
        kind(&mut call.kernel.ipc).entries.get_mut(&(call.args[0] as i32)).ok_or(Errno::INVAL)?;
    let id = entry.id as u64;
    Ok((entry, id))
}

/// `IPC_SET`, from the `struct ipc64_perm` at `address`.
fn set_permissions<'a, T>(
    call: &'a mut Call,
    kind: Kind<T>,
    address: u64,
) -> Outcome<&'a mut Entry<T>> {
    let ([first, second, third], now) = (call.read_words(address)?, seconds(call));
    let entry = owned(call, kind)?;
    entry.owners[..2].copy_from_slice(&[(first >> 32) as u32, second as u32]);
    (entry.mode, entry.times[2]) = (entry.mode & !0o777 | (third >> 32) as u32 & 0o777, now);
    Ok(entry)
}

fn remove<T>(call: &mut Call, kind: Kind<T>) -> Outcome {
    let id = owned(call, kind)?.id;
    kind(&mut call.kernel.ipc).remove(id);
    Ok(0)
}

/// Blocks the call until any object changes.
fn wait(call: &mut Call, deadline: Option<u64>) -> Failure {
    call.kernel.ipc.waiters.insert(call.tid);
    call.thread().restart.woken = true;
    Wait { deadline, ..Wait::default() }.into()
}
