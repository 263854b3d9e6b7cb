//! A driver that makes one good request, with random damage to its queue.

use machine::memory::{PhysAddr, RAM_BASE};
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};

use super::*;

const SECTORS: usize = 4;
// Offsets in RAM, after the descriptors.
const AVAILABLE: u64 = 48;
const HEADER: u64 = 56;
const USED: u64 = 128;
const DATA: u64 = 1024;

/// Writes a sector of ones. Gives the request's status, the device's, and the disk.
fn write_sector(sector: u64, damage: &[(u64, u8)]) -> (u8, u64, Vec<u8>) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, [0; SECTORS * 512]).unwrap();
    let mut block = Block::new(Disk::open(file.path()).unwrap());
    let mut ram = Ram::new(1 << 20).unwrap();
    let link = |length: u64, flags: u64, next: u64| length | flags << 32 | next << 48;
    let [header, data, status] = [HEADER, DATA, DATA + 512].map(|offset| RAM_BASE + offset);
    let words =
        [header, link(16, 1, 1), data, link(512, 1, 2), status, link(1, 2, 0), 1 << 16, 1, sector];
    let memory = ram.bytes_mut(PhysAddr(RAM_BASE), 2048).unwrap();
    memory[..72].copy_from_slice(words.map(u64::to_le_bytes).as_flattened());
    memory[DATA as usize..].fill(1);
    memory[DATA as usize + 512] = 0xff;
    damage.iter().for_each(|&(offset, byte)| memory[offset as usize] = byte);
    for (area, offset) in [0, AVAILABLE, USED].into_iter().enumerate() {
        block.store(QUEUE_AREAS + 16 * area as u64, (RAM_BASE + offset) as u32);
    }
    for (register, value) in
        [(DRIVER_FEATURES, F_FLUSH as u32), (QUEUE_SIZE, 4), (QUEUE_READY, 1), (QUEUE_NOTIFY, 0)]
    {
        block.store(register, value);
    }
    block.serve(&mut ram);
    let code = ram.bytes(PhysAddr(status), 1).unwrap()[0];
    (code, block.load(STATUS, 4).unwrap(), std::fs::read(&file).unwrap())
}

#[test]
fn a_write_reaches_its_sector_and_none_past_the_end() {
    let expected = [[0; 512], [0; 512], [0; 512], [1; 512]].concat();
    assert_eq!(write_sector(3, &[]), (0, 0, expected));
    for sector in [4, 1 << 55, u64::MAX] {
        assert_eq!(write_sector(sector, &[]), (1, 0, vec![0; SECTORS * 512]));
    }
}

#[test]
fn a_chain_that_loops_breaks_the_device() {
    assert_eq!(write_sector(0, &[(30, 0)]), (0xff, NEEDS_RESET.into(), vec![0; SECTORS * 512]));
}

#[test]
fn no_damage_to_the_queue_panics_or_grows_the_disk() {
    let config = ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    };
    let byte = prop_oneof![0..4u8, Just(0xff), any::<u8>()];
    let outcome =
        TestRunner::new(config).run(&prop::collection::vec((0..72u64, byte), 1..5), |damage| {
            prop_assert_eq!(write_sector(1, &damage).2.len(), SECTORS * 512);
            Ok(())
        });
    outcome.unwrap();
}
