//! The time that the malloc cache takes. A prefetch holds up nothing but the next pop of its class.

use machine::memory::{Access, PhysAddr};
use timing::{Config, Issued, Model, Timer};

use crate::abi::{HDNEXT, HDPOP, HDPUSH, NXTPREFETCH};
use crate::cache::{CLASSES, Caches};
use crate::parameters::{Form, LATENCY};

pub struct CacheTimer {
    /// In ticks. The ideal form has none.
    latency: Option<u64>,
    /// By hart and by class, when its two links are there.
    ready: Vec<[u64; CLASSES]>,
}

impl CacheTimer {
    pub fn new(config: &Config, harts: usize) -> Self {
        let latency =
            (Form::of(Some(config)) != Form::Ideal).then(|| config.ticks(config.get(&LATENCY)));
        Self { latency, ready: vec![[0; CLASSES]; harts] }
    }
}

impl Timer for CacheTimer {
    fn finish(&mut self, model: &mut Model, Issued { instruction, rs1, start, .. }: Issued) -> u64 {
        let Some(latency) = self.latency else { return start };
        let ready = &mut self.ready[model.hart.id()];
        match instruction as u32 {
            HDNEXT | HDPOP => return start.max(ready[rs1 as usize % CLASSES]) + latency,
            HDPUSH => ready[rs1 as usize % CLASSES] = start.max(ready[rs1 as usize % CLASSES]),
            NXTPREFETCH
                if let Some(class) =
                    model.bus.extensions.get::<Caches>().and_then(|own| own.prefetched) =>
            {
                let place = (rs1 != 0).then(|| model.translate(rs1, Access::Load, start)).flatten();
                let fetch = |(address, time)| model.access_physical(PhysAddr(address), false, time);
                ready[usize::from(class)] = place.map_or(start, fetch);
            }
            _ => {}
        }
        start + latency
    }
}
