//! Message queues.

use libc::{IPC_INFO, IPC_NOWAIT, IPC_RMID, IPC_SET, IPC_STAT};

use super::{Kind, READ, WRITE, get, named, remove, seconds, set_permissions, to_show, wait};
use crate::ipc::{MAX_OBJECTS, Queue};
use crate::syscall::Arg::{Hex, Int, Long, Octal};
use crate::syscall::{Call, Outcome, Syscall, require, syscall};
use crate::{Errno, Record};

pub const CALLS: &[Syscall] = &[
    syscall(186, "msgget", &[Hex, Octal], |call| {
        let new = Queue { messages: Default::default(), capacity: CAPACITY };
        get(call, QUEUES, call.args[1], |_| true, |_| Ok(new))
    }),
    syscall(187, "msgctl", &[Int, Int, Hex], msgctl),
    syscall(188, "msgrcv", &[Int, Hex, Long, Long, Octal], msgrcv),
    syscall(189, "msgsnd", &[Int, Hex, Long, Octal], msgsnd),
];

const QUEUES: Kind<Queue> = |ipc| &mut ipc.queues;
/// Linux's `MSGMAX` and `MSGMNB`.
const MAX_MESSAGE: u64 = 8192;
const CAPACITY: u64 = 16_384;

const MSG_STAT: i32 = 11;
const MSG_INFO: i32 = 12;
const MSG_STAT_ANY: i32 = 13;

impl Queue {
    fn bytes(&self) -> u64 {
        self.messages.iter().map(|(_, text)| text.len() as u64).sum()
    }
}

fn msgsnd(call: &mut Call) -> Outcome {
    let [_, address, size, flags, ..] = call.args;
    let [kind] = call.read_words(address)?;
    require(size <= MAX_MESSAGE && kind as i64 > 0, Errno::INVAL)?;
    let text = call.mm().read_vec(address + 8, size as usize)?;
    let (now, pid) = (seconds(call), call.process().pid);
    let entry = named(call, QUEUES, WRITE)?;
    let queue = &mut entry.value;
    if (queue.bytes() + size).max(queue.messages.len() as u64 + 1) > queue.capacity {
        require(flags as i32 & IPC_NOWAIT == 0, Errno::AGAIN)?;
        return Err(wait(call, None));
    }
    queue.messages.push_back((kind as i64, text));
    (entry.times[0], entry.users[0]) = (now, pid);
    call.kernel.wake_ipc_waiters();
    Ok(0)
}

fn msgrcv(call: &mut Call) -> Outcome {
    let [_, address, size, wanted, flags, _] = call.args;
    let (wanted, has) = (wanted as i64, |flag: i32| flags as i32 & flag != 0);
    require(size as i64 >= 0, Errno::INVAL)?;
    // As on a Linux without checkpoints.
    require(!has(libc::MSG_COPY), Errno::NOSYS)?;
    let (now, pid) = (seconds(call), call.process().pid);
    let entry = named(call, QUEUES, READ)?;
    let mut kinds = entry.value.messages.iter().map(|&(kind, _)| kind).enumerate();
    let found = match wanted {
        0 => kinds.next(),
        1.. => kinds.find(|&(_, kind)| (kind == wanted) != has(libc::MSG_EXCEPT)),
        _ => {
            kinds.filter(|&(_, kind)| kind <= wanted.saturating_neg()).min_by_key(|&(_, kind)| kind)
        }
    };
    let Some((place, kind)) = found else {
        require(!has(IPC_NOWAIT), Errno::NOMSG)?;
        return Err(wait(call, None));
    };
    let fits = entry.value.messages[place].1.len() as u64 <= size;
    require(fits || has(libc::MSG_NOERROR), Errno::TOOBIG)?;
    let (_, mut text) = entry.value.messages.remove(place).unwrap_or_default();
    text.truncate(size as usize);
    (entry.times[1], entry.users[1]) = (now, pid);
    call.kernel.wake_ipc_waiters();
    call.write(address, &Record::of(&[kind as u64]).bytes(&text)).map(|_| text.len() as u64)
}

fn msgctl(call: &mut Call) -> Outcome {
    /// The place of `msg_qbytes` in a `struct msqid64_ds`.
    const CAPACITY_FIELD: u64 = 88;
    let (command, address) = (call.args[1] as i32, call.args[2]);
    match command {
        IPC_STAT | MSG_STAT | MSG_STAT_ANY => {
            let (entry, result) = to_show(call, QUEUES, command)?;
            let queue = &entry.value;
            let record = (entry.permissions().words(&entry.times))
                .words(&[queue.bytes(), queue.messages.len() as u64, queue.capacity])
                .ints(&entry.users.map(|pid| pid as u32));
            call.write(address, &record.pad_to(120)).map(|_| result)
        }
        IPC_SET => {
            let [capacity] = call.read_words(address.wrapping_add(CAPACITY_FIELD))?;
            require(capacity <= CAPACITY, Errno::PERM)?;
            set_permissions(call, QUEUES, address)?.value.capacity = capacity;
            Ok(0)
        }
        IPC_RMID => remove(call, QUEUES),
        IPC_INFO | MSG_INFO => {
            let queues = &call.kernel.ipc.queues;
            let all = || queues.entries.values().map(|entry| &entry.value);
            let messages = all().map(|queue| queue.messages.len() as u64).sum();
            let fields = [
                all().count() as u64,
                messages,
                MAX_MESSAGE,
                CAPACITY,
                MAX_OBJECTS as u64,
                16,
                all().map(Queue::bytes).sum(),
            ];
            let (record, highest) =
                (Record::default().ints(&fields.map(|n| n as u32)), queues.highest_index());
            call.write(address, &record.pad_to(32)).map(|_| highest)
        }
        _ => Err(call.unknown(format_args!("msgctl command {command}"), Errno::INVAL)),
    }
}
