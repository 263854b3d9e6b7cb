//! `memento boot`: real firmware and real kernels.

mod stock;
