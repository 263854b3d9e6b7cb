//! A process's numbers, its personality and its end.

use super::Arg::{Hex, Int};
use super::{Call, Outcome, Syscall, syscall};
use crate::process::Ending;

pub const CALLS: &[Syscall] = &[
    syscall(92, "personality", &[Hex], |call| {
        let wanted = call.args[0] as u32;
        let own = &mut call.process().settings.personality;
        Ok(std::mem::replace(own, if wanted == u32::MAX { *own } else { wanted }).into())
    }),
    syscall(93, "exit", &[Int], |call| {
        call.kernel.exit_thread(call.tid, call.args[0] as u8);
        Ok(0)
    }),
    syscall(94, "exit_group", &[Int], exit_group),
    syscall(172, "getpid", &[], |call| Ok(call.process().pid as u64)),
    syscall(173, "getppid", &[], |call| Ok(call.process().parent as u64)),
    syscall(178, "gettid", &[], |call| Ok(call.tid as u64)),
];

fn exit_group(call: &mut Call) -> Outcome {
    call.kernel.explain_exit(call.hart, call.tid);
    let pid = call.thread().pid;
    call.kernel.exit_process(pid, Ending::Exited(call.args[0] as u8));
    Ok(0)
}
