//! What a program can learn about the machine, and random bytes.

use rand_chacha::rand_core::Rng;

use super::Arg::{Hex, Long};
use super::{Call, Outcome, Syscall, require, syscall};
use crate::abi::{NANOS_PER_SECOND, Record};
use crate::{Access, Errno};

pub const CALLS: &[Syscall] = &[
    syscall(160, "uname", &[Hex], uname),
    syscall(168, "getcpu", &[Hex, Hex], getcpu),
    syscall(179, "sysinfo", &[Hex], sysinfo),
    syscall(278, "getrandom", &[Hex, Long, Hex], getrandom),
    // Linux 6.1 does not have it on RISC-V. Newer C libraries try it, which is worth no warning.
    syscall(293, "rseq", &[Hex, Long, Hex, Hex], |_| Err(Errno::NOSYS.into())),
    // As on a Linux built without NUMA, io_uring and Landlock. Runtimes try these, and do without.
    syscall(235, "mbind", &[Hex, Long, Hex, Hex, Long, Hex], |_| Err(Errno::NOSYS.into())),
    syscall(236, "get_mempolicy", &[Hex, Hex, Long, Hex, Hex], |_| Err(Errno::NOSYS.into())),
    syscall(237, "set_mempolicy", &[Hex, Hex, Long], |_| Err(Errno::NOSYS.into())),
    syscall(425, "io_uring_setup", &[Long, Hex], |_| Err(Errno::NOSYS.into())),
    syscall(444, "landlock_create_ruleset", &[Hex, Long, Hex], |_| Err(Errno::NOSYS.into())),
];

fn uname(call: &mut Call) -> Outcome {
    let fields = ["Linux", "memento", "6.1.0", "#1 SMP", "riscv64", "(none)"];
    let record = (1..).zip(fields).fold(Record::default(), |record, (count, field)| {
        record.bytes(field.as_bytes()).pad_to(65 * count)
    });
    call.write(call.args[0], &record)
}

fn getcpu(call: &mut Call) -> Outcome {
    for (address, value) in call.args.into_iter().zip([call.hart as u32, 0]) {
        call.write_if_asked(address, &value.to_le_bytes())?;
    }
    Ok(0)
}

fn sysinfo(call: &mut Call) -> Outcome {
    let [total, free] = call.kernel.total_and_free_bytes();
    let record = Record::of(&[call.now() / NANOS_PER_SECOND, 0, 0, 0, total, free])
        .pad_to(80)
        .u16(call.kernel.threads.len() as u16)
        .pad_to(104)
        // The unit of the sizes, in bytes.
        .u32(1);
    call.write(call.args[0], &record.pad_to(112))
}

fn getrandom(call: &mut Call) -> Outcome {
    /// Linux too returns no more than this at once.
    const MAX_BYTES: u64 = (32 << 20) - 1;
    let [address, length, flags, ..] = call.args;
    require(flags as u32 <= 7, Errno::INVAL)?;
    let wanted = length.min(MAX_BYTES) as usize;
    let length = call.mm().accessible(address, wanted, Access::Store);
    require(length > 0 || wanted == 0, Errno::FAULT)?;
    let mut buffer = [0; 256];
    for start in (0..length).step_by(buffer.len()) {
        let part = &mut buffer[..(length - start).min(256)];
        call.kernel.random.fill_bytes(part);
        call.write(address + start as u64, part)?;
    }
    Ok(length as u64)
}
