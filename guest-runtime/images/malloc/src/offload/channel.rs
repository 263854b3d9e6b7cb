//! One thread's way to the service. Each line of it is written by one side at a time, and passes to
//! the other with an atomic swap of its first word, as the paper's flags do.

use core::cell::Cell;
use core::sync::atomic::{AtomicU32, Ordering::*};

use nextgen_abi::operation::{OPEN, REQUEST};

use crate::classes::EVEN;
use crate::slabs::SLAB;
use crate::threads::Threads;
use crate::{kernel, os};

pub const RING: usize = 16;
/// Frees in a message, and objects in a magazine.
pub const BATCH: usize = 30;

/// What a message asks for, after its frees.
pub mod ask {
    pub const NOTHING: u32 = 0;
    pub const ALLOC: u32 = 1;
    pub const SIZE: u32 = 2;
    /// Fill the magazine of this number.
    pub const FILL: u32 = 3;
    pub const FREE: u32 = 4;
}

/// Two lines. In a message, `head` is the number of frees, and the question times 256. In a magazine
/// it is the number of objects.
#[repr(C, align(64))]
pub struct Batch {
    pub head: AtomicU32,
    pub argument: Cell<u32>,
    pub objects: [Cell<u32>; BATCH],
}

#[repr(C, align(64))]
pub struct Line<T>(pub T);

/// A class takes objects from one magazine while the service fills the other.
struct Stock {
    left: Cell<u32>,
    side: Cell<u32>,
    /// The request that fills the other, or 0 before the first.
    ticket: Cell<usize>,
}

/// All zeros is a new one.
#[repr(C)]
pub struct Channel {
    /// The emulator reads these two.
    pub allocs: Cell<u64>,
    pub frees: Cell<u64>,
    sent: Cell<usize>,
    /// The frees in the message that is being written.
    pending: Cell<usize>,
    stocks: [Stock; EVEN],
    pub ring: [Batch; RING],
    magazines: [Batch; 2 * EVEN],
    pub answer: Line<AtomicU32>,
    /// The service's own.
    pub served: Line<Cell<usize>>,
}

static CHANNELS: Threads<Channel> = Threads::new();

impl Channel {
    /// The calling thread's.
    #[inline(always)]
    pub fn own() -> &'static Self {
        let open = |new: &Self| {
            if os::offload(OPEN, new.address(), 0) != 0 {
                kernel::abort(b"offload: no room for a thread's channel\n");
            }
        };
        // SAFETY: zeros are a new channel.
        unsafe { CHANNELS.own(open) }
    }

    #[inline(always)]
    pub fn magazine(&self, number: u32) -> &Batch {
        &self.magazines[number as usize % (2 * EVEN)]
    }

    fn address(&self) -> usize {
        core::ptr::from_ref(self).expose_provenance()
    }

    /// Sends the pending frees and a question. Waits for the request `ticket`, and for room in the ring.
    fn send(&self, question: u32, argument: u32, ticket: usize) {
        let (sent, message) = (self.sent.get() + 1, &self.ring[self.sent.get() % RING]);
        message.argument.set(argument);
        message.head.swap(question << 8 | self.pending.take() as u32, AcqRel);
        self.sent.set(sent);
        os::offload(REQUEST, self.address(), ticket.max((sent + 1).saturating_sub(RING)));
    }

    /// One whole handshake.
    #[inline(never)]
    pub fn ask(&self, question: u32, argument: u32) -> u32 {
        self.send(question, argument, self.sent.get() + 1);
        self.answer.0.swap(0, AcqRel)
    }

    /// Adds to the pending frees, and tells whether they are due. An object at the start of a slab
    /// may be a large one, whose memory should not wait.
    #[inline(always)]
    pub fn add_free(&self, object: u32) -> bool {
        let pending = self.pending.replace(self.pending.get() + 1);
        if let Some(place) = self.ring[self.sent.get() % RING].objects.get(pending) {
            place.set(object);
        }
        pending + 1 == BATCH || (object as usize).is_multiple_of(SLAB)
    }

    #[inline(never)]
    pub fn flush(&self) {
        self.send(ask::NOTHING, 0, 0);
    }

    /// An object that was fetched ahead, or 0 if the heap is full.
    #[inline(always)]
    pub fn take(&self, class: usize) -> u32 {
        let stock = &self.stocks[class % EVEN];
        if stock.left.get() == 0 {
            self.swap_magazines(class);
        }
        let Some(left) = stock.left.get().checked_sub(1) else { return 0 };
        stock.left.set(left);
        self.magazine(2 * class as u32 + stock.side.get())
            .objects
            .get(left as usize)
            .map_or(0, Cell::get)
    }

    #[inline(never)]
    fn swap_magazines(&self, class: usize) {
        let stock = &self.stocks[class % EVEN];
        let empty = 2 * class as u32 + stock.side.replace(stock.side.get() ^ 1);
        if stock.ticket.get() == 0 {
            self.send(ask::FILL, empty ^ 1, 0);
            stock.ticket.set(self.sent.get());
        }
        self.send(ask::FILL, empty, stock.ticket.replace(self.sent.get() + 1));
        stock.left.set(self.magazine(empty ^ 1).head.swap(0, AcqRel));
    }
}
