//! `prctl`.

use libc::*;
use machine::isa::Extension;
use rustix::thread::CapabilitySet;

use super::Arg::Hex;
use super::{Call, Outcome, Syscall, require, syscall};
use crate::credentials::ALL_CAPABILITIES;
use crate::driver::Driver;
use crate::process::Thread;
use crate::{Errno, REGION, Record, Signal};

pub const CALLS: &[Syscall] = &[syscall(167, "prctl", &[Hex, Hex, Hex, Hex, Hex], prctl)];

const DEFAULT_TIMER_SLACK: u64 = 50_000;
const SET_TAGS: i32 = 55;
const GET_TAGS: i32 = 56;
const SET_VECTOR: i32 = 69;
const GET_VECTOR: i32 = 70;
const SECBIT_KEEP_CAPS: u64 = 0x10;
/// Asked for by libraries that do without: names for mappings, controls of speculation, the
/// auxiliary vector, and Yama. Linux too may lack them.
const ABSENT: [i32; 5] = [PR_SET_VMA, 52, 53, 0x4155_5856, PR_SET_PTRACER];

fn enable_region(call: &mut Call, driver: &'static Driver) -> Outcome {
    let [_, operation, out, fourth, fifth, _] = call.args;
    let is_right = driver.prctl[1..].contains(&operation) && [fourth, fifth] == [0; 2];
    require(is_right && call.kernel.offers_region, Errno::INVAL)?;
    let (geometry, asks) = (call.mm().geometry(driver), operation == driver.prctl[2]);
    if !asks && geometry != driver.geometry.1 {
        call.kernel.warn_once(format!(
            "a program is refused the {} unit, since it assumes the default geometry: \
             build it to ask for the geometry, or leave those parameters at their defaults",
            driver.name
        ));
        return Err(Errno::INVAL.into());
    }
    require(call.mm().space().vmas.is_free(&REGION), Errno::NOMEM)?;
    call.write_words(out, &[REGION.start, REGION.end, geometry][..2 + usize::from(asks)])?;
    call.mm().enable_region(driver)?;
    let pid = call.process().pid;
    super::limit::warn_of_region(call, pid);
    Ok(0)
}

fn prctl(call: &mut Call) -> Outcome {
    let [option, value, third, fourth, fifth, _] = call.args;
    let (option, is_alone) = (option as i32, [third, fourth, fifth] == [0; 3]);
    if let Some(driver) =
        call.kernel.memory.driver.filter(|d| d.prctl[0] == u64::from(option as u32))
    {
        return enable_region(call, driver);
    }
    let flag = || require(value <= 1, Errno::INVAL).map(|()| value == 1);
    let process = call.process();
    match option {
        PR_SET_NAME => call.thread().name = call.mm().read_string(value, Thread::MAX_NAME)?,
        PR_GET_NAME => {
            let name = Record::default().bytes(&call.thread().name).pad_to(Thread::MAX_NAME + 1);
            call.write(value, &name)?;
        }
        PR_SET_PDEATHSIG => {
            require(value <= 64, Errno::INVAL)?;
            process.family.death_signal = Signal::new(value as i32);
        }
        PR_GET_PDEATHSIG => {
            let number = process.family.death_signal.map_or(0, Signal::number);
            call.write(value, &u32::from(number).to_le_bytes())?;
        }
        PR_SET_CHILD_SUBREAPER => process.family.is_subreaper = value != 0,
        PR_GET_CHILD_SUBREAPER => {
            let is_subreaper = u32::from(process.family.is_subreaper);
            call.write(value, &is_subreaper.to_le_bytes())?;
        }
        PR_SET_DUMPABLE => process.settings.is_undumpable = !flag()?,
        PR_GET_DUMPABLE => return Ok((!process.settings.is_undumpable).into()),
        PR_SET_NO_NEW_PRIVS => {
            require(value == 1 && is_alone, Errno::INVAL)?;
            process.settings.no_new_privileges = true;
        }
        PR_GET_NO_NEW_PRIVS => {
            require(value == 0 && is_alone, Errno::INVAL)?;
            return Ok(process.settings.no_new_privileges.into());
        }
        PR_SET_TIMERSLACK => process.settings.timer_slack = value,
        PR_GET_TIMERSLACK => {
            let slack = process.settings.timer_slack;
            return Ok(if slack == 0 { DEFAULT_TIMER_SLACK } else { slack });
        }
        PR_SET_THP_DISABLE => {
            require(is_alone, Errno::INVAL)?;
            call.mm().space_mut().layout.bars_huge_pages = value != 0;
        }
        PR_GET_THP_DISABLE => {
            require(value == 0 && is_alone, Errno::INVAL)?;
            return Ok(call.mm().space().layout.bars_huge_pages.into());
        }
        PR_SET_KEEPCAPS => process.credentials.keeps_capabilities = flag()?,
        PR_GET_KEEPCAPS => return Ok(process.credentials.keeps_capabilities.into()),
        PR_GET_SECUREBITS => {
            return Ok(SECBIT_KEEP_CAPS * u64::from(process.credentials.keeps_capabilities));
        }
        PR_CAPBSET_READ => {
            return Ok(process.credentials.bounding.contains(capability(value)?).into());
        }
        PR_CAPBSET_DROP => {
            require(process.credentials.can(CapabilitySet::SETPCAP), Errno::PERM)?;
            process.credentials.bounding -= capability(value)?;
        }
        // The ambient set stays empty.
        PR_CAP_AMBIENT => match value as i32 {
            PR_CAP_AMBIENT_CLEAR_ALL => {}
            PR_CAP_AMBIENT_IS_SET | PR_CAP_AMBIENT_LOWER => _ = capability(third)?,
            PR_CAP_AMBIENT_RAISE => return Err(Errno::PERM.into()),
            _ => return Err(Errno::INVAL.into()),
        },
        PR_GET_TID_ADDRESS => {
            let address = call.thread().ties.clear_tid;
            call.write_words(value, &[address])?;
        }
        SET_TAGS | GET_TAGS => return control_tags(call, option == SET_TAGS, value),
        SET_VECTOR | GET_VECTOR => {
            // The unit is on, for the next program too, and cannot be turned off.
            require(call.kernel.machine.harts[0].standard().has(Extension::V), Errno::INVAL)?;
            require(option == GET_VECTOR || value & 3 != 1 && value >> 2 & 3 != 1, Errno::PERM)?;
            return Ok(if option == GET_VECTOR { 2 } else { 0 });
        }
        PR_GET_SECCOMP | PR_GET_TIMING => {}
        PR_SET_TIMING => require(value == 0, Errno::INVAL)?,
        PR_SET_MM | PR_SET_SECUREBITS => return Err(Errno::PERM.into()),
        _ if ABSENT.contains(&option) => return Err(Errno::INVAL.into()),
        _ => return Err(call.unknown(format_args!("prctl option {option}"), Errno::INVAL)),
    }
    Ok(0)
}

/// Pointer masking for the thread's own accesses. System calls take no tagged pointers, as on a Linux
/// whose `abi.tagged_addr_disabled` is set.
fn control_tags(call: &mut Call, sets: bool, value: u64) -> Outcome {
    const SHIFT: u32 = 24;
    let hart = &mut call.kernel.machine.harts[call.hart];
    require(hart.standard().has(Extension::Supm), Errno::INVAL)?;
    let mut registers = hart.registers();
    if !sets {
        return Ok(u64::from(registers.tag_bits) << SHIFT);
    }
    let fitting = [0, 7, 16].into_iter().find(|&bits| u64::from(bits) >= value >> SHIFT);
    registers.tag_bits =
        fitting.filter(|_| value.is_multiple_of(1 << SHIFT)).ok_or(Errno::INVAL)?;
    hart.set_registers(&registers);
    Ok(0)
}

fn capability(number: u64) -> Outcome<CapabilitySet> {
    let set = CapabilitySet::from_bits_retain(1 << number.min(63));
    require(ALL_CAPABILITIES.contains(set), Errno::INVAL).map(|()| set)
}
