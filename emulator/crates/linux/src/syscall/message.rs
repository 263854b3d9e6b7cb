//! Sending and receiving on sockets, with the descriptors and credentials that messages carry.

use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::Arc;

use libc::{
    MSG_CMSG_CLOEXEC, MSG_CTRUNC, MSG_DONTWAIT, MSG_ERRQUEUE, MSG_NOSIGNAL, MSG_OOB, MSG_WAITFORONE,
};
use overlay::Change;
use rustix::event::PollFlags;
use rustix::net::{SocketType, sockopt};

use super::Arg::{Hex, In, Int, Long, Out};
use super::address::{Address, write_address};
use super::buffers::{Buffers, CHUNK, IOV_MAX};
use super::io::{broken_pipe, with_progress};
use super::socket::{not_ready, retry_later, socket_of, swap_pid};
use super::{Call, Failure, Outcome, Syscall, require, syscall};
use crate::abi::{Record, timespec, timeval};
use crate::fs::socket::{MAX_ADDRESS, RIGHTS, Received, Socket, control_messages};
use crate::wait::Restart;
use crate::{Access, Errno, OpenFile};

pub const CALLS: &[Syscall] = &[
    syscall(206, "sendto", &[Int, In, Long, Hex, Hex, Int], sendto),
    syscall(207, "recvfrom", &[Int, Out, Long, Hex, Hex, Hex], recvfrom),
    syscall(211, "sendmsg", &[Int, Hex, Hex], |call| {
        sendmsg(call, call.args[1], call.args[2] as i32)
    }),
    syscall(212, "recvmsg", &[Int, Hex, Hex], |call| {
        recvmsg(call, call.args[1], call.args[2] as i32)
    }),
    syscall(243, "recvmmsg", &[Int, Hex, Int, Hex, Hex], recvmmsg),
    syscall(269, "sendmmsg", &[Int, Hex, Int, Hex], sendmmsg),
];

/// As Linux's `net.core.optmem_max`.
const MAX_CONTROL: u64 = 128 << 10;
const CREDENTIALS: [i32; 2] = [libc::SOL_SOCKET, libc::SCM_CREDENTIALS];

/// What goes with the bytes of a message.
#[derive(Default)]
pub struct Envelope {
    address: Address,
    control: Vec<u8>,
    flags: i32,
}

fn is_stream(socket: Socket) -> bool {
    sockopt::socket_type(socket.0) == Ok(SocketType::STREAM)
}

pub fn send(
    call: &mut Call,
    file: &Arc<OpenFile>,
    buffers: &Buffers,
    Envelope { mut address, mut control, flags }: Envelope,
) -> Outcome {
    let socket = socket_of(file)?;
    let mut files = export(call, &mut control)?;
    let mut done = call.thread().restart.progress;
    loop {
        let bytes = buffers.chunk(call, done, Access::Load)?.gather(call)?;
        if done > 0 {
            files.clear();
            control.clear();
        } else if (bytes.len() as u64) < buffers.len() && !is_stream(socket) {
            return Err(if buffers.len() > CHUNK { Errno::MSGSIZE } else { Errno::FAULT }.into());
        }
        done += match socket.send(&bytes, &mut address.bytes, &mut control, flags) {
            Err(Errno::AGAIN) if flags & MSG_DONTWAIT == 0 => {
                let failure = not_ready(call, file, PollFlags::OUT, Errno::AGAIN);
                // No event tells of room at a receiver that the socket is not connected to.
                return Err(if address.bytes.is_empty() { failure } else { retry_later(failure) });
            }
            Err(Errno::PIPE) if flags & MSG_NOSIGNAL == 0 && done == 0 && is_stream(socket) => {
                return Err(broken_pipe(call));
            }
            result => result? as u64,
        };
        address.note_reached(socket);
        files.iter().for_each(|sent| call.kernel.transit.sent(sent, file));
        call.thread().restart.progress = done;
        if done >= buffers.len() {
            return Ok(done);
        }
    }
}

/// Puts the host's numbers into a guest's control messages. Returns the files that they pass.
fn export(call: &mut Call, control: &mut [u8]) -> Outcome<Vec<Arc<OpenFile>>> {
    let mut files = Vec::new();
    for (kind, data) in control_messages(control).ok_or(Errno::INVAL)? {
        if kind == CREDENTIALS {
            swap_pid(data, call.process().pid, std::process::id() as i32);
        } else if kind == RIGHTS {
            for number in data.as_chunks_mut().0 {
                let file = call.file(u32::from_le_bytes(*number).into())?;
                *number = file.host_fd().ok_or(Errno::OPNOTSUPP)?.as_raw_fd().to_le_bytes();
                files.push(file);
            }
        }
    }
    Ok(files)
}

/// The other way round: opens the descriptors that came, and gives them the guest's numbers.
fn import(call: &mut Call, socket: &OpenFile, received: &mut Received, close_on_exec: bool) {
    let mut files = std::mem::take(&mut received.files).into_iter();
    let open = |call: &mut Call, fd: OwnedFd| {
        let (file, number) = (call.kernel.transit.received(fd, socket)?, call.free_fd(0)?);
        call.install(number, file, close_on_exec)
    };
    for (kind, data) in control_messages(&mut received.control).unwrap_or_default() {
        if kind == CREDENTIALS {
            swap_pid(data, std::process::id() as i32, call.process().pid);
        } else if let [libc::SOL_SOCKET, stamp @ (29 | 35 | 63 | 64)] = kind {
            // `SCM_TIMESTAMP` and `SCM_TIMESTAMPNS`, old and new, get the guest's time of receipt.
            let layout = if matches!(stamp, 29 | 63) { timeval } else { timespec };
            let now = Record::of(&layout(call.kernel.dates.origin() + call.now()));
            data.iter_mut().zip(now.iter()).for_each(|(byte, own)| *byte = *own);
        } else if kind == RIGHTS {
            for (number, fd) in data.as_chunks_mut().0.iter_mut().zip(&mut files) {
                let opened = open(call, fd).inspect_err(|_| received.flags |= MSG_CTRUNC);
                *number = opened.map_or(-1, |fd| fd as i32).to_le_bytes();
            }
        }
    }
}

/// Fills `buffers`, and takes at most `room` bytes of control messages.
pub fn receive(
    call: &mut Call,
    file: &Arc<OpenFile>,
    buffers: &Buffers,
    room: usize,
    flags: i32,
) -> Outcome<Received> {
    let socket = socket_of(file)?;
    let wants_all = flags & (libc::MSG_WAITALL | libc::MSG_PEEK | MSG_OOB) == libc::MSG_WAITALL
        && is_stream(socket);
    loop {
        let done = call.thread().restart.progress;
        let chunk = buffers.chunk(call, done, Access::Store)?;
        let mut bytes = vec![0; chunk.len()];
        let mut received = match socket.receive(&mut bytes, room, flags) {
            Err(Errno::AGAIN) if flags & (MSG_DONTWAIT | MSG_ERRQUEUE | MSG_OOB) == 0 => {
                return Err(not_ready(call, file, PollFlags::IN, Errno::AGAIN));
            }
            result => result?,
        };
        let count = received.length;
        chunk.scatter(call, &bytes[..count.min(bytes.len())])?;
        received.length += done as usize;
        let is_full = received.length as u64 >= buffers.len();
        if !wants_all || count == 0 || is_full || !received.control.is_empty() {
            import(call, file, &mut received, flags & MSG_CMSG_CLOEXEC != 0);
            received.flags |= flags & MSG_CMSG_CLOEXEC;
            return Ok(received);
        }
        call.thread().restart.progress = received.length as u64;
    }
}

fn sendto(call: &mut Call) -> Outcome {
    let [fd, pointer, length, flags, address, size] = call.args;
    let (buffers, file) = (Buffers::single(pointer, length)?, call.file(fd)?);
    let address = Address::read(call, address, if address == 0 { 0 } else { size }, Change::Read)?;
    let envelope = Envelope { address, control: Vec::new(), flags: flags as i32 };
    with_progress(call, |call| send(call, &file, &buffers, envelope))
}

fn recvfrom(call: &mut Call) -> Outcome {
    let [fd, pointer, length, flags, address, size] = call.args;
    let (buffers, file) = (Buffers::single(pointer, length)?, call.file(fd)?);
    with_progress(call, |call| {
        let received = receive(call, &file, &buffers, 0, flags as i32)?;
        if address != 0 {
            write_address(call, received.address, address, size)?;
        }
        Ok(received.length as u64)
    })
}

/// A `struct msghdr`.
struct Header {
    address: u64,
    address_size: u64,
    buffers: Buffers,
    control: u64,
    control_size: u64,
}

impl Header {
    const ADDRESS_SIZE: u64 = 8;
    const CONTROL_SIZE: u64 = 40;
    const FLAGS: u64 = 48;
    const SIZE: u64 = 56;

    fn read(call: &mut Call, pointer: u64) -> Outcome<Self> {
        let [address, size, array, count, control, control_size, _] = call.read_words(pointer)?;
        let size = if address == 0 { 0 } else { size as i32 };
        require(size >= 0, Errno::INVAL)?;
        require(count <= IOV_MAX, Errno::MSGSIZE)?;
        let buffers = Buffers::vector(call, array, count)?;
        let address_size = MAX_ADDRESS.min(size as usize) as u64;
        Ok(Self { address, address_size, buffers, control, control_size })
    }
}

fn sendmsg(call: &mut Call, pointer: u64, flags: i32) -> Outcome {
    let (file, header) = (call.file(call.args[0])?, Header::read(call, pointer)?);
    let address = Address::read(call, header.address, header.address_size, Change::Read)?;
    require(header.control_size <= MAX_CONTROL, Errno::NOBUFS)?;
    let control = call.mm().read_vec(header.control, header.control_size as usize)?;
    let envelope = Envelope { address, control, flags };
    with_progress(call, |call| send(call, &file, &header.buffers, envelope))
}

fn recvmsg(call: &mut Call, pointer: u64, flags: i32) -> Outcome {
    let (file, header) = (call.file(call.args[0])?, Header::read(call, pointer)?);
    let room = if header.control == 0 { 0 } else { header.control_size.min(MAX_CONTROL) };
    with_progress(call, |call| {
        let received = receive(call, &file, &header.buffers, room as usize, flags)?;
        if header.address != 0 {
            write_address(call, received.address, header.address, pointer + Header::ADDRESS_SIZE)?;
        }
        call.write(header.control, &received.control)?;
        call.write_words(pointer + Header::CONTROL_SIZE, &[received.control.len() as u64])?;
        call.write(pointer + Header::FLAGS, &received.flags.to_le_bytes())?;
        Ok(received.length as u64)
    })
}

/// Waits for the first message only, and sends those after it that the socket takes at once.
fn sendmmsg(call: &mut Call) -> Outcome {
    let [fd, array, count, flags, ..] = call.args;
    socket_of(&*call.file(fd)?)?;
    let count = IOV_MAX.min((count as u32).into());
    for index in 0..count {
        let pointer = array.wrapping_add((Header::SIZE + 8) * index);
        let flags = flags as i32 | if index > 0 { MSG_DONTWAIT } else { 0 };
        let sent = match sendmsg(call, pointer, flags) {
            Err(_) if index > 0 => return Ok(index),
            outcome => outcome?,
        };
        call.write(pointer + Header::SIZE, &(sent as u32).to_le_bytes())?;
        call.thread().restart = Restart::default();
        if sent < Header::read(call, pointer)?.buffers.len() {
            return Ok(index + 1);
        }
    }
    Ok(count)
}

/// As on Linux, the timeout is looked at only after each message.
fn recvmmsg(call: &mut Call) -> Outcome {
    let [fd, array, count, flags, timeout, _] = call.args;
    let (count, flags) = (IOV_MAX.min((count as u32).into()), flags as i32);
    let nanos = (timeout != 0).then(|| call.read_timespec(timeout)).transpose()?;
    socket_of(&*call.file(fd)?)?;
    let now = call.now();
    let (began, mut done) = *call.thread().restart.batch.get_or_insert((now, 0));
    while done < count {
        let pointer = array.wrapping_add((Header::SIZE + 8) * done);
        let hurry = if done > 0 && flags & MSG_WAITFORONE != 0 { MSG_DONTWAIT } else { 0 };
        let length = match recvmsg(call, pointer, flags & !MSG_WAITFORONE | hurry) {
            Err(Failure::Block(_)) if done > 0 && call.kernel.due_handler(call.tid).is_some() => {
                break;
            }
            Err(Failure::Errno(_)) if done > 0 => break,
            outcome => outcome?,
        };
        call.write(pointer + Header::SIZE, &(length as u32).to_le_bytes())?;
        done += 1;
        call.thread().restart = Restart { batch: Some((began, done)), ..Restart::default() };
        if let Some(left) = nanos.map(|nanos| nanos.saturating_sub(now - began)) {
            call.write_words(timeout, &timespec(left))?;
            if left == 0 {
                break;
            }
        }
    }
    Ok(done)
}
