//! The socket to gdb. It listens on loopback only, since a debugger can do all that the guest can.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsFd;

use machine::error::Error;
use rustix::event::{PollFd, PollFlags, Timespec};

use super::packet::PACKET_BYTES;

const CTRL_C: u8 = 3;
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
        let stream = BufReader::new(stream);
        Ok(Some(Connection { stream, partial: None, sent: Vec::new(), acknowledges: true }))
    }
}

pub enum Message {
    Packet(Vec<u8>),
    Interrupt,
    Malformed(&'static str),
}

pub struct Connection {
    stream: BufReader<TcpStream>,
    /// What has come of a packet, after its `$`.
    partial: Option<Vec<u8>>,
    /// The last packet, which gdb may ask for again.
    sent: Vec<u8>,
    pub acknowledges: bool,
}

fn checksum(body: &[u8]) -> String {
    format!("{:02x}", body.iter().fold(0, |sum: u8, &byte| sum.wrapping_add(byte)))
}

impl Connection {
    /// The next message, if it is there or, with `wait`, comes soon.
    pub fn receive(&mut self, wait: bool) -> io::Result<Option<Message>> {
        while !self.stream.buffer().is_empty() || is_readable(self.stream.get_ref(), wait) {
            let byte = *self.stream.fill_buf()?.first().ok_or(ErrorKind::UnexpectedEof)?;
            self.stream.consume(1);
            if let Some(message) = self.take(byte)? {
                return Ok(Some(message));
            }
        }
        Ok(None)
    }

    fn take(&mut self, byte: u8) -> io::Result<Option<Message>> {
        let Some(partial) = &mut self.partial else {
            match byte {
                b'$' => self.partial = Some(Vec::new()),
                b'+' => {}
                b'-' => self.stream.get_mut().write_all(&self.sent)?,
                CTRL_C => return Ok(Some(Message::Interrupt)),
                _ => return Ok(Some(Message::Malformed("it does not start with $"))),
            }
            return Ok(None);
        };
        partial.push(byte);
        let message = match &partial[..] {
            [body @ .., b'#', high, low] => {
                if checksum(body).as_bytes().eq_ignore_ascii_case(&[*high, *low]) {
                    Message::Packet(body.into())
                } else {
                    Message::Malformed("its checksum is wrong")
                }
            }
            _ if partial.len() >= PACKET_BYTES => Message::Malformed("it is oversized"),
            _ => return Ok(None),
        };
        self.partial = None;
        if self.acknowledges {
            self.stream.get_mut().write_all(b"+")?;
        }
        Ok(Some(message))
    }

    pub fn send(&mut self, body: &[u8]) -> io::Result<()> {
        self.sent = [b"$", body, b"#", checksum(body).as_bytes()].concat();
        self.stream.get_mut().write_all(&self.sent)
    }
}

fn is_readable(socket: &impl AsFd, wait: bool) -> bool {
    let timeout = if wait { PATIENCE } else { Timespec::default() };
    rustix::event::poll(&mut [PollFd::new(socket, PollFlags::IN)], Some(&timeout)) == Ok(1)
}
