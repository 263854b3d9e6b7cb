//! The host's standard streams, which the UART, HTIF and semihosting share.

use std::io::{self, ErrorKind, Write};

use rustix::event::{PollFd, PollFlags, Timespec};

use super::Halt;
use crate::error::Error;
use crate::system::Exit;

/// The longest wait for input before the caller of `run` has a say again.
pub const MAX_IDLE: Timespec = Timespec { tv_sec: 0, tv_nsec: 200_000_000 };

#[derive(Clone, Copy)]
pub enum Stream {
    Output,
    Error,
}

pub fn write(stream: Stream, bytes: &[u8]) -> Result<(), Halt> {
    match stream {
        Stream::Output => io::stdout().write_all(bytes).map_err(write_failure),
        // Flushed first, so that the two streams keep their order in one file.
        Stream::Error => {
            flush().and_then(|()| io::stderr().write_all(bytes).map_err(write_failure))
        }
    }
}

pub fn flush() -> Result<(), Halt> {
    io::stdout().flush().map_err(write_failure)
}

/// Waits for input, and reads no more than was asked for. 0 is the end of the input.
pub fn read(buffer: &mut [u8]) -> Result<usize, Halt> {
    flush()?;
    let input = io::stdin();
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
    rustix::io::ioctl_fionread(io::stdin()).is_ok_and(|bytes| bytes > 0)
}

/// The next byte of input, if it has arrived.
pub fn poll() -> Option<u8> {
    let mut byte = [0];
    (has_input() && rustix::io::read(io::stdin(), &mut byte) == Ok(1)).then_some(byte[0])
}

fn write_failure(error: io::Error) -> Halt {
    match error.kind() {
        ErrorKind::BrokenPipe => Exit::signal(libc::SIGPIPE as u8).into(),
        _ => Halt::Error(Error::host("write the guest's output", error)),
    }
}
