//! One debugger's visit: packets go to gdbstub, and the guest runs between them.

use std::io;

use engine::system::Exit;
use gdbstub::conn::Connection as _;
use gdbstub::stub::state_machine::GdbStubStateMachine as State;
use gdbstub::stub::{DisconnectReason, GdbStub, GdbStubError};
use machine::error::Error;
use simulator::Emulator;

use super::connection::{Connection, Listener};
use super::target::Guest;

const PACKET_BYTES: usize = 1 << 16;

enum Failure {
    Dropped,
    Malformed(String),
    Emulator(Error),
}

impl From<io::Error> for Failure {
    fn from(_: io::Error) -> Self {
        Self::Dropped
    }
}

impl From<GdbStubError<Error, io::Error>> for Failure {
    fn from(error: GdbStubError<Error, io::Error>) -> Self {
        if error.is_connection_error() {
            return Self::Dropped;
        }
        let text = error.to_string();
        // What follows the first sentence is advice for gdbstub's own developers.
        let cause = text.split(". ").next().unwrap_or_default().to_owned();
        error.into_target_error().map_or(Self::Malformed(cause), Self::Emulator)
    }
}

/// Lets one debugger control the guest, until it leaves, the guest ends, or `cancelled` holds.
/// The caller runs whatever is left of the guest.
pub fn serve(
    emulator: &mut Emulator,
    listener: Listener,
    cancelled: &dyn Fn() -> bool,
) -> Result<(), Error> {
    let accepted = listener.accept(cancelled).map_err(|e| Error::host("accept gdb's call", e))?;
    let Some(connection) = accepted else { return Ok(()) };
    let mut guest = Guest::attach(emulator);
    let outcome = converse(&mut guest, connection, cancelled);
    guest.detach();
    match outcome {
        Ok(()) => {}
        Err(Failure::Dropped) => machine::warn!("lost the connection to gdb; the guest runs on"),
        Err(Failure::Malformed(cause)) => {
            machine::warn!("hung up on gdb after a malformed packet ({cause}); the guest runs on");
        }
        Err(Failure::Emulator(error)) => return Err(error),
    }
    Ok(())
}

fn converse(
    guest: &mut Guest,
    connection: Connection,
    cancelled: &dyn Fn() -> bool,
) -> Result<(), Failure> {
    // A buffer of gdbstub's own would grow without limit.
    let mut buffer = vec![0; PACKET_BYTES];
    let stub = GdbStub::builder(connection).with_packet_buffer(&mut buffer).build();
    let mut state = stub.expect("it has a buffer").run_state_machine(guest)?;
    while !cancelled() {
        state = match state {
            State::Idle(mut stub) => match stub.borrow_conn().receive(true)? {
                Some(byte) => stub.incoming_data(guest, byte)?,
                None => stub.into(),
            },
            State::Running(mut stub) => match stub.borrow_conn().receive(false)? {
                Some(byte) => stub.incoming_data(guest, byte)?,
                None => match guest.run_slice().map_err(Failure::Emulator)? {
                    Some(reason) => stub.report_stop(guest, reason)?,
                    None => stub.into(),
                },
            },
            State::CtrlCInterrupt(stub) => {
                let reason = guest.interrupt();
                stub.interrupt_handled(guest, Some(reason))?
            }
            State::Disconnected(mut stub) => {
                if stub.get_reason() == DisconnectReason::Kill {
                    guest.emulator.end(Exit::signal(libc::SIGKILL as u8).because("killed by gdb"));
                    // gdb waits for this reply, which gdbstub sends only in extended mode.
                    stub.borrow_conn().write_all(b"$OK#9a")?;
                }
                // The debugger may be gone already, and is owed nothing more.
                let _ = stub.borrow_conn().flush();
                break;
            }
        };
    }
    Ok(())
}
