//! The standard streams, which the UART, HTIF and semihosting share.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;
use std::sync::Arc;

use engine::system::Exit;
use machine::error::Error;
use rustix::event::{PollFd, PollFlags, Timespec};

use super::Halt;

/// The longest wait for input before the caller of `run` has a say again.
pub const MAX_IDLE: Timespec = Timespec { tv_sec: 0, tv_nsec: 200_000_000 };

#[derive(Clone, Copy)]
pub enum Stream {
    Output,
    Error,
}

pub type Streams = [Option<Arc<File>>; 3];

thread_local! {
    /// What stands in for the process's streams while a board runs.
    static STREAMS: RefCell<Streams> = RefCell::default();
}

pub fn with_streams<T>(streams: &Streams, work: impl FnOnce() -> T) -> T {
    let before = STREAMS.replace(streams.clone());
    let result = work();
    STREAMS.set(before);
    result
}

pub fn input() -> Box<dyn AsFd> {
    match STREAMS.with_borrow(|streams| streams[0].clone()) {
        Some(file) => Box::new(file),
        None => Box::new(io::stdin()),
    }
}

pub fn write(stream: Stream, bytes: &[u8]) -> Result<(), Halt> {
    let written = match (STREAMS.with_borrow(|all| all[1 + stream as usize].clone()), stream) {
        (Some(mut file), _) => file.write_all(bytes),
        (None, Stream::Output) => io::stdout().write_all(bytes),
        // Flushed first, so that the two streams keep their order in one file.
        (None, Stream::Error) => io::stdout().flush().and_then(|()| io::stderr().write_all(bytes)),
    };
    written.map_err(write_failure)
}

pub fn flush() -> Result<(), Halt> {
    io::stdout().flush().map_err(write_failure)
}

/// Waits for input, and reads no more than was asked for. 0 is the end of the input.
pub fn read(buffer: &mut [u8]) -> Result<usize, Halt> {
    flush()?;
    let input = input();
    let ready = rustix::event::poll(&mut [PollFd::new(&input, PollFlags::IN)], Some(&MAX_IDLE));
    if ready == Ok(0) {
        return Err(Halt::Interrupted);
    }
    ready.and_then(|_| rustix::io::read(&input, buffer)).map_err(|errno| match errno.kind() {
        ErrorKind::Interrupted => Halt::Interrupted,
        _ => Halt::Error(Error::host("read the guest's input", errno.into())),
    })
}

pub fn has_input() -> bool {
    rustix::io::ioctl_fionread(input()).is_ok_and(|bytes| bytes > 0)
}

/// The next byte of input, if it has arrived.
pub fn poll() -> Option<u8> {
    let mut byte = [0];
    (has_input() && rustix::io::read(input(), &mut byte) == Ok(1)).then_some(byte[0])
}

fn write_failure(error: io::Error) -> Halt {
    match error.kind() {
        ErrorKind::BrokenPipe => Exit::signal(libc::SIGPIPE as u8).into(),
        _ => Halt::Error(Error::host("write the guest's output", error)),
    }
}
