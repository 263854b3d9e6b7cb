//! `memento boot`: real firmware and real kernels.

mod errors;
mod firmware;
mod patched;
mod stock;
