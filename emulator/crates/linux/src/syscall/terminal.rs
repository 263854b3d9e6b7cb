//! What calls on a terminal have to do with sessions and job control.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use linux_raw_sys::ioctl::*;
use rustix::event::PollFlags;
use rustix::fs::{self, Mode, OFlags};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, LocalModes, SpecialCodeIndex as Key};

use super::{Call, Failure, Outcome, require};
use crate::fs::flags::{O_ACCMODE, O_CLOEXEC, O_LARGEFILE, O_NOCTTY, to_host};
use crate::fs::{HostFile, Side, host_link, ioctl};
use crate::signal::{Action, Effect};
use crate::terminal::Terminal;
use crate::{Errno, FIRST_PID, OpenFile, Pid, SigInfo, Signal, Wait};

const HOST_FLAGS: OFlags = OFlags::NONBLOCK.union(OFlags::NOCTTY).union(OFlags::CLOEXEC);

/// Opens `/dev/tty`.
pub fn open_own(call: &mut Call, flags: u32) -> Outcome<Arc<OpenFile>> {
    let process = &call.kernel.processes[&call.kernel.threads[&call.tid].pid];
    let terminal = call.kernel.terminals.of(process).ok_or(Errno::NXIO)?;
    let path = terminal.node.as_ref().map_or("/dev/tty".into(), host_link);
    let fd = fs::open(path, to_host(flags & O_ACCMODE) | HOST_FLAGS, Mode::empty())?;
    Ok(OpenFile::new(HostFile::new(fd)?, flags | O_LARGEFILE))
}

/// A leader with no terminal gets the first that it opens. The first process does not, since it
/// would be no leader if a shell had started it.
pub fn opened(call: &mut Call, file: &OpenFile) {
    if file.terminal().is_some_and(|side| !side.is_master) && call.process().pid != FIRST_PID {
        let _ = acquire(call, file, false);
    }
}

fn parts(file: &OpenFile) -> Outcome<(Side, &OwnedFd)> {
    Ok(file.terminal().zip(file.host_fd().map(|fd| &**fd)).ok_or(Errno::NOTTY)?)
}

fn acquire(call: &mut Call, file: &OpenFile, steals: bool) -> Outcome {
    let (Side { device, is_master }, fd) = parts(file)?;
    call.kernel.notice_hangups();
    let process = call.process();
    let (session, foreground, own) =
        (process.family.session, process.family.group, process.family.terminal);
    require(process.pid == session && own.is_none_or(|own| own == device), Errno::PERM)?;
    if own.is_some() {
        return Ok(0);
    }
    let may_steal = steals && process.credentials.is_root();
    require(file.is_readable() || process.credentials.is_root(), Errno::PERM)?;
    require(may_steal || !call.kernel.terminals.all.contains_key(&device), Errno::PERM)?;
    let path = match is_master {
        true => format!("/dev/pts/{}", ioctl::number(fd, TIOCGPTN)?),
        false => host_link(fd),
    };
    let node = Some(fs::open(path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?);
    call.kernel.release_terminal(device);
    call.kernel
        .terminals
        .all
        .insert(device, Terminal { session, foreground, node, quotes_next: false });
    call.process().family.terminal = Some(device);
    Ok(0)
}

pub fn control(call: &mut Call, file: &OpenFile, request: u32, argument: u64) -> Outcome {
    let (Side { device, is_master }, fd) = parts(file)?;
    let is_own = call.process().family.terminal == Some(device);
    match request {
        TIOCSCTTY => acquire(call, file, argument == 1),
        TIOCNOTTY => require(is_own && !is_master, Errno::NOTTY).map(|()| give_up(call, device)),
        TIOCGPGRP | TIOCGSID => {
            require(is_own || is_master, Errno::NOTTY)?;
            let terminal = call.kernel.terminals.all.get(&device);
            let id = match request {
                TIOCGPGRP => terminal.map_or(0, |terminal| terminal.foreground),
                _ => terminal.ok_or(Errno::NOTTY)?.session,
            };
            call.write(argument, &id.to_le_bytes())
        }
        TIOCSPGRP => {
            wait_for_foreground(call, device, Signal::TTOU, Errno::NOTTY)?;
            let group = call.read_int(argument)?;
            require(group >= 0, Errno::INVAL)?;
            require(is_own, Errno::NOTTY)?;
            set_foreground(call, device, group)
        }
        TIOCSWINSZ => {
            let before = termios::tcgetwinsize(fd)?;
            super::ioctl::pass(call, file, request, argument)?;
            if termios::tcgetwinsize(fd)? != before {
                call.kernel.signal_foreground(device, Signal::WINCH);
            }
            Ok(0)
        }
        TIOCSIG if is_master => {
            let signal = Signal::new(argument as i32);
            let signal = signal.filter(|signal| KEYS.iter().any(|(_, key)| key == signal));
            call.kernel.signal_foreground(device, signal.ok_or(Errno::INVAL)?);
            Ok(0)
        }
        TIOCGPTPEER => {
            require(is_master, Errno::IO)?;
            let (flags, number) = (argument as u32, call.free_fd(0)?);
            let host = OpenptFlags::from_bits_retain((to_host(flags) | HOST_FLAGS).bits());
            let peer = OpenFile::new(HostFile::new(pty::ioctl_tiocgptpeer(fd, host)?)?, flags);
            if flags & O_NOCTTY == 0 {
                opened(call, &peer);
            }
            call.install(number, peer, flags & O_CLOEXEC != 0)
        }
        // As on a Linux built without it. It would type into the user's shell.
        TIOCSTI => Err(Errno::IO.into()),
        _ => Err(Errno::NOTTY.into()),
    }
}

fn give_up(call: &mut Call, device: u32) -> u64 {
    let process = call.process();
    process.family.terminal = None;
    if process.pid == process.family.session {
        call.kernel.signal_foreground(device, Signal::HUP);
        call.kernel.signal_foreground(device, Signal::CONT);
        call.kernel.release_terminal(device);
    }
    0
}

fn set_foreground(call: &mut Call, device: u32, group: Pid) -> Outcome {
    let member = call.kernel.all_processes().find(|p| p.family.group == group || p.pid == group);
    let session = member.ok_or(Errno::SRCH)?.family.session;
    let terminal = call.kernel.terminals.all.get_mut(&device).ok_or(Errno::NOTTY)?;
    require(session == terminal.session, Errno::PERM)?;
    terminal.foreground = group;
    call.kernel.terminals.has_shell |= call.kernel.terminals.own == Some(device);
    Ok(0)
}

/// Stops a job that uses its terminal from the background. `orphaned` is the error if nobody could
/// continue it.
fn wait_for_foreground(
    call: &mut Call,
    device: u32,
    signal: Signal,
    orphaned: Errno,
) -> Outcome<()> {
    let (pid, blocked) = (call.thread().pid, call.thread().signals.blocked);
    let process = &call.kernel.processes[&pid];
    let (group, effect) = (process.family.group, process.actions.effect(signal));
    let terminal =
        call.kernel.terminals.of(process).filter(|_| process.family.terminal == Some(device));
    if terminal.is_none_or(|terminal| terminal.foreground == group) {
        return Ok(());
    }
    if effect == Effect::Ignore || blocked & signal.bit() != 0 {
        return require(signal == Signal::TTOU, Errno::IO);
    }
    require(
        !call.kernel.is_orphaned(group) && (pid, effect) != (FIRST_PID, Effect::Stop),
        orphaned,
    )?;
    call.kernel.signal_group(group, signal, SigInfo::KERNEL);
    let restarts =
        call.kernel.due_handler(call.tid).is_none_or(|action| action.has(Action::RESTART));
    Err(if restarts { Failure::Restart } else { Errno::INTR.into() })
}

/// Blocks a read of `size` bytes as `VMIN` and `VTIME` ask. False if it is to return nothing.
pub fn before_read(call: &mut Call, file: &Arc<OpenFile>, size: u64) -> Outcome<bool> {
    const TENTH: u64 = 100_000_000;
    let Ok((Side { device, is_master: false }, fd)) = parts(file) else { return Ok(true) };
    wait_for_foreground(call, device, Signal::TTIN, Errno::IO)?;
    let Ok(settings) = termios::tcgetattr(fd) else { return Ok(true) };
    let [least, tenths] = [Key::VMIN, Key::VTIME].map(|key| u64::from(settings.special_codes[key]));
    // A poll waits for what is on its way into the terminal.
    let is_broken = file.poll(PollFlags::IN).intersects(PollFlags::HUP | PollFlags::ERR);
    if is_broken || !file.blocks() || settings.local_modes.contains(LocalModes::ICANON) {
        return Ok(true);
    }
    let (held, now) = (u64::from(ioctl::number(fd, FIONREAD)?), call.now());
    if held >= least.max(1).min(size) || (held == 0 && least > 0 && size >= least) {
        return Ok(true);
    }
    let last = &mut call.thread().restart.batch;
    let (since, _) = *last.insert(last.filter(|&(_, count)| count == held).unwrap_or((now, held)));
    let deadline = (least == 0 || (tenths > 0 && held > 0)).then_some(since + tenths * TENTH);
    if deadline.is_some_and(|deadline| deadline <= now) {
        return Ok(held > 0);
    }
    Err(Wait { deadline, ..Wait::a_moment() }.into())
}

/// Before a change to the terminal's settings or queues.
pub fn before_change(call: &mut Call, file: &OpenFile) -> Outcome<()> {
    let Some(Side { device, .. }) = file.terminal() else { return Ok(()) };
    wait_for_foreground(call, device, Signal::TTOU, Errno::IO)
}

pub fn before_write(call: &mut Call, file: &OpenFile) -> Outcome<()> {
    let Ok((Side { is_master: false, .. }, fd)) = parts(file) else { return Ok(()) };
    let stops =
        termios::tcgetattr(fd).is_ok_and(|own| own.local_modes.contains(LocalModes::TOSTOP));
    if stops { before_change(call, file) } else { Ok(()) }
}

const KEYS: [(Key, Signal); 3] =
    [(Key::VINTR, Signal::INT), (Key::VQUIT, Signal::QUIT), (Key::VSUSP, Signal::TSTP)];

/// Sends the signals of the keys among `bytes`, if they were written to a master.
pub fn after_write(call: &mut Call, file: &OpenFile, bytes: &[u8]) {
    let Ok((Side { device, is_master: true }, fd)) = parts(file) else { return };
    let Ok(settings) = termios::tcgetattr(fd) else { return };
    let (modes, keys) = (settings.local_modes, &settings.special_codes);
    let Some(terminal) = call.kernel.terminals.all.get_mut(&device) else { return };
    let mut signals = Vec::new();
    for &byte in bytes {
        let is_key = !std::mem::take(&mut terminal.quotes_next) && byte != 0;
        if is_key && modes & (LocalModes::ISIG | LocalModes::EXTPROC) == LocalModes::ISIG {
            signals.extend(KEYS.iter().find(|&&(key, _)| keys[key] == byte).map(|row| row.1));
        }
        terminal.quotes_next = is_key
            && byte == keys[Key::VLNEXT]
            && modes.contains(LocalModes::ICANON | LocalModes::IEXTEN);
    }
    signals.into_iter().for_each(|signal| call.kernel.signal_foreground(device, signal));
}
