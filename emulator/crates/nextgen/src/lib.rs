//! `--heap offload`, after "NextGen-Malloc: Giving Memory Allocator Its Own Room in the House": the
//! allocator runs on a hart of its own.

mod parameters;
mod service;
#[cfg(feature = "studies")]
pub mod studies;

use engine::options::{Options, ServiceCore};
use linux::heap::Allocator;
use nextgen_abi::Protocol;
use simulator::Design;

use self::parameters::{OFFLOAD_CACHE, OFFLOAD_CORE, OFFLOAD_PROTOCOL, PARAMETERS};
use self::service::Offload;

pub const DESIGN: Design = Design { heap: Some(&HEAP), ..Design::NONE };

const HEAP: Allocator = Allocator {
    name: "offload",
    image: include_bytes!("../offload.elf"),
    parameters: PARAMETERS,
    adjust: |_, options| options.service_core = service_core(options),
    service: |_, options| {
        Ok(Some(Box::new(Offload {
            protocol: protocol(options),
            hart: options.service_hart(),
            requests: 0,
        })))
    },
    ..Allocator::NONE
};

fn protocol(options: &Options) -> Protocol {
    options
        .timing
        .as_ref()
        .and_then(|config| Protocol::new(config.get(&OFFLOAD_PROTOCOL)))
        .unwrap_or(Protocol::Ring)
}

fn service_core(options: &Options) -> Option<ServiceCore> {
    let small = options.timing.as_ref().filter(|config| config.get(&OFFLOAD_CORE) != 0);
    let core =
        small.map_or(ServiceCore::Full, |config| ServiceCore::Small(config.get(&OFFLOAD_CACHE)));
    (protocol(options) != Protocol::Inline).then_some(core)
}
