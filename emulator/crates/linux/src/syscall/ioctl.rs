//! `ioctl`. The requests that concern sessions are in `terminal`.

use linux_raw_sys::ioctl::*;

use super::Arg::{Hex, Int};
use super::descriptor::{owner_number, set_flags, set_owner};
use super::{Call, Outcome, Syscall, done, require, syscall, terminal};
use crate::fs::flags::{O_ASYNC, O_NONBLOCK, O_PATH};
use crate::fs::ioctl::{self, Argument};
use crate::owner::Recipient;
use crate::{Errno, OpenFile};

pub const CALLS: &[Syscall] = &[syscall(29, "ioctl", &[Int, Hex, Hex], ioctl)];

fn ioctl(call: &mut Call) -> Outcome {
    let [fd, request, address, ..] = call.args;
    let (file, request) = (call.file(fd)?, request as u32);
    require(file.flags() & O_PATH == 0, Errno::BADF)?;
    match request {
        FIOCLEX | FIONCLEX => done(call.files().set_close_on_exec(fd as i32, request == FIOCLEX)),
        FIONBIO | FIOASYNC => {
            let flag = if request == FIONBIO { O_NONBLOCK } else { O_ASYNC };
            let wanted = if call.read_int(address)? == 0 { 0 } else { flag };
            set_flags(call, &file, file.flags() & !flag | wanted)
        }
        FIOSETOWN | SIOCSPGRP | FIOGETOWN | SIOCGPGRP | SIOCGIFCONF if file.socket().is_none() => {
            Err(Errno::NOTTY.into())
        }
        FIOSETOWN | SIOCSPGRP => {
            let recipient = Recipient::from_number(call.read_int(address)?)?;
            set_owner(call, &file, recipient)
        }
        FIOGETOWN | SIOCGPGRP => call.write(address, &owner_number(call, &file).to_le_bytes()),
        SIOCGIFCONF => list_interfaces(call, &file, address),
        TIOCSCTTY | TIOCNOTTY | TIOCGPGRP | TIOCSPGRP | TIOCGSID | TIOCGPTPEER | TIOCSIG
        | TIOCSTI | TIOCSWINSZ => terminal::control(call, &file, request, address),
        // As on a file system without them. Programs that copy files try these first.
        FICLONE | FICLONERANGE | FIDEDUPERANGE | FS_IOC_FIEMAP => Err(Errno::OPNOTSUPP.into()),
        TCSETA | TCSETAW | TCSETAF | TCSETS | TCSETSW | TCSETSF | TCSETS2 | TCSETSW2 | TCSETSF2
        | TCSBRK | TCSBRKP | TIOCSBRK | TIOCCBRK | TCXONC | TCFLSH => {
            terminal::before_change(call, &file)?;
            pass(call, &file, request, address)
        }
        _ => pass(call, &file, request, address),
    }
}

pub fn pass(call: &mut Call, file: &OpenFile, request: u32, address: u64) -> Outcome {
    let Some(argument) = ioctl::argument(request) else {
        return Err(call.unknown(format_args!("ioctl request {request:#x}"), Errno::NOTTY));
    };
    let mut buffer: ioctl::Buffer = [0; _];
    if let Argument::In(size) | Argument::Both(size) = argument {
        call.mm().read(address, &mut buffer[..size])?;
    }
    ioctl::pass(file.host_fd().ok_or(Errno::NOTTY)?, request, address, &mut buffer)?;
    match argument {
        Argument::Out(size) | Argument::Both(size) => call.write(address, &buffer[..size]),
        _ => Ok(0),
    }
}

/// With no buffer, it only measures.
fn list_interfaces(call: &mut Call, socket: &OpenFile, address: u64) -> Outcome {
    let [room, buffer] = call.read_words(address)?;
    let mut list = ioctl::interfaces(socket.host_fd().ok_or(Errno::NOTTY)?)?;
    while buffer != 0 && list.as_flattened().len() > (room as i32).max(0) as usize {
        list.pop();
    }
    call.write_if_asked(buffer, list.as_flattened())?;
    call.write(address, &(list.as_flattened().len() as u32).to_le_bytes())
}
