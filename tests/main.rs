//! End-to-end tests: real guests on the `memento` program and library, one module a topic.

mod bare;
mod boot;
mod cli;
mod compare;
mod disasm;
mod engine;
mod errors;
mod faas;
mod gdb;
mod heap;
mod library;
mod lifetime;
mod linux;
mod managed;
mod offload;
mod privileged;
mod profile;
mod python;
mod random;
mod region;
mod runtime;
mod support;
mod sweep;
mod timing;
mod toolchain;
mod xmemento;
