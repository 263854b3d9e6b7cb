//! The kernel's part in `--heap mallacc`: the call that starts the heap.

use engine::system::System;
use linux::Kernel;
use linux::heap::{Caller, Errno, Service};

use crate::abi::CALL;
use crate::cache::Caches;
use crate::parameters::Form;

pub struct Starter(pub Form);

impl Service for Starter {
    fn number(&self) -> u64 {
        CALL as u64
    }

    fn call(&mut self, caller: &mut Caller) -> Option<Result<u64, Errno>> {
        let [lock] = caller.arguments();
        caller.set_lock(lock);
        Some(Ok(u64::from(self.0 != Form::Off)))
    }

    fn stats(&self, kernel: &Kernel) -> serde_json::Value {
        serde_json::json!(
            kernel
                .machine()
                .bus
                .extensions
                .get::<Caches>()
                .map(|own| own.stats)
                .unwrap_or_default()
        )
    }
}
