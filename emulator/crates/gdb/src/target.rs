//! The guest as gdbstub's target: its threads and memory, and the list of its other abilities.

use engine::debuggee::Probe;
use gdbstub::common::Tid;
use gdbstub::target::ext::auxv::{Auxv, AuxvOps};
use gdbstub::target::ext::base::BaseOps;
use gdbstub::target::ext::base::multithread::{MultiThreadBase, MultiThreadResumeOps};
use gdbstub::target::ext::base::single_register_access::SingleRegisterAccessOps;
use gdbstub::target::ext::breakpoints::BreakpointsOps;
use gdbstub::target::ext::monitor_cmd::{ConsoleOutput, MonitorCmd, MonitorCmdOps};
use gdbstub::target::ext::target_description_xml_override::{
    TargetDescriptionXmlOverride, TargetDescriptionXmlOverrideOps,
};
use gdbstub::target::ext::thread_extra_info::{ThreadExtraInfo, ThreadExtraInfoOps};
use gdbstub::target::{Target, TargetError, TargetResult};
use machine::Mode;
use machine::error::Error;
use machine::hart::{Trigger, pieces};
use machine::memory::VirtAddr;
use simulator::Emulator;

use super::description::describe;
use super::monitor::monitor;
use super::registers::{CoreRegisters, Rv64};
use super::resume::Resumption;

pub struct Guest<'a> {
    pub emulator: &'a mut Emulator,
    pub triggers: Vec<Trigger>,
    pub resumption: Resumption,
    /// The fatal signal that the guest is stopped at.
    pub fault: Option<(Tid, u8)>,
    description: String,
}

impl<'a> Guest<'a> {
    pub fn attach(emulator: &'a mut Emulator) -> Self {
        emulator.system_mut().probe().attached = true;
        let description = describe(emulator.system().machine(), emulator.mode());
        let resumption = Resumption::default();
        Self { emulator, triggers: Vec::new(), resumption, fault: None, description }
    }

    /// Leaves the guest as if no debugger had been there.
    pub fn detach(mut self) {
        self.arm(false);
        *self.emulator.system_mut().probe() = Probe::default();
        if let Some((thread, signal)) = self.fault {
            self.deliver(thread, signal);
        }
    }
}

/// Turns `None` into an error reply, after which the session goes on.
pub fn or_refuse<T>(value: Option<T>) -> Result<T, TargetError<Error>> {
    value.ok_or(TargetError::NonFatal)
}

/// Copies the part of `whole` that a `qXfer` packet asks for.
fn transfer(whole: &[u8], offset: u64, length: usize, buffer: &mut [u8]) -> usize {
    let rest = whole.get(offset as usize..).unwrap_or_default();
    let length = length.min(rest.len()).min(buffer.len());
    buffer[..length].copy_from_slice(&rest[..length]);
    length
}

impl Target for Guest<'_> {
    type Arch = Rv64;
    type Error = Error;

    fn base_ops(&mut self) -> BaseOps<'_, Rv64, Error> {
        BaseOps::MultiThread(self)
    }

    fn support_breakpoints(&mut self) -> Option<BreakpointsOps<'_, Self>> {
        Some(self)
    }

    fn support_monitor_cmd(&mut self) -> Option<MonitorCmdOps<'_, Self>> {
        Some(self)
    }

    fn support_target_description_xml_override(
        &mut self,
    ) -> Option<TargetDescriptionXmlOverrideOps<'_, Self>> {
        Some(self)
    }

    fn support_auxv(&mut self) -> Option<AuxvOps<'_, Self>> {
        if self.emulator.mode() == Mode::Linux { Some(self) } else { None }
    }
}

impl MultiThreadBase for Guest<'_> {
    fn read_registers(&mut self, core: &mut CoreRegisters, thread: Tid) -> TargetResult<(), Self> {
        let registers = or_refuse(self.emulator.system().registers(thread))?;
        *core = CoreRegisters { x: registers.x, pc: registers.pc };
        Ok(())
    }

    fn write_registers(&mut self, core: &CoreRegisters, thread: Tid) -> TargetResult<(), Self> {
        or_refuse(self.edit_registers(thread, |all| (all.x, all.pc) = (core.x, core.pc)))
    }

    /// Reads up to the first page that is not there.
    fn read_addrs(&mut self, start: u64, data: &mut [u8], tid: Tid) -> TargetResult<usize, Self> {
        let system = self.emulator.system();
        let missing = pieces(VirtAddr(start), data.len())
            .find(|(at, part)| system.peek(tid, *at, &mut data[part.clone()]).is_none());
        match missing {
            None => Ok(data.len()),
            Some((_, part)) => or_refuse(Some(part.start).filter(|&length| length > 0)),
        }
    }

    fn write_addrs(&mut self, start: u64, data: &[u8], thread: Tid) -> TargetResult<(), Self> {
        or_refuse(self.emulator.system_mut().poke(thread, VirtAddr(start), data))
    }

    fn list_active_threads(&mut self, each: &mut dyn FnMut(Tid)) -> Result<(), Error> {
        self.emulator.system().threads().into_iter().for_each(each);
        Ok(())
    }

    fn support_single_register_access(&mut self) -> Option<SingleRegisterAccessOps<'_, Tid, Self>> {
        Some(self)
    }

    fn support_resume(&mut self) -> Option<MultiThreadResumeOps<'_, Self>> {
        Some(self)
    }

    fn support_thread_extra_info(&mut self) -> Option<ThreadExtraInfoOps<'_, Self>> {
        Some(self)
    }
}

impl ThreadExtraInfo for Guest<'_> {
    fn thread_extra_info(&self, thread: Tid, buffer: &mut [u8]) -> Result<usize, Error> {
        let name = self.emulator.system().thread_name(thread).unwrap_or_default();
        Ok(transfer(name.as_bytes(), 0, name.len(), buffer))
    }
}

impl TargetDescriptionXmlOverride for Guest<'_> {
    fn target_description_xml(
        &self,
        annex: &[u8],
        offset: u64,
        length: usize,
        buffer: &mut [u8],
    ) -> TargetResult<usize, Self> {
        let text = or_refuse((annex == b"target.xml").then_some(&self.description))?;
        Ok(transfer(text.as_bytes(), offset, length, buffer))
    }
}

impl Auxv for Guest<'_> {
    fn get_auxv(&self, offset: u64, length: usize, buffer: &mut [u8]) -> TargetResult<usize, Self> {
        Ok(transfer(self.emulator.system().auxiliary_vector(), offset, length, buffer))
    }
}

impl MonitorCmd for Guest<'_> {
    fn handle_monitor_cmd(&mut self, command: &[u8], mut out: ConsoleOutput) -> Result<(), Error> {
        let system = self.emulator.system();
        let answer = match String::from_utf8_lossy(command).trim() {
            "stats" => self.emulator.stats().to_json(),
            command => monitor(system, system.current_hart(), command),
        };
        // gdb takes each piece as one packet.
        for piece in answer.trim_end().lines() {
            out.write_raw(format!("{piece}\n").as_bytes());
            out.flush();
        }
        Ok(())
    }
}
