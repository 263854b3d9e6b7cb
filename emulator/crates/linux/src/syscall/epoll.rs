//! `epoll`. The host's own does the work, so edges, one-shot events and nesting are Linux's.

use std::collections::BTreeMap;
use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use rustix::buffer::spare_capacity;
use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
use rustix::event::{PollFlags, Timespec};

use super::Arg::{Hex, Int, Long};
use super::poll::Timeout;
use super::{Call, Outcome, Syscall, require, syscall};
use crate::fs::flags::{O_CLOEXEC, O_RDWR};
use crate::fs::{File, HostFile, OpenFile};
use crate::{Access, Errno, Record, USER};

pub const CALLS: &[Syscall] = &[
    syscall(20, "epoll_create1", &[Hex], epoll_create1),
    syscall(21, "epoll_ctl", &[Int, Int, Int, Hex], epoll_ctl),
    syscall(22, "epoll_pwait", &[Int, Hex, Int, Int, Hex, Long], |call| {
        let millis = u64::try_from(call.args[3] as i32).ok();
        let timeout = Timeout::after(call, millis.map(|millis| millis * 1_000_000));
        wait(call, timeout)
    }),
    syscall(441, "epoll_pwait2", &[Int, Hex, Int, Hex, Hex, Long], |call| {
        let timeout = Timeout::read(call, call.args[3])?;
        wait(call, timeout)
    }),
];

/// The size of a `struct epoll_event`.
const EVENT: usize = 16;
/// The most events that one call returns. The others stay for the next.
const MAX_EVENTS: usize = 1024;

/// By descriptor number and the open file's address, which a weak pointer keeps from reuse.
type Watched = BTreeMap<(i32, usize), Weak<OpenFile>>;

struct Epoll {
    host: HostFile,
    watched: Mutex<Watched>,
}

impl Epoll {
    fn watched(&self) -> MutexGuard<'_, Watched> {
        self.watched.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl File for Epoll {
    fn poll(&self, events: PollFlags) -> PollFlags {
        self.host.poll(events)
    }

    fn host_fd(&self) -> Option<&Arc<OwnedFd>> {
        Some(&self.host.fd)
    }

    // The host refuses loops, so this ends.
    fn is_outside(&self) -> bool {
        self.watched().values().filter_map(Weak::upgrade).any(|file| file.is_outside())
    }
}

fn epoll_create1(call: &mut Call) -> Outcome {
    let flags = call.args[0] as u32;
    require(flags & !O_CLOEXEC == 0, Errno::INVAL)?;
    let (host, fd) = (HostFile::new(epoll::create(CreateFlags::CLOEXEC)?)?, call.free_fd(0)?);
    call.install(fd, OpenFile::new(Epoll { host, watched: Mutex::default() }, O_RDWR), flags != 0)
}

fn epoll_ctl(call: &mut Call) -> Outcome {
    let [fd, operation, number, pointer, ..] = call.args;
    let operation = operation as i32;
    let [events, data] =
        if operation == libc::EPOLL_CTL_DEL { [0; 2] } else { call.read_words(pointer)? };
    let (events, data) = (EventFlags::from_bits_retain(events as u32), EventData::new_u64(data));
    let (file, target) = (call.file(fd)?, call.file(number)?);
    let source = target.host_fd_for(number as i32)?;
    let set = file.kind::<Epoll>().ok_or(Errno::INVAL)?;
    let (key, mut watched) = ((number as i32, Arc::as_ptr(&target).addr()), set.watched());
    match operation {
        libc::EPOLL_CTL_ADD => {
            epoll::add(&set.host.fd, source, data, events)?;
            watched.insert(key, Arc::downgrade(&target));
            // Files that were closed have left the host's set by themselves.
            if watched.len().is_power_of_two() {
                watched.retain(|_, file| file.strong_count() > 0);
            }
        }
        libc::EPOLL_CTL_DEL => {
            epoll::delete(&set.host.fd, source)?;
            watched.remove(&key);
        }
        libc::EPOLL_CTL_MOD => epoll::modify(&set.host.fd, source, data, events)?,
        _ => return Err(Errno::INVAL.into()),
    }
    Ok(0)
}

fn wait(call: &mut Call, timeout: Timeout) -> Outcome {
    let [fd, array, count, _, mask, mask_size] = call.args;
    call.mask_while_waiting(mask, mask_size)?;
    let count = count as i32;
    require((1..=i32::MAX / EVENT as i32).contains(&count), Errno::INVAL)?;
    require(array < USER.end, Errno::FAULT)?;
    let file = call.file(fd)?;
    let set = file.kind::<Epoll>().ok_or(Errno::INVAL)?;
    // The host tells of an edge only once, so ask for no more than we can store.
    let size = MAX_EVENTS.min(count as usize) * EVENT;
    let room = call.mm().accessible(array, size, Access::Store) / EVENT;
    require(room > 0, Errno::FAULT)?;
    let mut events = Vec::with_capacity(room);
    epoll::wait(&set.host.fd, spare_capacity(&mut events), Some(&Timespec::default()))?;
    if events.is_empty() {
        timeout.wait(call, vec![(file, PollFlags::IN)])?;
    }
    let records = events.iter().fold(Record::default(), |records, &event| {
        records.words(&[{ event.flags }.bits().into(), { event.data }.u64()])
    });
    call.write(array, &records)?;
    Ok(events.len() as u64)
}
