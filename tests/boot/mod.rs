//! `memento boot`: real firmware and real kernels.

mod console;
mod disk;
mod errors;
mod firmware;
mod live;
mod patched;
mod stock;
