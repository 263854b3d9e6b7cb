//! The kernel's access to a program's memory, with the program's own rights.

use std::ops::Range;

use machine::memory::sv39::{self, Pte};

use super::{AddressSpace, Fault, IN_RAM, Mm, REGION, USER};
use crate::{Access, Kernel, PAGE_SIZE, PhysAddr, Ram, Tid, VirtAddr};

/// [`machine::hart::pieces`], for the plain addresses that system calls pass.
fn pieces(address: u64, length: usize) -> impl Iterator<Item = (u64, Range<usize>)> {
    machine::hart::pieces(VirtAddr(address), length).map(|(at, part)| (at.0, part))
}

impl Mm<'_> {
    /// The physical address that the program's own access would reach, after any fault.
    fn resolve(&mut self, address: u64, access: Access) -> Result<PhysAddr, Fault> {
        if self.in_region(address) {
            return self.resolve_in_region(address, access);
        }
        if !USER.contains(&address) {
            return Err(Fault::Unmapped);
        }
        // A store to a clean page goes through the fault path, which marks it dirty.
        let needed = if access == Access::Store { Pte::W | Pte::D } else { Pte::R };
        loop {
            match sv39::lookup(&self.machine.bus.ram, self.space().table.root, VirtAddr(address)) {
                Some((pte, physical)) if pte.has(needed) => return Ok(physical),
                _ => self.fault(address, access)?,
            }
        }
    }

    /// Only the hardware populates the region, so a hart that has it loaded makes the access:
    /// the one that trapped, if it has.
    fn resolve_in_region(&mut self, address: u64, access: Access) -> Result<PhysAddr, Fault> {
        let last = self.machine.last_hart();
        let hart = self.harts().min_by_key(|&hart| hart != last).ok_or(Fault::Unmapped)?;
        loop {
            let machine = &mut *self.machine;
            let translated =
                machine.harts[hart].translate(&mut machine.bus, VirtAddr(address), access);
            self.memory.count_region_pages(machine, self.id);
            match translated {
                Ok(physical) => return Ok(physical),
                Err(trap) if self.memory.is_pool_empty(trap) => self.refill_pool(hart)?,
                Err(_) => return Err(Fault::Unmapped),
            }
        }
    }

    pub fn read(&mut self, address: u64, buffer: &mut [u8]) -> Result<(), Fault> {
        for (at, part) in pieces(address, buffer.len()) {
            let physical = self.resolve(at, Access::Load)?;
            let bytes = self.machine.bus.ram.bytes(physical, part.len()).expect(IN_RAM);
            self.memory.frames.work.copy(Access::Load, physical, part.len());
            buffer[part].copy_from_slice(bytes);
        }
        Ok(())
    }

    pub fn read_array<const N: usize>(&mut self, address: u64) -> Result<[u8; N], Fault> {
        let mut bytes = [0; N];
        self.read(address, &mut bytes).map(|()| bytes)
    }

    pub fn read_words<const N: usize>(&mut self, address: u64) -> Result<[u64; N], Fault> {
        let mut words = [[0; 8]; N];
        self.read(address, words.as_flattened_mut()).map(|()| words.map(u64::from_le_bytes))
    }

    pub fn read_vec(&mut self, address: u64, length: usize) -> Result<Vec<u8>, Fault> {
        let mut bytes = vec![0; length];
        self.read(address, &mut bytes).map(|()| bytes)
    }

    pub fn write(&mut self, address: u64, bytes: &[u8]) -> Result<(), Fault> {
        self.store(address, bytes, false)
    }

    /// Writes as a debugger does, even to code.
    pub fn poke(&mut self, address: u64, bytes: &[u8]) -> Result<(), Fault> {
        self.store(address, bytes, true)
    }

    /// A `forced` store gets a private copy of a read-only page.
    fn store(&mut self, address: u64, bytes: &[u8], forced: bool) -> Result<(), Fault> {
        for (at, part) in pieces(address, bytes.len()) {
            let physical = if forced && !self.in_region(at) {
                self.force_store(VirtAddr(at))?
            } else {
                self.resolve(at, Access::Store)?
            };
            self.memory.frames.work.copy(Access::Store, physical, part.len());
            let target = self.machine.bus.ram.bytes_mut(physical, part.len()).expect(IN_RAM);
            target.copy_from_slice(&bytes[part]);
        }
        Ok(())
    }

    /// The bytes before the first NUL, or all `limit` bytes if there is none among them.
    pub fn read_string(&mut self, address: u64, limit: usize) -> Result<Vec<u8>, Fault> {
        let mut string = Vec::new();
        for (at, part) in pieces(address, limit) {
            let physical = self.resolve(at, Access::Load)?;
            let bytes = self.machine.bus.ram.bytes(physical, part.len()).expect(IN_RAM);
            string.extend(bytes.iter().take_while(|&&byte| byte != 0));
            let copied = (string.len() + 1).min(part.end) - part.start;
            self.memory.frames.work.copy(Access::Load, physical, copied);
            if string.len() < part.end {
                break;
            }
        }
        Ok(string)
    }

    /// How many of `length` bytes at `address` the program may access. It faults nothing in, so
    /// a read into a large buffer can check it first and still touch only what it fills.
    pub fn accessible(&mut self, address: u64, length: usize, access: Access) -> usize {
        let allowed = |mm: &mut Self, at| {
            if mm.in_region(at) {
                mm.resolve_in_region(at, access) != Err(Fault::Unmapped)
            } else {
                mm.space().vmas.at(at).is_some_and(|(_, vma)| vma.protection.allows(access))
            }
        };
        let refused = pieces(address, length).find(|&(at, _)| !allowed(self, at));
        refused.map_or(length, |(_, part)| part.start)
    }
}

impl AddressSpace {
    /// An aligned word of a resident page, with no side effects.
    pub fn word(&self, ram: &Ram, address: u64) -> Option<u64> {
        ram.read_u64(self.table.get(ram, address)?.address() + VirtAddr(address).offset())
    }
}

impl Kernel {
    /// Reads as a debugger does: with no regard for protection and with no side effects, so a
    /// page that was never touched reads as it would if it were.
    pub(crate) fn peek(&self, tid: Tid, address: u64, buffer: &mut [u8]) -> Option<()> {
        let (id, Self { memory, machine, .. }) = (self.threads.get(&tid)?.space, self);
        let (space, ram) = (&memory.spaces[id], &machine.bus.ram);
        if space.region.is_some() && REGION.contains(&address) {
            let hart = memory.hart_with(id)?;
            return machine.harts[hart].peek(&machine.bus, VirtAddr(address), buffer);
        }
        for (at, part) in pieces(address, buffer.len()) {
            let (area, vma) = space.vmas.at(at)?;
            let (page, offset) = (VirtAddr(at).page().0, VirtAddr(at).offset() as usize);
            let mut bytes = [0; PAGE_SIZE as usize];
            match (space.table.get(ram, at), &vma.backing) {
                (Some(pte), _) => bytes = ram.bytes(pte.address(), bytes.len())?.try_into().ok()?,
                (None, Some(backing)) => {
                    let offset = backing.offset + (page - area.start);
                    memory.cache.peek(ram, &backing.object, offset, &mut bytes)?;
                }
                (None, None) => {}
            }
            buffer[part.clone()].copy_from_slice(&bytes[offset..][..part.len()]);
        }
        Some(())
    }
}
