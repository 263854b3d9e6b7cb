//! `riscv_hwprobe`, with the keys of Linux 6.12.

use machine::isa::Extension::{self, *};
use machine::isa::Standard;

use super::Arg::{Hex, Long};
use super::{Call, Outcome, Syscall, require, syscall};
use crate::{Errno, USER};

pub const CALLS: &[Syscall] =
    &[syscall(258, "riscv_hwprobe", &[Hex, Long, Long, Hex, Hex], riscv_hwprobe)];

const WHICH_CPUS: u32 = 1;
const MAX_PAIRS: u64 = 1 << 16;
const UNKNOWN: [u64; 2] = [u64::MAX, 0];
/// The keys whose values are sets.
const SETS: std::ops::RangeInclusive<u64> = 3..=5;
const FAST: u64 = 3;

/// The bits of the key `IMA_EXT_0`.
#[rustfmt::skip]
const BITS: [(u8, Extension); 33] = [
    (0, D), (1, C), (2, V), (3, Zba), (4, Zbb), (5, Zbs), (6, Zicboz), (7, Zbc), (8, Zbkb), (9, Zbkc), (10, Zbkx),
    (16, Zkt), (17, Zvbb), (19, Zvbb), (26, Zvkt), (27, Zfh), (28, Zfhmin), (29, Zihintntl), (31, Zvfhmin), (32, Zfa),
    (35, Zicond), (36, Zihintpause), (37, V), (38, V), (39, V), (40, V), (41, V), (42, Zimop), (43, Zca), (44, Zcb),
    (45, Zcd), (47, Zcmop), (48, Zawrs),
];

fn value(isa: Standard, key: u64) -> Option<u64> {
    let extensions = BITS.into_iter().filter(|own| isa.has(own.1));
    Some(match key {
        // No vendor, architecture or implementation has a number.
        0..=2 => 0,
        3 => u64::from(isa.has(M) && isa.has(A)),
        4 => extensions.map(|own| 1 << own.0).sum(),
        5 | 9 => FAST,
        6 => 64 * u64::from(isa.has(Zicboz)),
        7 => USER.end,
        8 => 10_000_000,
        _ => return None,
    })
}

/// All harts are alike, so a set of them matches as a whole or not at all.
fn riscv_hwprobe(call: &mut Call) -> Outcome {
    let [pairs, count, size, set, flags, _] = call.args;
    let (isa, asks_which) = (call.kernel.machine.harts[0].standard(), flags as u32 == WHICH_CPUS);
    require(
        (asks_which && size > 0 && set != 0 || flags as u32 == 0) && count <= MAX_PAIRS,
        Errno::INVAL,
    )?;
    let (all, mut bytes) = (u64::MAX >> (64 - call.kernel.scheduler.cores.len()), [0; 8]);
    let size = size.min(8) as usize;
    call.mm().read(set, &mut bytes[..size])?;
    let is_all = if asks_which { bytes == [0; 8] } else { size == 0 && set == 0 };
    let mut harts = if is_all { all } else { all & u64::from_le_bytes(bytes) };
    require(asks_which || harts != 0, Errno::INVAL)?;
    for address in (0..count).map(|index| pairs.wrapping_add(16 * index)) {
        let [key, wanted] = call.read_words(address)?;
        let own = value(isa, key);
        if own.is_none() || !asks_which {
            call.write_words(address, &own.map_or(UNKNOWN, |own| [key, own]))?;
        }
        if !own.is_some_and(|own| {
            if SETS.contains(&key) { own & wanted == wanted } else { own == wanted }
        }) {
            harts = 0;
        }
    }
    if asks_which {
        call.write(set, &harts.to_le_bytes()[..size])?;
    }
    Ok(0)
}
