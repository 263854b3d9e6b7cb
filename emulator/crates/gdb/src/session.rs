//! One debugger's visit: its packets are answered, and the guest runs between them.

use std::io;
use std::time::{Duration, Instant};

use machine::error::Error;
use simulator::Emulator;

use super::connection::{Connection, Listener, Message};
use super::packet::Refusal;
use super::target::Guest;

const ERROR: &[u8] = b"E01";
const LINGER: Duration = Duration::from_secs(2);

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
    guest.leave();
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
    mut connection: Connection,
    cancelled: &dyn Fn() -> bool,
) -> Result<(), Failure> {
    while !cancelled() && !guest.processes.is_empty() {
        match connection.receive(!guest.is_running)? {
            Some(Message::Packet(packet)) if packet == b"QStartNoAckMode" => {
                connection.acknowledges = false;
                connection.send(b"OK")?;
            }
            Some(Message::Packet(packet)) => match guest.answer(&packet) {
                // The reply comes when the guest stops.
                Ok(_) if guest.is_running => {}
                Ok(reply) => guest.outbox.push(reply),
                Err(Refusal::Impossible) => guest.outbox.push(ERROR.into()),
                Err(Refusal::Malformed) => {
                    let start = packet[..packet.len().min(32)].escape_ascii();
                    return Err(Failure::Malformed(format!("cannot make sense of \"{start}\"")));
                }
            },
            Some(Message::Interrupt) => guest.is_interrupted = true,
            Some(Message::Malformed(cause)) => return Err(Failure::Malformed(cause.into())),
            None if guest.is_running => guest.run_slice().map_err(Failure::Emulator)?,
            None => {}
        }
        let sent = guest.outbox.drain(..).try_for_each(|packet| connection.send(&packet));
        // A debugger with no process may be gone already, and is owed nothing more.
        if !guest.processes.is_empty() {
            sent?;
        }
    }
    let _ = linger(guest, connection, cancelled);
    Ok(())
}

/// With no process left, gdb still closes its files before it hangs up. Version 16 can hang if it
/// finds nobody there.
fn linger(
    guest: &mut Guest,
    mut connection: Connection,
    cancelled: &dyn Fn() -> bool,
) -> io::Result<()> {
    let start = Instant::now();
    while !cancelled() && start.elapsed() < LINGER {
        if let Some(Message::Packet(packet)) = connection.receive(true)? {
            let reply = packet.starts_with(b"vFile:").then(|| guest.answer(&packet).ok());
            connection.send(&reply.flatten().unwrap_or(ERROR.into()))?;
        }
    }
    Ok(())
}
