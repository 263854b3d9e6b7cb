//! The kernel's part in `--heap offload`: the call that stands for polling.
//!
//! A thread that waits keeps its hart, as a polling one would, but runs no instructions. The kernel
//! sees calls in the order of simulated time, so a wait ends exactly when the other side is done,
//! however long the turns are.

use std::collections::{BTreeMap, VecDeque};

use engine::system::System;
use linux::Kernel;
use linux::heap::{Caller, Errno, MAX_THREADS, Service};
use nextgen_abi::{CALL, Protocol, operation};
use serde::{Deserialize, Serialize};

const TP: usize = 4;
/// How far before a channel the thread pointer of its thread is.
const OWNER: u64 = 64;
/// For each address space. The allocator has at most 16 requests on a channel.
const MAX_REQUESTS: usize = 16 * MAX_THREADS;

/// The work of the heap, over all processes.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Stats {
    pub allocs: u64,
    pub frees: u64,
    pub requests: u64,
    pub wait_cycles: u64,
    pub service_cycles: u64,
    pub service_instructions: u64,
}

pub struct Offload {
    pub protocol: Protocol,
    /// The last hart, unless the allocator runs inline.
    pub hart: Option<usize>,
    pub requests: u64,
}

/// The requests of one address space.
#[derive(Clone, Default)]
struct Exchange {
    channels: BTreeMap<u64, Channel>,
    /// By their channels, oldest first.
    requests: VecDeque<u64>,
}

#[derive(Clone, Default)]
struct Channel {
    served: u64,
    /// A thread, and the number of served requests that it waits for.
    waiter: Option<(i32, u64)>,
}

impl Service for Offload {
    fn number(&self) -> u64 {
        CALL as u64
    }

    fn call(&mut self, caller: &mut Caller) -> Option<Result<u64, Errno>> {
        let ([operation, first, second], tid, service) =
            (caller.arguments(), caller.tid, caller.service_thread());
        let exchange = caller.state::<Exchange>();
        match operation as usize {
            operation::START => {
                caller.set_lock(first);
                return Some(Ok(self.protocol as u64));
            }
            operation::OPEN if exchange.channels.len() < MAX_THREADS => {
                exchange.channels.insert(first, Channel::default());
                return Some(caller.open_counters(first, 2));
            }
            operation::ADOPT => return Some(caller.adopt(first as i32, b"offload").map(|()| 0)),
            operation::REQUEST | operation::AWAIT => {
                let has_room = exchange.requests.len() < MAX_REQUESTS;
                let Some(channel) = exchange.channels.get_mut(&first).filter(|_| has_room) else {
                    return Some(Err(Errno::INVAL));
                };
                let is_served = channel.served >= second;
                if !is_served {
                    channel.waiter = Some((tid, second));
                }
                if operation as usize == operation::REQUEST {
                    exchange.requests.push_back(first);
                    self.requests += 1;
                    service.into_iter().for_each(|service| caller.wake(service));
                }
                if is_served {
                    return Some(Ok(0));
                }
                caller.set_argument(0, operation::AWAIT as u64);
                caller.sleep(true);
            }
            operation::SERVE => {
                let waiter =
                    exchange.channels.get_mut(&first).and_then(|Channel { served, waiter }| {
                        *served += 1;
                        waiter.take_if(|(_, ticket)| served >= ticket)
                    });
                // Until it is adopted, it may be on an application's hart.
                let next = exchange.requests.pop_front_if(|_| service == Some(tid));
                waiter.into_iter().for_each(|(waiter, _)| caller.wake(waiter));
                if next.is_some() {
                    return next.map(Ok);
                }
                caller.set_argument(1, 0);
                caller.sleep(false);
            }
            _ => return Some(Err(Errno::INVAL)),
        }
        None
    }

    fn forked(&mut self, child: &mut Caller) {
        let channels = &mut child.state::<Exchange>().channels;
        channels.values_mut().for_each(|channel| channel.waiter = None);
        let owners = Vec::from_iter(channels.keys().map(|channel| channel.wrapping_sub(OWNER)));
        if child.service_thread().is_none() {
            return;
        }
        // Another thread may have been in the middle of a request, so no new one may inherit its channel.
        let (own, mut owner) = (child.saved_register(TP).to_le_bytes(), [0; 8]);
        for address in owners {
            if child.peek(address, &mut owner).is_some() && owner != own {
                child.write(address, &u64::MAX.to_le_bytes()).ok();
            }
        }
    }

    fn stats(&self, kernel: &Kernel) -> serde_json::Value {
        let ([allocs, frees], machine) = (kernel.heap_totals(), kernel.machine());
        let service_instructions = self.hart.map_or(0, |hart| machine.harts[hart].retired());
        let busy =
            machine.timing.as_ref().zip(self.hart).map(|(timing, hart)| timing.busy_cycles(hart));
        serde_json::json!(Stats {
            allocs,
            frees,
            requests: self.requests,
            wait_cycles: kernel.polled_cycles,
            service_cycles: busy.unwrap_or(service_instructions),
            service_instructions
        })
    }
}
