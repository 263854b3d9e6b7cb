//! The service thread.

use core::sync::atomic::Ordering::AcqRel;

use nextgen_abi::operation::{ADOPT, SERVE};
use nextgen_abi::{METADATA, METADATA_BYTES};

use crate::channel::{BATCH, Batch, Channel, RING, ask};
use crate::os;
use crate::slabs::Slabs;

/// At the end of the metadata.
pub const STACK_BYTES: usize = 1 << 20;

/// # Safety
///
/// The metadata is mapped, and this is called once.
pub unsafe fn start() -> Option<()> {
    // SAFETY: the caller's.
    let thread = unsafe { os::spawn((METADATA + METADATA_BYTES) as usize, serve) }?;
    (os::offload(ADOPT, thread, 0) == 0).then_some(())
}

extern "C" fn serve() -> ! {
    let mut address = 0;
    loop {
        address = os::offload(SERVE, address, 0) as usize;
        // SAFETY: the call gives only channels that were opened, and this thread alone has the slabs.
        unsafe { answer(&*core::ptr::with_exposed_provenance(address), Slabs::get()) };
    }
}

fn answer(channel: &Channel, slabs: &mut Slabs) {
    let message = &channel.ring[channel.served.0.replace(channel.served.0.get() + 1) % RING];
    let (head, argument) = (message.head.swap(0, AcqRel), message.argument.get());
    let frees = message.objects.iter().take(head as usize % 256);
    frees.for_each(|object| slabs.free(object.get()));
    match head >> 8 {
        ask::NOTHING => {}
        ask::FILL => fill(channel.magazine(argument), argument as usize / 2, slabs),
        question => _ = channel.answer.0.swap(decide(question, argument, slabs), AcqRel),
    }
}

#[inline(always)]
pub fn decide(question: u32, argument: u32, slabs: &mut Slabs) -> u32 {
    match question {
        ask::ALLOC => slabs.alloc(argument as usize),
        ask::SIZE => slabs.size_of(argument) as u32,
        _ => {
            slabs.free(argument);
            0
        }
    }
}

/// The thread takes them from the end, so the first goes there.
fn fill(magazine: &Batch, class: usize, slabs: &mut Slabs) {
    for place in magazine.objects.iter().rev() {
        place.set(slabs.alloc_small(class));
    }
    magazine.head.swap(BATCH as u32, AcqRel);
}
