//! Sockets: making, naming and connecting them, and their options. `message` moves their data.

use std::sync::Arc;

use overlay::{self, Change};
use rustix::event::PollFlags;
use rustix::net::{self, AddressFamily, Protocol, Shutdown, SocketFlags, SocketType, sockopt};

use super::Arg::{Hex, Int};
use super::address::{Address, read_length, write_address};
use super::pipe::{CREATION_FLAGS, adopt, adopt_pair};
use super::{Call, Failure, Outcome, Syscall, done, require, syscall};
use crate::fs::flags::O_RDWR;
use crate::fs::socket::{Socket, require_plain_option};
use crate::fs::{OpenFile, Reach};
use crate::{Errno, Wait};

pub const CALLS: &[Syscall] = &[
    syscall(198, "socket", &[Int, Hex, Int], |call| {
        let (family, kind, protocol, flags) = kind(call)?;
        adopt(call, net::socket_with(family, kind, HOST_FLAGS, protocol)?, flags, Reach::outside())
    }),
    syscall(199, "socketpair", &[Int, Hex, Int, Hex], socketpair),
    syscall(200, "bind", &[Int, Hex, Int], bind),
    syscall(201, "listen", &[Int, Int], listen),
    syscall(202, "accept", &[Int, Hex, Hex], |call| accept(call, 0)),
    syscall(203, "connect", &[Int, Hex, Int], connect),
    syscall(204, "getsockname", &[Int, Hex, Hex], |call| get_address(call, false)),
    syscall(205, "getpeername", &[Int, Hex, Hex], |call| get_address(call, true)),
    syscall(208, "setsockopt", &[Int, Int, Int, Hex, Int], setsockopt),
    syscall(209, "getsockopt", &[Int, Int, Int, Hex, Hex], getsockopt),
    syscall(210, "shutdown", &[Int, Int], shutdown),
    syscall(242, "accept4", &[Int, Hex, Hex, Hex], |call| accept(call, call.args[3] as u32)),
];

const HOST_FLAGS: SocketFlags = SocketFlags::CLOEXEC.union(SocketFlags::NONBLOCK);
/// Larger than any option's value.
const MAX_OPTION: usize = 4096;

pub fn socket_of(file: &OpenFile) -> Result<Socket<'_>, Errno> {
    Ok(Socket(&file.socket().ok_or(Errno::NOTSOCK)?.fd))
}

/// The first three arguments of `socket` and `socketpair`, and the guest's `O_` flags.
fn kind(call: &mut Call) -> Outcome<(AddressFamily, SocketType, Option<Protocol>, u32)> {
    const TYPE: u32 = 0xf;
    let [family, kind, protocol, ..] = call.args.map(|arg| arg as u32);
    require(kind & !(TYPE | CREATION_FLAGS) == 0, Errno::INVAL)?;
    // The C library asks netlink's routing protocol for the host's interfaces.
    let known = matches!(
        (family as i32, protocol as i32),
        (libc::AF_UNIX | libc::AF_INET | libc::AF_INET6, _)
            | (libc::AF_NETLINK, libc::NETLINK_ROUTE)
    );
    if !known {
        let what = format_args!("socket family {family} with protocol {protocol}");
        return Err(call.unknown(what, Errno::AFNOSUPPORT));
    }
    let family = AddressFamily::from_raw(family as _);
    let protocol = protocol.try_into().ok().map(Protocol::from_raw);
    Ok((family, SocketType::from_raw(kind & TYPE), protocol, O_RDWR | kind & CREATION_FLAGS))
}

fn socketpair(call: &mut Call) -> Outcome {
    let (family, kind, protocol, flags) = kind(call)?;
    let (first, second) = net::socketpair(family, kind, HOST_FLAGS, protocol)?;
    adopt_pair(call, call.args[3], [(first, flags), (second, flags)])
}

/// What a call does when the socket is not ready: it waits as long as the socket's mode and
/// timeout allow, and then fails with `errno`.
pub fn not_ready(
    call: &mut Call,
    file: &Arc<OpenFile>,
    events: PollFlags,
    errno: Errno,
) -> Failure {
    let Some(host) = file.socket().filter(|_| file.blocks()) else { return errno.into() };
    let which =
        if events == PollFlags::OUT { sockopt::Timeout::Send } else { sockopt::Timeout::Recv };
    let timeout = sockopt::socket_timeout(&host.fd, which).ok().flatten();
    let mut wait = Wait::for_file(Arc::clone(file), events);
    wait.deadline =
        timeout.map(|time| call.deadline(time.as_nanos().try_into().unwrap_or(u64::MAX)));
    if wait.deadline.is_some_and(|end| end <= call.now()) { errno.into() } else { wait.into() }
}

/// The socket and the address in the first three arguments. Once either end of a pair has to
/// do with an address, anyone may send to it.
fn addressed(call: &mut Call, change: Change) -> Outcome<(Arc<OpenFile>, Address)> {
    let file = call.file(call.args[0])?;
    file.socket().ok_or(Errno::NOTSOCK)?.reach.widen();
    Ok((file, Address::read(call, call.args[1], call.args[2], change)?))
}

fn bind(call: &mut Call) -> Outcome {
    let (file, address) = addressed(call, Change::Create)?;
    let socket = socket_of(&file)?;
    overlay::with(|overlay| overlay.network.will_bind(&address.bytes));
    match address.entry() {
        Some(entry) => super::names::create(call, &entry, 0o777, |mode| {
            // The socket's file gets this mode.
            rustix::fs::fchmod(socket.0, mode)?;
            socket.bind(&address.bytes)
        })?,
        None => done(socket.bind(&address.bytes))?,
    };
    address.remember(call);
    note_address(socket);
    Ok(0)
}

/// Tells an overlay of the address that a socket has, which the host may have chosen.
pub fn note_address(socket: Socket) {
    overlay::with(|overlay| overlay.network.owns(&socket.address(false).unwrap_or_default()));
}

fn connect(call: &mut Call) -> Outcome {
    let (file, address) = addressed(call, Change::Read)?;
    let socket = socket_of(&file)?;
    let connected = socket.connect(&address.bytes);
    if connected.is_ok() || (connected == Err(Errno::INPROGRESS) && !file.blocks()) {
        address.note_reached(socket);
    }
    match connected {
        // Asked again once the socket is writable, the host tells how it went.
        Err(errno @ (Errno::INPROGRESS | Errno::ALREADY)) => {
            let errno = if file.blocks() { Errno::INPROGRESS } else { errno };
            Err(not_ready(call, &file, PollFlags::OUT, errno))
        }
        // A Unix listener's queue is full, and no event tells of room.
        Err(Errno::AGAIN) => Err(retry_later(not_ready(call, &file, PollFlags::OUT, Errno::AGAIN))),
        result => done(result),
    }
}

/// Turns a wait for a socket's event into one for a moment.
pub fn retry_later(failure: Failure) -> Failure {
    let Failure::Block(wait) = failure else { return failure };
    Wait { deadline: wait.deadline, ..Wait::a_moment() }.into()
}

fn listen(call: &mut Call) -> Outcome {
    let file = call.file(call.args[0])?;
    let socket = socket_of(&file)?;
    net::listen(socket.0, call.args[1] as i32)?;
    note_address(socket);
    Ok(0)
}

fn accept(call: &mut Call, flags: u32) -> Outcome {
    let [fd, pointer, length, ..] = call.args;
    require(flags & !CREATION_FLAGS == 0, Errno::INVAL)?;
    let file = call.file(fd)?;
    let socket = socket_of(&file)?;
    call.free_fd(0)?;
    // An inherited listener may be one that blocks the host.
    let is_idle = sockopt::socket_acceptconn(socket.0)? && file.poll(PollFlags::IN).is_empty();
    let (connection, peer) = match if is_idle { Err(Errno::AGAIN) } else { socket.accept() } {
        Err(Errno::AGAIN) => return Err(not_ready(call, &file, PollFlags::IN, Errno::AGAIN)),
        result => result?,
    };
    if pointer != 0 {
        write_address(call, peer, pointer, length)?;
    }
    adopt(call, connection, O_RDWR | flags, Reach::outside())
}

fn get_address(call: &mut Call, peer: bool) -> Outcome {
    let address = socket_of(&*call.file(call.args[0])?)?.address(peer)?;
    write_address(call, address, call.args[1], call.args[2])
}

fn check_option(call: &mut Call, level: i32, name: i32) -> Outcome<()> {
    require_plain_option(level, name)
        .map_err(|errno| call.unknown(format_args!("socket option {name} of level {level}"), errno))
}

fn setsockopt(call: &mut Call) -> Outcome {
    let [fd, level, name, pointer, length, _] = call.args;
    let file = call.file(fd)?;
    let socket = socket_of(&file)?;
    require(length as i32 >= 0, Errno::INVAL)?;
    check_option(call, level as i32, name as i32)?;
    let value = call.mm().read_vec(pointer, MAX_OPTION.min(length as u32 as usize))?;
    done(socket.set_option(level as i32, name as i32, &value))
}

fn getsockopt(call: &mut Call) -> Outcome {
    let [fd, level, name, pointer, length, _] = call.args;
    let (file, level, name) = (call.file(fd)?, level as i32, name as i32);
    let socket = socket_of(&file)?;
    check_option(call, level, name)?;
    let mut value = socket.option(level, name, MAX_OPTION.min(read_length(call, length)?))?;
    if (level, name) == (libc::SOL_SOCKET, libc::SO_PEERCRED) {
        swap_pid(&mut value, std::process::id() as i32, call.process().pid);
    }
    call.write(pointer, &value)?;
    call.write(length, &(value.len() as u32).to_le_bytes())
}

/// Renumbers a `struct ucred`, since to the host every guest process is the emulator.
pub fn swap_pid(credentials: &mut [u8], from: i32, to: i32) {
    if let Some(pid) = credentials.first_chunk_mut().filter(|pid| **pid == from.to_le_bytes()) {
        *pid = to.to_le_bytes();
    }
}

fn shutdown(call: &mut Call) -> Outcome {
    let file = call.file(call.args[0])?;
    let (socket, ways) = (socket_of(&file)?, [Shutdown::Read, Shutdown::Write, Shutdown::Both]);
    done(net::shutdown(socket.0, *ways.get(call.args[1] as u32 as usize).ok_or(Errno::INVAL)?))
}
