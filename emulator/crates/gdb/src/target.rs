//! The guest as gdb's target, and the list of the packets that it answers.

use std::any::Any;
use std::collections::BTreeSet;

use engine::debuggee::{Probe, ProcessId, Selection};
use linux::Kernel;
use simulator::Emulator;

use super::calls::Catchpoints;
use super::description::describe;
use super::files::Files;
use super::packet::{Answer, PACKET_BYTES, Refusal};
use super::signals;

pub struct Guest<'a> {
    pub emulator: &'a mut Emulator,
    /// Those that gdb knows of. The session ends with the last.
    pub processes: BTreeSet<ProcessId>,
    /// The process whose end is that of the run.
    pub first: ProcessId,
    /// What packets about registers and memory refer to.
    pub selected: Selection,
    /// What the old packets `c` and `s` resume.
    pub selected_to_run: Selection,
    pub is_running: bool,
    /// A Ctrl-C that comes while the guest is stopped counts once it runs again.
    pub is_interrupted: bool,
    /// Packets for gdb.
    pub outbox: Vec<Vec<u8>>,
    /// What gdb has said that it understands.
    features: Vec<String>,
    pub catchpoints: Catchpoints,
    pub files: Files,
    pub description: String,
}

impl<'a> Guest<'a> {
    pub fn attach(emulator: &'a mut Emulator) -> Self {
        emulator.system_mut().probe().attached = true;
        let system = emulator.system();
        let first = system.current_thread().and_then(|thread| system.process_of(thread));
        let first = first.unwrap_or(ProcessId::MIN);
        Self {
            description: describe(system.machine(), emulator.mode()),
            emulator,
            processes: BTreeSet::from([first]),
            first,
            selected: Selection::default(),
            selected_to_run: Selection::default(),
            is_running: false,
            is_interrupted: false,
            outbox: Vec::new(),
            features: Vec::new(),
            catchpoints: Catchpoints::default(),
            files: Files::default(),
        }
    }

    /// Leaves the guest as if no debugger had been there.
    pub fn leave(mut self) {
        while let Some(&process) = self.processes.first() {
            self.release(process);
        }
        let system = self.emulator.system_mut();
        *system.probe() = Probe::default();
        system.machine_mut().harts.iter_mut().for_each(|hart| hart.set_triggers(&[]));
    }

    /// None on bare metal.
    pub fn kernel(&self) -> Option<&Kernel> {
        (self.emulator.system() as &dyn Any).downcast_ref()
    }

    pub fn kernel_mut(&mut self) -> Option<&mut Kernel> {
        (self.emulator.system_mut() as &mut dyn Any).downcast_mut()
    }

    pub fn gdb_knows(&self, feature: &str) -> bool {
        self.features.iter().any(|own| own == feature)
    }

    pub fn answer(&mut self, packet: &[u8]) -> Answer {
        // Only Ctrl-C may come before the stop reply.
        if self.is_running {
            return Err(Refusal::Malformed);
        }
        if let [b'X', rest @ ..] = packet {
            return self.write_binary(rest);
        }
        // Any other packet with binary data is one that we do not know.
        let text = str::from_utf8(packet).unwrap_or_default();
        let (name, rest) = match text.bytes().next() {
            Some(b'q' | b'Q' | b'v') => text.split_once([':', ';', ',']).unwrap_or((text, "")),
            _ => text.split_at_checked(1).unwrap_or_default(),
        };
        let is_linux = self.kernel().is_some();
        match name {
            "qSupported" => self.negotiate(rest),
            "qAttached" => Ok(b"1".into()),
            "?" => Ok(self.stop_reply(self.any_thread()?, signals::TRAP, "")),
            "qC" => Ok(format!("QC{}", self.name(self.any_thread()?)).into()),
            "qfThreadInfo" => self.list_threads(),
            "qsThreadInfo" => Ok(b"l".into()),
            "qThreadExtraInfo" => self.thread_name(rest),
            "H" => self.select(rest),
            "T" => self.check_thread(rest),
            "g" => self.read_registers(),
            "G" => self.write_registers(rest),
            "p" => self.read_register(rest),
            "P" => self.write_register(rest),
            "m" => self.read_memory(rest),
            "M" => self.write_hex(rest),
            "Z" | "z" => self.set_trigger(rest, name == "Z"),
            "vCont?" => Ok(b"vCont;c;C;s;S".into()),
            "vCont" => self.resume(rest),
            "c" | "C" | "s" | "S" => self.resume_selected(name, rest),
            "D" => self.detach(rest),
            "k" | "vKill" => self.kill(rest),
            "qRcmd" => self.monitor(rest),
            "qXfer" => self.transfer(rest),
            "QPassSignals" if is_linux => self.pass_signals(rest),
            "QCatchSyscalls" if is_linux => self.catch_calls(rest),
            "qGetTLSAddr" if is_linux => self.thread_local(rest),
            "vFile" if is_linux => self.serve_file(rest),
            _ => Ok(Vec::new()),
        }
    }

    fn negotiate(&mut self, offer: &str) -> Answer {
        let features = offer.split(';').filter_map(|feature| feature.strip_suffix('+'));
        self.features = features.map(str::to_owned).collect();
        let mut reply = format!(
            "PacketSize={:x};QStartNoAckMode+;multiprocess+;vContSupported+;swbreak+;hwbreak+;\
             no-resumed+;qXfer:features:read+",
            // It leaves room for the checksum.
            PACKET_BYTES - 16
        );
        let [forks, vforks, execs] = ["fork-events", "vfork-events", "exec-events"]
            .map(|events| self.gdb_knows("multiprocess") && self.gdb_knows(events));
        if let Some(interests) = self.kernel_mut().map(Kernel::interests) {
            (interests.forks, interests.vforks, interests.execs) = (forks, vforks, execs);
            reply += ";fork-events+;vfork-events+;exec-events+;QPassSignals+;QCatchSyscalls+;\
                qXfer:auxv:read+;qXfer:siginfo:read+;qXfer:libraries-svr4:read+";
        }
        Ok(reply.into())
    }
}
