// NextGen-Malloc: a malloc whose metadata belongs to a service thread on a hart of its own.

mod channel;
mod classes;
mod gate;
mod os;
mod service;
mod slabs;

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    kernel::abort(b"offload: the heap is corrupt\n")
}
