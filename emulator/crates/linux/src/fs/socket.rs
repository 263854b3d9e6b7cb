//! The host's socket calls, on plain bytes. Addresses, options and control messages are laid out
//! alike on every 64-bit Linux that we run on, so they need no translation.

#![allow(unsafe_code)]

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use crate::errno::{self, Errno};

const _: () = assert!(libc::SOL_SOCKET == 1 && libc::SOCK_STREAM == 1 && libc::SO_PEERCRED == 17);

/// The size of a `struct sockaddr_storage`.
pub const MAX_ADDRESS: usize = 128;
/// The size of a `struct cmsghdr`.
const HEADER: usize = 16;
/// The level and type of the control message that carries descriptors.
pub const RIGHTS: [i32; 2] = [libc::SOL_SOCKET, libc::SCM_RIGHTS];

fn check(result: isize) -> Result<usize, Errno> {
    usize::try_from(result).map_err(|_| errno::last())
}

/// Refuses the options that hold a pointer or a descriptor, which would be the emulator's.
pub fn require_plain_option(level: i32, name: i32) -> Result<(), Errno> {
    let is_plain = match level {
        libc::SOL_SOCKET => {
            matches!(name, 1..=21 | 25 | 29..=31 | 34..=36 | 38..=43 | 46 | 47 | 49 | 56 | 57 | 59 | 63..=67)
        }
        libc::IPPROTO_IP => matches!(name, 1..=8 | 10..=15 | 19..=24 | 32..=40 | 42..=47 | 49..=51),
        libc::IPPROTO_IPV6 => matches!(name, 7 | 16..=29 | 42..=47 | 49..=62 | 66 | 67 | 72..=78),
        libc::IPPROTO_TCP => matches!(name, 1..=14 | 16..=18 | 23 | 25 | 30 | 33 | 34 | 36),
        libc::IPPROTO_ICMPV6 | libc::SOL_RAW => name == 1,
        libc::SOL_NETLINK => matches!(name, 1..=5 | 8..=12),
        libc::IPPROTO_UDP | libc::IPPROTO_UDPLITE => matches!(name, 1 | 10 | 11 | 103 | 104),
        _ => false,
    };
    if is_plain { Ok(()) } else { Err(Errno::NOPROTOOPT) }
}

/// Cuts a control buffer into each message's level, type and data. None if a length is wrong.
pub fn control_messages(mut buffer: &mut [u8]) -> Option<Vec<([i32; 2], &mut [u8])>> {
    let mut messages = Vec::new();
    while let Some(header) = buffer.first_chunk::<HEADER>() {
        let header = u128::from_le_bytes(*header);
        let (length, kind) = (header as usize, [(header >> 64) as i32, (header >> 96) as i32]);
        if !(HEADER..=buffer.len()).contains(&length) {
            return None;
        }
        let message;
        (message, buffer) = buffer.split_at_mut(length.next_multiple_of(8).min(buffer.len()));
        messages.push((kind, &mut message[HEADER..length]));
    }
    Some(messages)
}

pub struct Received {
    /// It exceeds the buffer if `MSG_TRUNC` asked for a datagram's whole length.
    pub length: usize,
    pub address: Vec<u8>,
    pub control: Vec<u8>,
    pub flags: i32,
    /// The descriptors that `control` now names, in order.
    pub files: Vec<OwnedFd>,
}

/// Any descriptor: the host refuses one that is no socket.
#[derive(Clone, Copy)]
pub struct Socket<'a>(pub &'a OwnedFd);

fn header(address: &mut [u8], data: &mut libc::iovec, control: &mut [u8]) -> libc::msghdr {
    // SAFETY: a `msghdr` holds only numbers and pointers, which may be null.
    let mut header: libc::msghdr = unsafe { std::mem::zeroed() };
    if !address.is_empty() {
        (header.msg_name, header.msg_namelen) = (address.as_mut_ptr().cast(), address.len() as _);
    }
    (header.msg_iov, header.msg_iovlen) = (data, 1);
    (header.msg_control, header.msg_controllen) = (control.as_mut_ptr().cast(), control.len() as _);
    header
}

impl Socket<'_> {
    pub fn bind(self, address: &[u8]) -> Result<(), Errno> {
        let (fd, length) = (self.0.as_raw_fd(), address.len() as _);
        // SAFETY: the host reads `length` bytes of `address`.
        check(unsafe { libc::bind(fd, address.as_ptr().cast(), length) } as _).map(drop)
    }

    pub fn connect(self, address: &[u8]) -> Result<(), Errno> {
        let (fd, length) = (self.0.as_raw_fd(), address.len() as _);
        // SAFETY: the host reads `length` bytes of `address`.
        check(unsafe { libc::connect(fd, address.as_ptr().cast(), length) } as _).map(drop)
    }

    /// The new connection, which does not block, and its peer's address.
    pub fn accept(self) -> Result<(OwnedFd, Vec<u8>), Errno> {
        let (mut address, mut length) = (vec![0; MAX_ADDRESS], MAX_ADDRESS as _);
        let (fd, flags) = (self.0.as_raw_fd(), libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK);
        // SAFETY: the host writes at most `length` bytes to `address`.
        let new = unsafe { libc::accept4(fd, address.as_mut_ptr().cast(), &mut length, flags) };
        check(new as _)?;
        address.truncate(length as usize);
        // SAFETY: the descriptor is new, so nothing else owns it.
        Ok((unsafe { OwnedFd::from_raw_fd(new) }, address))
    }

    /// Its own address, or its peer's.
    pub fn address(self, peer: bool) -> Result<Vec<u8>, Errno> {
        let (mut address, mut length) = (vec![0; MAX_ADDRESS], MAX_ADDRESS as _);
        let get = if peer { libc::getpeername } else { libc::getsockname };
        // SAFETY: the host writes at most `length` bytes to `address`.
        check(unsafe { get(self.0.as_raw_fd(), address.as_mut_ptr().cast(), &mut length) } as _)?;
        address.truncate(length as usize);
        Ok(address)
    }

    /// An option's value, cut to `size` bytes.
    pub fn option(self, level: i32, name: i32, size: usize) -> Result<Vec<u8>, Errno> {
        require_plain_option(level, name)?;
        let (fd, mut value, mut length) = (self.0.as_raw_fd(), vec![0; size], size as _);
        let pointer = value.as_mut_ptr().cast();
        // SAFETY: for a plain option the host writes at most `length` bytes to `value`.
        check(unsafe { libc::getsockopt(fd, level, name, pointer, &mut length) } as _)?;
        value.truncate(length as usize);
        Ok(value)
    }

    pub fn set_option(self, level: i32, name: i32, value: &[u8]) -> Result<(), Errno> {
        require_plain_option(level, name)?;
        let (fd, length) = (self.0.as_raw_fd(), value.len() as _);
        // SAFETY: for a plain option the host reads just `length` bytes of `value`.
        check(unsafe { libc::setsockopt(fd, level, name, value.as_ptr().cast(), length) } as _)
            .map(drop)
    }

    /// Any descriptors in `control` are the host's.
    pub fn send(
        self,
        bytes: &[u8],
        address: &mut [u8],
        control: &mut [u8],
        flags: i32,
    ) -> Result<usize, Errno> {
        let mut data = libc::iovec { iov_base: bytes.as_ptr() as *mut _, iov_len: bytes.len() };
        let header = header(address, &mut data, control);
        let flags = flags & !libc::MSG_ZEROCOPY | libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL;
        // SAFETY: the header describes three live slices, which the host reads before it returns.
        check(unsafe { libc::sendmsg(self.0.as_raw_fd(), &header, flags) })
    }

    /// `room` is the most bytes of control messages to take.
    pub fn receive(self, buffer: &mut [u8], room: usize, flags: i32) -> Result<Received, Errno> {
        let (mut address, mut control) = (vec![0; MAX_ADDRESS], vec![0; room]);
        let mut data = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
        let mut header = header(&mut address, &mut data, &mut control);
        let flags = flags | libc::MSG_DONTWAIT | libc::MSG_CMSG_CLOEXEC;
        // SAFETY: the header describes three live slices, and the host writes only within them.
        let length = check(unsafe { libc::recvmsg(self.0.as_raw_fd(), &mut header, flags) })?;
        address.truncate(header.msg_namelen as _);
        control.truncate(header.msg_controllen as _);
        let messages = control_messages(&mut control).unwrap_or_default();
        let files = (messages.iter().filter(|(kind, _)| *kind == RIGHTS))
            .flat_map(|(_, data)| data.as_chunks().0)
            // SAFETY: the host has just opened each of these for us.
            .map(|&fd| unsafe { OwnedFd::from_raw_fd(i32::from_le_bytes(fd)) })
            .collect();
        let flags = header.msg_flags & !libc::MSG_CMSG_CLOEXEC;
        Ok(Received { length, address, control, flags, files })
    }
}
