//! Waiting for several descriptors at once: `ppoll` and `pselect6`.

use std::sync::Arc;

use rustix::event::PollFlags;

use super::Arg::{Hex, Int, Long};
use super::{Call, Outcome, Syscall, require, syscall};
use crate::abi::timespec;
use crate::{Errno, OpenFile, Wait};

pub const CALLS: &[Syscall] = &[
    syscall(72, "pselect6", &[Int, Hex, Hex, Hex, Hex, Hex], pselect6),
    syscall(73, "ppoll", &[Hex, Int, Hex, Hex, Long], ppoll),
];

/// When a call gives up, in simulated time, if it ever does.
#[derive(Clone, Copy)]
pub struct Timeout(Option<u64>);

impl Timeout {
    pub fn after(call: &mut Call, nanos: Option<u64>) -> Self {
        Self(nanos.map(|nanos| call.deadline(nanos)))
    }

    /// From a `struct timespec`, or null.
    pub fn read(call: &mut Call, pointer: u64) -> Outcome<Self> {
        let nanos = (pointer != 0).then(|| call.read_timespec(pointer)).transpose()?;
        Ok(Self::after(call, nanos))
    }

    /// Blocks the call on `files`, unless its time is up.
    pub fn wait(self, call: &Call, files: Vec<(Arc<OpenFile>, PollFlags)>) -> Outcome<()> {
        if self.0.is_some_and(|deadline| deadline <= call.now()) {
            return Ok(());
        }
        Err(Wait { deadline: self.0, files, ..Wait::default() }.into())
    }

    /// Stores the time that is left. Linux does not mind if it is read-only.
    fn store(self, call: &mut Call, pointer: u64) {
        if let Some(deadline) = self.0 {
            let _ = call.write_words(pointer, &timespec(deadline.saturating_sub(call.now())));
        }
    }
}

fn ppoll(call: &mut Call) -> Outcome {
    let [array, count, time, mask, mask_size, _] = call.args;
    let (count, timeout) = (count as u32, Timeout::read(call, time)?);
    call.mask_while_waiting(mask, mask_size)?;
    require(u64::from(count) <= call.process().limits.open_files(), Errno::INVAL)?;
    let mut entries = vec![[0; 8]; count as usize];
    call.mm().read(array, entries.as_flattened_mut())?;
    let (mut files, mut ready) = (Vec::new(), 0);
    for entry in &mut entries {
        let word = u64::from_le_bytes(*entry);
        let (fd, events) = (word as i32, PollFlags::from_bits_truncate((word >> 32) as u16));
        let found = match call.file(fd as u64) {
            Ok(file) => {
                let found = file.poll(events);
                files.push((file, events));
                found
            }
            Err(_) if fd < 0 => PollFlags::empty(),
            Err(_) => PollFlags::NVAL,
        };
        entry[6..].copy_from_slice(&found.bits().to_le_bytes());
        ready += u64::from(!found.is_empty());
    }
    timeout.store(call, time);
    if ready == 0 {
        timeout.wait(call, files)?;
    }
    call.write(array, entries.as_flattened())?;
    Ok(ready)
}

/// What makes a descriptor count in each set: for reading, for writing, and for exceptions.
const SETS: [PollFlags; 3] = [
    PollFlags::IN.union(PollFlags::HUP).union(PollFlags::ERR),
    PollFlags::OUT.union(PollFlags::ERR),
    PollFlags::PRI,
];

fn pselect6(call: &mut Call) -> Outcome {
    /// Linux reads the sets as far as its descriptor table reaches. This is `FD_SETSIZE`.
    const MIN_TABLE: i32 = 1024;
    let [count, pointers @ .., time, mask] = call.args;
    let [mask, mask_size] = if mask == 0 { [0; 2] } else { call.read_words(mask)? };
    let timeout = Timeout::read(call, time)?;
    call.mask_while_waiting(mask, mask_size)?;
    require(count as i32 >= 0, Errno::INVAL)?;
    let count = (count as i32).min(MIN_TABLE.max(call.files().end())) as usize;
    let mut sets = pointers.map(|set| vec![0; if set == 0 { 0 } else { count.div_ceil(64) * 8 }]);
    for (pointer, set) in pointers.into_iter().zip(&mut sets) {
        call.mm().read(pointer, set)?;
    }
    let mut results = sets.each_ref().map(|set| vec![0; set.len()]);
    let (mut files, mut ready) = (Vec::new(), 0);
    for fd in 0..count {
        let (byte, bit) = (fd / 8, 1 << (fd % 8));
        let asked = || (0..3).filter(|&n| sets[n].get(byte).is_some_and(|bits| bits & bit != 0));
        let events: PollFlags = asked().map(|n| SETS[n]).collect();
        if events.is_empty() {
            continue;
        }
        let file = call.file(fd as u64)?;
        let found = file.poll(events);
        for n in asked().filter(|&n| found.intersects(SETS[n])) {
            results[n][byte] |= bit;
            ready += 1;
        }
        // A hang-up that no set asks about would end the wait at once, again and again.
        files.extend(found.is_empty().then_some((file, events)));
    }
    timeout.store(call, time);
    if ready == 0 {
        timeout.wait(call, files)?;
    }
    for (pointer, set) in pointers.into_iter().zip(&results) {
        call.write(pointer, set)?;
    }
    Ok(ready)
}
