//! The `ioctl` requests that go to the host. x86-64 and aarch64 number them, and lay out their
//! structures, as riscv64 does.

#![allow(unsafe_code)]

use std::os::fd::{AsRawFd, OwnedFd};

use linux_raw_sys::ioctl::*;

use crate::errno::{self, Errno};

const _: () = assert!(libc::TCGETS == 0x5401, "this host has a `struct termios` of its own");

/// What the third argument is.
#[derive(Clone, Copy)]
pub enum Argument {
    Value,
    /// A pointer to this many bytes for the host to read.
    In(usize),
    /// A pointer to this many bytes for the host to fill.
    Out(usize),
    Both(usize),
}

/// The sizes of the kernel's structures.
const TERMIO: usize = 18;
const TERMIOS: usize = 36;
const TERMIOS2: usize = 44;
const IFREQ: usize = 40;

/// Room for the largest of them.
pub type Buffer = [u8; TERMIOS2];

/// The argument of a request whose structure holds no pointer and names no process.
pub fn argument(request: u32) -> Option<Argument> {
    Some(match request {
        TCGETA => Argument::Out(TERMIO),
        TCSETA | TCSETAW | TCSETAF => Argument::In(TERMIO),
        TCGETS => Argument::Out(TERMIOS),
        TCSETS | TCSETSW | TCSETSF => Argument::In(TERMIOS),
        TCGETS2 => Argument::Out(TERMIOS2),
        TCSETS2 | TCSETSW2 | TCSETSF2 => Argument::In(TERMIOS2),
        TCSBRK | TCSBRKP | TIOCSBRK | TIOCCBRK | TCXONC | TCFLSH | TIOCEXCL | TIOCNXCL => {
            Argument::Value
        }
        TIOCGWINSZ | FIOQSIZE | BLKGETSIZE64 => Argument::Out(8),
        TIOCSWINSZ => Argument::In(8),
        FIONREAD | TIOCOUTQ | TIOCGPTN | TIOCGPKT | TIOCGPTLCK | TIOCGEXCL | TIOCGETD
        | TIOCGDEV | TIOCMGET | TIOCGSOFTCAR | SIOCATMARK | FIGETBSZ | FS_IOC_GETFLAGS
        | FS_IOC_GETVERSION | BLKSSZGET => Argument::Out(4),
        TIOCSPTLCK | TIOCPKT | TIOCMSET | TIOCMBIS | TIOCMBIC | TIOCSSOFTCAR => Argument::In(4),
        FS_IOC_FSGETXATTR => Argument::Out(28),
        SIOCGIFNAME | SIOCGIFINDEX | SIOCGIFFLAGS | SIOCGIFADDR | SIOCGIFDSTADDR
        | SIOCGIFBRDADDR | SIOCGIFNETMASK | SIOCGIFMETRIC | SIOCGIFMTU | SIOCGIFHWADDR
        | SIOCGIFTXQLEN | SIOCGIFMAP => Argument::Both(IFREQ),
        _ => return None,
    })
}

/// Makes a request that has an [`argument`]. `value` is for one that takes a number.
pub fn pass(fd: &OwnedFd, request: u32, value: u64, buffer: &mut Buffer) -> Result<(), Errno> {
    let value = match argument(request).ok_or(Errno::NOTTY)? {
        // These take a small number. Cut down, it cannot be an address of ours.
        Argument::Value => value.min(255) as usize,
        _ => buffer.as_mut_ptr().expose_provenance(),
    };
    // SAFETY: each such request takes a number, or touches no more than `buffer` holds.
    let result = unsafe { libc::ioctl(fd.as_raw_fd(), request as _, value) };
    if result < 0 { Err(errno::last()) } else { Ok(()) }
}

/// The answer to a request that gives an `int`.
pub fn number(fd: &OwnedFd, request: u32) -> Result<u32, Errno> {
    let mut buffer = [0; _];
    pass(fd, request, 0, &mut buffer)?;
    Ok(u32::from_le_bytes(buffer.as_chunks().0[0]))
}

/// `SIOCGIFCONF`: a `struct ifreq` for each of the host's IPv4 addresses.
pub fn interfaces(socket: &OwnedFd) -> Result<Vec<[u8; IFREQ]>, Errno> {
    const MAX_ADDRESSES: usize = 4096;
    let mut list = vec![[0; IFREQ]; MAX_ADDRESSES];
    let mut header = [size_of_val(&list[..]), list.as_mut_ptr().expose_provenance()];
    // SAFETY: `header` is a `struct ifconf` that describes `list`, and the host writes only to those.
    if unsafe { libc::ioctl(socket.as_raw_fd(), SIOCGIFCONF as _, header.as_mut_ptr()) } < 0 {
        return Err(errno::last());
    }
    list.truncate(header[0] / IFREQ);
    Ok(list)
}
