//! The gdb server, in all-stop mode with several processes. `session` talks to gdb, and `target`
//! hands each packet to the file that serves its kind.
//!
//! The protocol is that of gdb's manual, appendix E. The gdbstub crate would not do: it knows one
//! process, and has no packets for `exec`, a signal's origin or thread-local storage.

mod breakpoints;
mod calls;
mod connection;
mod description;
mod files;
mod memory;
mod monitor;
mod objects;
mod packet;
mod registers;
mod resume;
mod session;
mod signals;
mod stops;
mod target;
mod threads;

pub use connection::Listener;
pub use session::serve;
