//! What the kernel of Linux mode needs to know of the unit.

use isa_ext::csr::{MCTX, MGEOM, MPOOL, MPOOLCNT, MPTR, MRE, MRS};
use isa_ext::linux::{DEFAULT_REGION_BYTES, PR_MEMENTO, PR_MEMENTO_ENABLE, PR_MEMENTO_ENABLE_ANY};
use isa_ext::{Geometry, Region};
use linux::REGION;
use linux::driver::Driver;

use crate::extension::POOL_EMPTY;
use crate::parameters::{POOL_BATCH, POOL_COST};
use crate::{ContextPage, LEAF_FLAGS, Unit};

const _: () = assert!(REGION.end - REGION.start == DEFAULT_REGION_BYTES);

pub const DRIVER: Driver = Driver {
    name: "Memento",
    prctl: [PR_MEMENTO, PR_MEMENTO_ENABLE, PR_MEMENTO_ENABLE_ANY],
    geometry: (MGEOM, Geometry::PAPER.word()),
    context_links: |word| Geometry::from_word(word).map_or(0..0, Geometry::context_links),
    context: [MRS, MRE, MPTR, MCTX],
    pool: [MPOOL, MPOOLCNT],
    pool_batch: &POOL_BATCH,
    pool_cost: &POOL_COST,
    pool_empty: POOL_EMPTY,
    leaf_flags: LEAF_FLAGS,
    adopt: |ram, context| _ = ram.write_u64(ContextPage(context).walkers(), 0),
    recount: |bus, address, frame, sign| {
        if let Some(unit) = bus.extensions.get_mut::<Unit>()
            && let Some(region) =
                Region::with_geometry(REGION.start, REGION.end, unit.blueprint.geometry)
        {
            unit.recount(&bus.ram, region, address, frame, sign);
        }
    },
    take_swings: |bus| {
        bus.extensions
            .get_mut::<Unit>()
            .map(|unit| std::mem::take(&mut unit.stats.swings))
            .unwrap_or_default()
    },
};
