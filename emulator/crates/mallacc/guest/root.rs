// An allocator in the manner of TCMalloc: lists for each thread, before central lists of spans.

mod abi;
mod central;
mod classes;
mod gate;
mod instructions;
mod local;

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    kernel::abort(b"mallacc: the heap is corrupt\n")
}
