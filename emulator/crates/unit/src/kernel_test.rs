//! The scheduler and the release of memory, with several processes on one kernel.

use std::io::{Read, Seek};
use std::sync::Arc;

use engine::system::{Exit, System};
use linux::Kernel;
use machine::elf::Program;
use simulator::Catalogue;

use crate::{DESIGN, Unit};

/// Runs `count` copies of the demo, which checks its own answers, and takes each hart away every `slice` instructions.
fn run_demos(count: usize, harts: usize, slice: u64) -> (Kernel, Vec<String>) {
    let program = Program::parse("demo", include_bytes!("../demo.elf").to_vec()).unwrap();
    let outputs = Vec::from_iter((0..count).map(|_| Arc::new(tempfile::tempfile().unwrap())));
    let mut each = outputs.iter().map(|output| {
        let mut options = Catalogue(&[DESIGN]).options();
        (options.harts, options.streams[1]) = (harts, Some(output.clone()));
        options
    });
    let mut kernel = each.next().unwrap().kernel(program.clone()).unwrap();
    each.for_each(|options| kernel.add_process(program.clone(), &options).unwrap());
    kernel.run_all_in_slices(slice);
    let text = |mut file: Arc<std::fs::File>| {
        let mut text = String::new();
        file.rewind().and_then(|()| file.read_to_string(&mut text)).unwrap();
        text
    };
    (kernel, outputs.into_iter().map(text).collect())
}

#[test]
fn processes_share_harts_and_give_back_every_frame() {
    let allocs =
        |kernel: &Kernel| kernel.machine().bus.extensions.get::<Unit>().unwrap().stats.allocs;
    let (mut alone, expected) = run_demos(1, 1, u64::MAX);
    assert_eq!(alone.run(0).unwrap(), Some(Exit::status(0)));
    for harts in [1, 2] {
        let (mut kernel, outputs) = run_demos(3, harts, 4999);
        assert_eq!(outputs, [expected[0].as_str(); 3]);
        assert_eq!(
            (kernel.machine().retired(), allocs(&kernel)),
            (3 * alone.machine().retired(), 3 * allocs(&alone))
        );
        assert!(kernel.machine().harts.iter().all(|hart| hart.retired() > 0));
        assert_eq!(kernel.frames_outside_pools(), 1, "only the zero frame stays");
    }
}
