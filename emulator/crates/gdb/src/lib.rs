//! The gdb server. `session` talks to gdb; the other files each give `target` one ability.

mod breakpoints;
mod connection;
mod description;
mod monitor;
mod registers;
mod resume;
mod session;
mod signals;
mod target;

pub use connection::Listener;
pub use session::serve;
