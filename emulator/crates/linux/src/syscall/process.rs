//! A process's identity, limits and end, and `prctl`.

use rustix::process as host;

use super::Arg::{Hex, Int};
use super::{Call, Outcome, Syscall, done, require, syscall};
use crate::process::{Ending, Thread};
use crate::{Errno, REGION, Record};

pub const CALLS: &[Syscall] = &[
    syscall(93, "exit", &[Int], |call| {
        call.kernel.exit_thread(call.tid, call.args[0] as u8);
        Ok(0)
    }),
    syscall(94, "exit_group", &[Int], exit_group),
    syscall(148, "getresuid", &[Hex, Hex, Hex], |call| {
        write_ids(call, host::getuid().as_raw(), host::geteuid().as_raw())
    }),
    syscall(150, "getresgid", &[Hex, Hex, Hex], |call| {
        write_ids(call, host::getgid().as_raw(), host::getegid().as_raw())
    }),
    syscall(158, "getgroups", &[Int, Hex], getgroups),
    syscall(163, "getrlimit", &[Int, Hex], |call| limit(call, [0, call.args[0], 0, call.args[1]])),
    syscall(164, "setrlimit", &[Int, Hex], |call| limit(call, [0, call.args[0], call.args[1], 0])),
    syscall(167, "prctl", &[Hex, Hex, Hex, Hex, Hex], prctl),
    syscall(172, "getpid", &[], |call| Ok(call.process().pid as u64)),
    syscall(173, "getppid", &[], |call| Ok(call.process().parent as u64)),
    syscall(174, "getuid", &[], |_| Ok(host::getuid().as_raw().into())),
    syscall(175, "geteuid", &[], |_| Ok(host::geteuid().as_raw().into())),
    syscall(176, "getgid", &[], |_| Ok(host::getgid().as_raw().into())),
    syscall(177, "getegid", &[], |_| Ok(host::getegid().as_raw().into())),
    syscall(178, "gettid", &[], |call| Ok(call.tid as u64)),
    syscall(261, "prlimit64", &[Int, Int, Hex, Hex], |call| {
        limit(call, std::array::from_fn(|n| call.args[n]))
    }),
];

fn exit_group(call: &mut Call) -> Outcome {
    call.kernel.explain_exit(call.hart, call.tid);
    let pid = call.thread().pid;
    call.kernel.exit_process(pid, Ending::Exited(call.args[0] as u8));
    Ok(0)
}

fn write_ids(call: &mut Call, real: u32, effective: u32) -> Outcome {
    for (address, id) in call.args.into_iter().zip([real, effective, effective]) {
        call.write(address, &id.to_le_bytes())?;
    }
    Ok(0)
}

fn getgroups(call: &mut Call) -> Outcome {
    let (room, groups) = (call.args[0] as i32, host::getgroups()?);
    if room != 0 {
        require(room >= groups.len() as i32, Errno::INVAL)?;
        let record = groups.iter().fold(Record::default(), |record, id| record.u32(id.as_raw()));
        call.write(call.args[1], &record)?;
    }
    Ok(groups.len() as u64)
}

fn limit(call: &mut Call, [pid, resource, new, old]: [u64; 4]) -> Outcome {
    let pid = call.named_process(pid)?;
    let before = call.kernel.processes[&pid].limits.get(resource as u32)?;
    if new != 0 {
        let new = call.read_words(new)?;
        call.kernel.process_mut(pid).limits.set(resource as u32, new)?;
    }
    call.write_optional(old, &before)
}

fn prctl(call: &mut Call) -> Outcome {
    let [option, rest @ ..] = call.args;
    let driver = call.kernel.memory.driver.filter(|_| call.kernel.offers_region);
    match (option as i32, rest) {
        (_, [command, out, 0, 0, _])
            if driver.is_some_and(|driver| driver.prctl == [option as u32 as u64, command]) =>
        {
            call.write_words(out, &[REGION.start, REGION.end])?;
            done(driver.map_or(Ok(()), |driver| call.mm().enable_region(driver)))
        }
        (libc::PR_SET_NAME, [name, ..]) => {
            call.thread().name = call.mm().read_string(name, Thread::MAX_NAME)?;
            Ok(0)
        }
        (libc::PR_GET_NAME, [out, ..]) => {
            let name = Record::default().bytes(&call.thread().name).pad_to(Thread::MAX_NAME + 1);
            call.write(out, &name)
        }
        _ => Err(Errno::INVAL.into()),
    }
}
