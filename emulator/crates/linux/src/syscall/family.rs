//! Waiting for children, what they used, and process groups and sessions.

use linux_raw_sys::general::{
    __WALL, __WCLONE, __WNOTHREAD, WCONTINUED, WEXITED, WNOHANG, WNOWAIT, WSTOPPED,
};

use super::Arg::{Hex, Int};
use super::{Call, Failure, Outcome, Syscall, require, syscall};
use crate::abi::{Record, ticks};
use crate::family::Change;
use crate::usage::Usage;
use crate::{Errno, Pid, Process, Signal, Wait};

pub const CALLS: &[Syscall] = &[
    syscall(95, "waitid", &[Int, Int, Hex, Hex, Hex], waitid),
    syscall(153, "times", &[Hex], times),
    syscall(154, "setpgid", &[Int, Int], setpgid),
    syscall(155, "getpgid", &[Int], |call| Ok(named(call, call.args[0])?.family.group as u64)),
    syscall(156, "getsid", &[Int], |call| Ok(named(call, call.args[0])?.family.session as u64)),
    syscall(157, "setsid", &[], setsid),
    syscall(165, "getrusage", &[Int, Hex], getrusage),
    syscall(260, "wait4", &[Int, Hex, Hex, Hex], wait4),
];

const COMMON_OPTIONS: u32 = WNOHANG | WSTOPPED | WCONTINUED | __WNOTHREAD | __WALL | __WCLONE;

/// The children that a wait is for.
#[derive(Clone, Copy)]
enum Children {
    All,
    One(Pid),
    /// 0 is the caller's group.
    Group(Pid),
}

/// Takes the news of one child, or blocks. None is the answer to `WNOHANG`.
fn wait(call: &mut Call, which: Children, options: u32) -> Outcome<Option<(Pid, Change, Usage)>> {
    let (parent, own_group) = (call.process().pid, call.process().family.group);
    let kernel = &*call.kernel;
    let range = if let Children::One(pid) = which { pid..=pid } else { 0..=Pid::MAX };
    let offspring = kernel.processes[&parent].family.offspring.range(range);
    let all =
        offspring.map(|pid| kernel.zombies.get(pid).unwrap_or_else(|| &kernel.processes[pid]));
    let mut children = all.filter(|child| {
        let is_clone = child.family.exit_signal != Some(Signal::CHLD);
        let chosen = match which {
            Children::All | Children::One(_) => true,
            Children::Group(0) => child.family.group == own_group,
            Children::Group(group) => child.family.group == group,
        };
        chosen && (options & __WALL != 0 || is_clone == (options & __WCLONE != 0))
    });
    let first = children.next().ok_or(Errno::CHILD)?;
    let news = std::iter::once(first).chain(children).find_map(|child| {
        let change = child.family.end.or(child.actions.job)?;
        let option = match change {
            Change::Exited(_) | Change::Killed(_) => WEXITED,
            Change::Stopped(_) => WSTOPPED,
            Change::Continued => WCONTINUED,
        };
        (options & option != 0).then(|| (child.pid, change, child.total_usage()))
    });
    match news {
        None if options & WNOHANG == 0 => {
            return Err(Wait { child: true, ..Wait::default() }.into());
        }
        Some((pid, _, used)) if options & WNOWAIT == 0 => {
            if call.kernel.zombies.remove(&pid).is_some() {
                call.process().family.offspring.remove(&pid);
                call.process().family.children.add(used);
            } else {
                call.kernel.process_mut(pid).actions.job = None;
            }
        }
        _ => {}
    }
    Ok(news)
}

fn wait4(call: &mut Call) -> Outcome {
    let [pid, status, options, rusage, ..] = call.args;
    require(options as u32 & !COMMON_OPTIONS == 0, Errno::INVAL)?;
    let which = match pid as Pid {
        -1 => Children::All,
        pid @ 1.. => Children::One(pid),
        group => Children::Group(group.checked_neg().ok_or(Errno::SRCH)?),
    };
    let Some((pid, change, used)) = wait(call, which, options as u32 | WEXITED)? else {
        return Ok(0);
    };
    call.write_if_asked(status, &change.wait_status().to_le_bytes())?;
    call.write_if_asked(rusage, &used.record())?;
    Ok(pid as u64)
}

fn waitid(call: &mut Call) -> Outcome {
    let [kind, id, info, options, rusage, _] = call.args;
    let options = options as u32;
    require(options & !(COMMON_OPTIONS | WEXITED | WNOWAIT) == 0, Errno::INVAL)?;
    require(options & (WEXITED | WSTOPPED | WCONTINUED) != 0, Errno::INVAL)?;
    let is_hurried =
        kind as u32 == libc::P_PIDFD && options & WNOHANG == 0 && !call.file(id)?.blocks();
    let which = match (kind as u32, id as Pid) {
        (libc::P_PIDFD, _) => match super::pidfd::process_of(call, id) {
            Err(Failure::Errno(Errno::SRCH)) => return Err(Errno::CHILD.into()),
            pid => Children::One(pid?),
        },
        (0, _) => Children::All,
        (1, pid @ 1..) => Children::One(pid),
        (2, group @ 0..) => Children::Group(group),
        _ => return Err(Errno::INVAL.into()),
    };
    let mut record = Record::default();
    let news = wait(call, which, if is_hurried { options | WNOHANG } else { options })?;
    require(news.is_some() || !is_hurried, Errno::AGAIN)?;
    if let Some((pid, change, used)) = news {
        call.write_if_asked(rusage, &used.record())?;
        record = change.info(pid).record(Signal::CHLD);
    }
    call.write_if_asked(info, &record.pad_to(28))
}

/// The process, living or not, that a `pid` argument names.
fn named<'a>(call: &'a mut Call, pid: u64) -> Outcome<&'a Process> {
    if call.kernel.zombies.contains_key(&(pid as Pid)) {
        return Ok(&call.kernel.zombies[&(pid as Pid)]);
    }
    let pid = call.named_process(pid)?;
    Ok(&call.kernel.processes[&pid])
}

fn setpgid(call: &mut Call) -> Outcome {
    let (caller, session) = (call.process().pid, call.process().family.session);
    let group = call.args[1] as Pid;
    require(group >= 0, Errno::INVAL)?;
    let Process { pid, parent, ref family, .. } = *named(call, call.args[0])?;
    require(pid == caller || parent == caller, Errno::SRCH)?;
    require(family.session == session && pid != session, Errno::PERM)?;
    require(pid == caller || !family.has_execed, Errno::ACCESS)?;
    let group = if group == 0 { pid } else { group };
    let is_member =
        |other: &Process| (other.family.group, other.family.session) == (group, session);
    require(group == pid || call.kernel.all_processes().any(is_member), Errno::PERM)?;
    if let Some(process) = call.kernel.processes.get_mut(&pid) {
        process.family.group = group;
    }
    Ok(0)
}

fn setsid(call: &mut Call) -> Outcome {
    let pid = call.process().pid;
    require(call.kernel.all_processes().all(|other| other.family.group != pid), Errno::PERM)?;
    let family = &mut call.process().family;
    (family.group, family.session, family.terminal) = (pid, pid, None);
    Ok(pid as u64)
}

fn times(call: &mut Call) -> Outcome {
    let process = call.process();
    let used = [process.usage, process.family.children];
    let words = used.map(|used| used.user_and_system_nanos().map(ticks));
    call.write_optional(call.args[0], words.as_flattened())?;
    Ok(ticks(call.now()))
}

fn getrusage(call: &mut Call) -> Outcome {
    call.kernel.note_peak(call.tid);
    let used = match call.args[0] as i32 {
        libc::RUSAGE_CHILDREN => call.process().family.children,
        libc::RUSAGE_SELF => call.process().usage,
        libc::RUSAGE_THREAD => call.thread().usage,
        _ => return Err(Errno::INVAL.into()),
    };
    call.write(call.args[1], &used.record())
}
