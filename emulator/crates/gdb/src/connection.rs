//! The socket to gdb. It listens on loopback only, since a debugger can do all that the guest can.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsFd;

use machine::error::Error;
use rustix::event::{PollFd, PollFlags, Timespec};

/// The longest wait before the caller has a say again.
const PATIENCE: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };

pub struct Listener {
    socket: TcpListener,
    pub address: SocketAddr,
}

impl Listener {
    /// Port 0 picks a free one.
    pub fn bind(port: u16) -> Result<Self, Error> {
        TcpListener::bind((Ipv4Addr::LOCALHOST, port))
            .and_then(|socket| Ok(Self { address: socket.local_addr()?, socket }))
            .map_err(|error| Error::host(format!("listen for gdb on port {port}"), error))
    }

    /// Waits for one debugger, or until `cancelled`.
    pub(super) fn accept(self, cancelled: &dyn Fn() -> bool) -> io::Result<Option<Connection>> {
        while !is_readable(&self.socket, true) {
            if cancelled() {
                return Ok(None);
            }
        }
        let (stream, _) = self.socket.accept()?;
        stream.set_nodelay(true)?;
        Ok(Some(Connection { input: BufReader::new(stream), output: Vec::new() }))
    }
}

pub struct Connection {
    input: BufReader<TcpStream>,
    output: Vec<u8>,
}

impl Connection {
    /// The next byte, if it is there or, with `wait`, comes soon.
    pub fn receive(&mut self, wait: bool) -> io::Result<Option<u8>> {
        // gdbstub does not flush the acknowledgement of a packet that has no reply yet.
        gdbstub::conn::Connection::flush(self)?;
        if self.input.buffer().is_empty() && !is_readable(self.input.get_ref(), wait) {
            return Ok(None);
        }
        let byte = *self.input.fill_buf()?.first().ok_or(ErrorKind::UnexpectedEof)?;
        self.input.consume(1);
        Ok(Some(byte))
    }
}

impl gdbstub::conn::Connection for Connection {
    type Error = io::Error;

    fn write(&mut self, byte: u8) -> io::Result<()> {
        self.output.push(byte);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Write::write_all(self.input.get_mut(), &std::mem::take(&mut self.output))
    }
}

fn is_readable(socket: &impl AsFd, wait: bool) -> bool {
    let timeout = if wait { PATIENCE } else { Timespec::default() };
    rustix::event::poll(&mut [PollFd::new(socket, PollFlags::IN)], Some(&timeout)) == Ok(1)
}
