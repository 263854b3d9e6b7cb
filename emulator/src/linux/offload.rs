//! The kernel's part in `--heap offload`: the service's hart, and the call that stands for polling.
//!
//! A thread that waits keeps its hart, as a polling one would, but runs no instructions. The kernel
//! sees calls in the order of simulated time, so a wait ends exactly when the other side is done,
//! however long the turns are.

use std::collections::{BTreeMap, VecDeque};

use isa_ext::offload::{Protocol, operation};

use super::Kernel;
use super::allocator::MAX_THREADS;
use super::errno::Errno;
use super::process::{Pid, Thread, Tid};
use super::wait::Wait;
use crate::options::{Heap, Options};
use crate::system::OffloadStats;

const TP: usize = 4;
const A0: usize = 10;
/// How far before a channel the thread pointer of its thread is.
const OWNER: u64 = 64;
/// For each address space. The allocator has at most 16 requests on a channel.
const MAX_REQUESTS: usize = 16 * MAX_THREADS;

pub struct Offload {
    protocol: Protocol,
    /// The last hart, unless the allocator runs inline.
    hart: Option<usize>,
    /// Without the counts that are in the channels.
    stats: OffloadStats,
}

/// The requests of one address space.
#[derive(Clone, Default)]
pub struct Exchange {
    channels: BTreeMap<u64, Channel>,
    /// By their channels, oldest first.
    requests: VecDeque<u64>,
    service: Option<Tid>,
}

#[derive(Clone, Default)]
struct Channel {
    served: u64,
    /// A thread, and the number of served requests that it waits for.
    waiter: Option<(Tid, u64)>,
}

impl Offload {
    pub fn new(options: &Options) -> Option<Self> {
        let protocol = options.offload_protocol();
        (options.heap == Heap::Offload).then(|| Self {
            protocol,
            hart: options.service_hart(),
            stats: OffloadStats::default(),
        })
    }

    /// The mask of the harts that no other thread may use.
    pub fn reserved_harts(&self) -> u64 {
        self.hart.map_or(0, |hart| 1 << hart)
    }
}

impl Kernel {
    /// Serves the call of the thread on `hart`. Gives none if the thread waits, and will call again.
    pub(super) fn offload_call(&mut self, hart: usize, tid: Tid) -> Option<Result<u64, Errno>> {
        let [operation, first, second] = [0, 1, 2].map(|n| self.machine.harts[hart].x(A0 + n));
        let Some(offload) = &mut self.offload else { return Some(Err(Errno::NOSYS)) };
        let space = &mut self.memory.spaces[self.threads[&tid].space];
        let exchange = &mut space.exchange;
        match operation as usize {
            operation::START => {
                space.allocator.lock = first;
                return Some(Ok(offload.protocol as u64));
            }
            operation::OPEN if exchange.channels.len() < MAX_THREADS => {
                exchange.channels.insert(first, Channel::default());
                return Some(self.open_counters(tid, first, 2).map(|()| 0));
            }
            operation::ADOPT => return Some(self.adopt(tid, first as Tid).map(|()| 0)),
            operation::REQUEST | operation::AWAIT => {
                let has_room = exchange.requests.len() < MAX_REQUESTS;
                let Some(channel) = exchange.channels.get_mut(&first).filter(|_| has_room) else {
                    return Some(Err(Errno::INVAL));
                };
                if operation as usize == operation::REQUEST {
                    exchange.requests.push_back(first);
                    offload.stats.requests += 1;
                    exchange.service.into_iter().for_each(|service| self.scheduler.wake(service));
                }
                if channel.served >= second {
                    return Some(Ok(0));
                }
                channel.waiter = Some((tid, second));
                self.machine.harts[hart].set_x(A0, operation::AWAIT as u64);
                self.scheduler.cores[hart].held = Some((tid, self.machine.harts[hart].cycles()));
            }
            operation::SERVE => {
                if let Some(channel) = exchange.channels.get_mut(&first) {
                    channel.served += 1;
                    let served = channel.served;
                    let waiter = channel.waiter.take_if(|(_, ticket)| served >= *ticket);
                    waiter.into_iter().for_each(|(waiter, _)| self.scheduler.wake(waiter));
                }
                // Until it is adopted, it may be on an application's hart.
                if let Some(channel) =
                    exchange.requests.pop_front_if(|_| exchange.service == Some(tid))
                {
                    return Some(Ok(channel));
                }
                self.machine.harts[hart].set_x(A0 + 1, 0);
            }
            _ => return Some(Err(Errno::INVAL)),
        }
        // Once this hart sleeps, the time moves on to one that may be a whole turn ahead.
        self.fill_harts();
        self.sleep(hart, Wait::default());
        None
    }

    fn adopt(&mut self, caller: Tid, tid: Tid) -> Result<(), Errno> {
        let (pid, space) = (self.threads[&caller].pid, self.threads[&caller].space);
        let hart = self.offload.as_ref().and_then(|offload| offload.hart).ok_or(Errno::INVAL)?;
        let thread =
            self.threads.get_mut(&tid).filter(|thread| thread.pid == pid).ok_or(Errno::SRCH)?;
        (thread.ties.barred_harts, thread.name) = (!(1 << hart), b"offload".into());
        self.set_signal_mask(tid, u64::MAX);
        self.memory.spaces[space].exchange.service = Some(tid);
        self.scheduler.wake(tid);
        Ok(())
    }

    pub(super) fn is_service(&self, tid: Tid) -> bool {
        self.threads
            .get(&tid)
            .is_some_and(|thread| self.memory.spaces[thread.space].exchange.service == Some(tid))
    }

    /// A thread is back on the hart that it has held since the cycle `since`.
    pub(super) fn end_polling(&mut self, hart: usize, since: u64) {
        let cycles = self.machine.harts[hart].cycles() - since;
        self.offload.iter_mut().for_each(|offload| offload.stats.wait_cycles += cycles);
    }

    /// Gives a new process a copy of its parent's service, just as that stands. With the copy of
    /// its memory, it goes on with whatever it was doing.
    pub(super) fn copy_service(&mut self, child: Pid) -> Option<()> {
        let Thread { space, files, .. } = self.threads[&child];
        let exchange = &mut self.memory.spaces[space].exchange;
        exchange.channels.values_mut().for_each(|channel| channel.waiter = None);
        let (original, channels) =
            (exchange.service.take()?, Vec::from_iter(exchange.channels.keys().copied()));
        // Another thread may have been in the middle of a request, so no new one may inherit its channel.
        let (own, mut owner) = (self.threads[&child].registers.x[TP].to_le_bytes(), [0; 8]);
        for address in channels.into_iter().map(|channel| channel.wrapping_sub(OWNER)) {
            if self.memory.peek(&self.machine, space, address, &mut owner).is_some() && owner != own
            {
                self.mm(child).write(address, &u64::MAX.to_le_bytes()).ok();
            }
        }
        let running =
            self.scheduler.hart_running(original).map(|hart| self.machine.harts[hart].registers());
        let registers =
            running.or(self.threads.get(&original).map(|thread| thread.registers.clone()))?;
        let tid = self.new_tid(u64::MAX)?;
        let thread =
            Thread::new(child, self.memory.spaces.share(space), self.files.share(files), registers);
        self.threads.insert(tid, thread);
        self.process_mut(child).family.threads.insert(tid);
        self.work().add(super::work::Cost::Thread, 1);
        self.scheduler.add(tid);
        self.adopt(child, tid).ok()
    }

    pub(super) fn offload_report(&self) -> Option<OffloadStats> {
        let offload = self.offload.as_ref()?;
        let [allocs, frees] = self.heap_totals();
        let mut stats = OffloadStats { allocs, frees, ..offload.stats };
        if let Some(hart) = offload.hart.map(|hart| &self.machine.harts[hart]) {
            stats.service_instructions = hart.retired();
            stats.service_cycles = self
                .machine
                .timing
                .as_ref()
                .map_or(hart.retired(), |timing| timing.busy_cycles(hart.id()));
        }
        Some(stats)
    }
}
