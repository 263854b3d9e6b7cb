// LLAMA: a malloc that lays objects out on huge pages by their predicted lifetimes.

mod gate;
mod heap;
mod lstm;
mod os;
mod predict;

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    os::corrupt()
}
