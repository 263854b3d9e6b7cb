//! A heap's part in the kernel: one system call of its own, which costs no time by itself.

use std::any::Any;
use std::collections::BTreeMap;
use std::ops::Range;

use machine::hart::Hart;
use timing::Activity;
use unwind::Rule;

use super::preload::Library;
use crate::census::Key;
pub use crate::errno::Errno;
use crate::{A0, AddressSpace, Cost, Kernel, Pid, Thread, Tid, Wait};

pub trait Service: Send {
    /// The call's number, which Linux must not use.
    fn number(&self) -> u64;

    /// Gives none if the thread sleeps, and will call again.
    fn call(&mut self, caller: &mut Caller) -> Option<Result<u64, Errno>>;

    /// A `fork` has made this process, with a copy of its parent's memory and state.
    fn forked(&mut self, _child: &mut Caller) {}

    /// Its counters over all processes, as a JSON object.
    fn stats(&self, kernel: &Kernel) -> serde_json::Value;
}

/// What a service keeps for an address space.
trait State: Any + Send {
    fn copy(&self) -> Box<dyn State>;
}

impl<T: Any + Clone + Send> State for T {
    fn copy(&self) -> Box<dyn State> {
        Box::new(self.clone())
    }
}

/// What the kernel knows of a heap of our own in an address space.
#[derive(Default)]
pub struct HeapState {
    pub(crate) library: Library,
    /// The address of a word of 32 bits, or 0.
    pub(super) lock: u64,
    /// Each thread's counters by their address, as they stood when they were last added up.
    pub(super) counted: BTreeMap<u64, Vec<u64>>,
    /// The thread that runs on the service's hart.
    thread: Option<Tid>,
    state: Option<Box<dyn State>>,
}

impl Clone for HeapState {
    fn clone(&self) -> Self {
        Self {
            library: self.library.clone(),
            counted: self.counted.clone(),
            state: self.state.as_deref().map(State::copy),
            ..*self
        }
    }
}

/// The thread that a service is working for, and all that it may do to it.
pub struct Caller<'a> {
    pub(crate) kernel: &'a mut Kernel,
    pub(crate) hart: usize,
    pub tid: Tid,
}

impl Caller<'_> {
    fn space(&mut self) -> &mut AddressSpace {
        &mut self.kernel.memory.spaces[self.kernel.threads[&self.tid].space]
    }

    fn hart(&mut self) -> &mut Hart {
        &mut self.kernel.machine.harts[self.hart]
    }

    /// `a0` and the registers after it.
    pub fn arguments<const N: usize>(&mut self) -> [u64; N] {
        std::array::from_fn(|n| self.hart().x(A0 + n))
    }

    /// Changes what the call is made with after a sleep.
    pub fn set_argument(&mut self, n: usize, value: u64) {
        self.hart().set_x(A0 + n, value);
    }

    /// An integer register of a thread that is not running.
    pub fn saved_register(&self, number: usize) -> u64 {
        self.kernel.threads[&self.tid].registers.x[number]
    }

    /// The service's own state for this address space.
    pub fn state<T: Any + Clone + Default + Send>(&mut self) -> &mut T {
        let state: &mut dyn Any =
            &mut **self.space().heap.state.get_or_insert_with(|| Box::new(T::default()));
        state.downcast_mut().expect("a service has one type of state")
    }

    /// Names the allocator's lock, which a `fork` waits for.
    pub fn set_lock(&mut self, address: u64) {
        self.space().heap.lock = address;
    }

    /// Names so many counters of the thread, all zeros, for [`Kernel::heap_totals`].
    pub fn open_counters(&mut self, address: u64, words: usize) -> Result<u64, Errno> {
        let counted = &mut self.space().heap.counted;
        if counted.len() >= super::MAX_THREADS {
            return Err(Errno::NOMEM);
        }
        counted.insert(address, vec![0; words]);
        self.kernel.heap_counts.resize(words, 0);
        Ok(0)
    }

    /// It has no effect on the guest.
    pub fn peek(&self, address: u64, buffer: &mut [u8]) -> Option<()> {
        self.kernel.peek(self.tid, address, buffer)
    }

    pub fn write(&mut self, address: u64, bytes: &[u8]) -> Result<u64, Errno> {
        self.kernel.mm(self.tid).write(address, bytes).map(|()| 0).map_err(|_| Errno::FAULT)
    }

    pub fn advise_huge(&mut self, range: Range<u64>) -> Result<(), Errno> {
        self.kernel.mm(self.tid).advise_huge(range, true)
    }

    /// The end of the mapping that a stack pointer lies in.
    pub fn stack_end(&mut self, pointer: u64) -> u64 {
        self.space().stack_end(pointer)
    }

    /// The way on from a return address, and its function's name unless that allocates.
    pub fn unwind(&mut self, address: u64) -> (Rule, Option<String>) {
        self.space().unwind(address)
    }

    /// What the census knows the object by that the thread is allocating.
    pub fn request(&self) -> Option<Key> {
        let request = self.kernel.threads[&self.tid].calls.request.as_ref()?;
        self.kernel.watcher.census.as_ref()?.key(self.tid, request.sample?, request.asked.size())
    }

    pub fn charge(&mut self, activity: Activity, cycles: u64) {
        self.kernel.machine.enter_kernel(self.hart, |model| model.charge(activity, cycles));
    }

    /// Whether `--strace` is on.
    pub fn is_traced(&self) -> bool {
        self.kernel.strace
    }

    pub fn wake(&mut self, tid: Tid) {
        self.kernel.scheduler.wake(tid);
    }

    /// Has the thread sleep until it is woken. One that `polls` keeps its hart meanwhile.
    pub fn sleep(&mut self, polls: bool) {
        if polls {
            self.kernel.scheduler.cores[self.hart].held = Some((self.tid, self.hart().cycles()));
        }
        // Once this hart sleeps, the time moves on to one that may be a whole turn ahead.
        self.kernel.fill_harts();
        self.kernel.sleep(self.hart, Wait::default());
    }

    /// The thread of this address space that has the service's hart.
    pub fn service_thread(&mut self) -> Option<Tid> {
        self.space().heap.thread
    }

    /// Gives that hart to another thread of the process, which takes no more signals.
    pub fn adopt(&mut self, tid: Tid, name: &[u8]) -> Result<(), Errno> {
        let hart = self.kernel.service_hart.ok_or(Errno::INVAL)?;
        let pid = self.kernel.threads[&self.tid].pid;
        let thread = self.kernel.threads.get_mut(&tid);
        let thread = thread.filter(|thread| thread.pid == pid).ok_or(Errno::SRCH)?;
        (thread.ties.barred_harts, thread.name) = (!(1 << hart), name.into());
        self.kernel.set_signal_mask(tid, u64::MAX);
        self.space().heap.thread = Some(tid);
        self.wake(tid);
        Ok(())
    }
}

impl Kernel {
    pub(crate) fn is_service(&self, tid: Tid) -> bool {
        self.threads.contains_key(&tid) && self.space(tid).heap.thread == Some(tid)
    }

    /// Gives a new process a copy of its parent's service, just as that stands. With the copy of
    /// its memory, it goes on with whatever it was doing.
    pub(crate) fn copy_service(&mut self, hart: usize, child: Pid) -> Option<()> {
        let mut service = self.service.take()?;
        service.forked(&mut Caller { kernel: self, hart, tid: child });
        self.service = Some(service);
        let Thread { space, files, .. } = self.threads[&child];
        let original = self.memory.spaces[space].heap.thread.take()?;
        let Thread { name, registers, .. } = self.threads.get(&original)?;
        let running =
            self.scheduler.hart_running(original).map(|hart| self.machine.harts[hart].registers());
        let (name, registers) = (name.clone(), running.unwrap_or_else(|| registers.clone()));
        let tid = self.new_tid(u64::MAX)?;
        let thread =
            Thread::new(child, self.memory.spaces.share(space), self.files.share(files), registers);
        self.threads.insert(tid, thread);
        self.process_mut(child).family.threads.insert(tid);
        self.work().add(Cost::Thread, 1);
        self.scheduler.add(tid);
        Caller { kernel: self, hart, tid: child }.adopt(tid, &name).ok()
    }
}
