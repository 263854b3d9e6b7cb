//! The slow path of fetches, loads and stores: walk, check PMP, reach RAM or a device, and fill
//! the TLB so that the next access is fast.

use super::csrs::envcfg;
use super::mmu::pieces;
use super::{Bus, Hart, Privilege, Trap};
use crate::isa;
use crate::memory::{Access, PAGE_SIZE, PhysAddr, VirtAddr, sv39};

impl Hart {
    fn pmp_allows(&self, address: PhysAddr, length: u64, access: Access) -> bool {
        self.pmp.allows(address, length, access, self.rights(access).mode)
    }

    /// The address of a load or a store, without the bits that pointer masking ignores. An address
    /// with a tag is in no TLB, so each such access comes this way.
    #[inline]
    pub fn untagged(&self, address: VirtAddr) -> VirtAddr {
        let rights = self.rights(Access::Load);
        let bits = match rights.mode {
            _ if rights.read_executable => 0,
            Privilege::User => envcfg::tag_bits(self.csrs.supervisor.envcfg),
            Privilege::Supervisor => envcfg::tag_bits(self.csrs.machine.envcfg),
            Privilege::Machine => 0,
        };
        match sv39::root_of(self.csrs.satp) {
            Some(_) => VirtAddr(((address.0 as i64) << bits >> bits) as u64),
            None => VirtAddr(address.0 << bits >> bits),
        }
    }

    /// The physical address of `length` bytes in one page, if the hart may access them.
    pub(super) fn reach(
        &mut self,
        bus: &mut Bus,
        address: VirtAddr,
        length: usize,
        access: Access,
    ) -> Result<PhysAddr, Trap> {
        let address = if access == Access::Fetch { address } else { self.untagged(address) };
        if let Some(physical) = self.tlb.recall(&bus.ram, access, address) {
            return Ok(physical);
        }
        let (physical, level) = self.walk(bus, address, access)?;
        let page = physical.page();
        if access != Access::Fetch
            && self.pmp_allows(page, PAGE_SIZE, access)
            && !self.page_has_trigger(access, address)
        {
            let guarded = access == Access::Store
                && (bus.ram.holds_code(page)
                    || bus.is_watched(page, PAGE_SIZE)
                    || !self.pmp_allows(page, PAGE_SIZE, Access::Load)
                    || self.page_has_trigger(Access::Load, address));
            self.tlb.fill(&bus.ram, access, address, (physical, level), guarded);
        } else if !self.pmp_allows(physical, length as u64, access) {
            return Err(Trap::access_fault(access, address.0));
        } else if access != Access::Fetch {
            self.check_watchpoints(access, address, length as u64)?;
        }
        Ok(physical)
    }

    /// The frame behind `pc` and the level of its leaf, if the whole page is executable RAM
    /// with no breakpoint in it.
    pub fn executable_page(&self, bus: &mut Bus, pc: VirtAddr) -> Option<(PhysAddr, u32)> {
        if self.page_has_trigger(Access::Fetch, pc) {
            return None;
        }
        let (frame, level) = self.walk(bus, pc.page(), Access::Fetch).ok()?;
        let whole = self.pmp_allows(frame, PAGE_SIZE, Access::Fetch);
        (whole && bus.ram.contains(frame, PAGE_SIZE)).then_some((frame, level))
    }

    /// The bits of the instruction at `pc`, whose halves may lie in different pages.
    pub fn fetch(&mut self, bus: &mut Bus) -> Result<u32, Trap> {
        let pc = VirtAddr(self.pc);
        if !pc.0.is_multiple_of(2) {
            return Err(Trap::misaligned(Access::Fetch, pc.0));
        }
        let mut half = |address: VirtAddr| {
            let physical = self.reach(bus, address, 2, Access::Fetch)?;
            let bytes = bus.ram.bytes(physical, 2).and_then(<[u8]>::first_chunk);
            let bytes = bytes.ok_or(Trap::access_fault(Access::Fetch, address.0))?;
            Ok(u32::from(u16::from_le_bytes(*bytes)))
        };
        let low = half(pc)?;
        Ok(if isa::length_of(low) == 4 { low | half(pc + 2)? << 16 } else { low })
    }

    #[cold]
    pub(super) fn load_slowly(
        &mut self,
        bus: &mut Bus,
        address: VirtAddr,
        size: usize,
    ) -> Result<u64, Trap> {
        let mut bytes = [0; 8];
        for (at, range) in pieces(address, size) {
            let physical = self.reach(bus, at, range.len(), Access::Load)?;
            let Some(source) = bus.ram.bytes(physical, range.len()) else {
                let whole = range.len() == size;
                let value = whole.then(|| bus.devices.load(physical, size, self.nanos())).flatten();
                bus.device_touched = value.is_some();
                return value.ok_or(Trap::access_fault(Access::Load, at.0));
            };
            bytes[range].copy_from_slice(source);
        }
        Ok(u64::from_le_bytes(bytes))
    }

    /// A store that crosses pages writes nothing unless it can write both.
    #[cold]
    pub(super) fn store_slowly(
        &mut self,
        bus: &mut Bus,
        address: VirtAddr,
        size: usize,
        value: u64,
    ) -> Result<(), Trap> {
        let mut targets = [PhysAddr(0); 2];
        for (target, (at, range)) in targets.iter_mut().zip(pieces(address, size)) {
            *target = self.reach(bus, at, range.len(), Access::Store)?;
            if !bus.ram.contains(*target, range.len() as u64) {
                let whole = range.len() == size;
                let stored =
                    whole.then(|| bus.devices.store(*target, size, value, self.nanos())).flatten();
                bus.device_touched = stored.is_some();
                return stored.ok_or(Trap::access_fault(Access::Store, at.0));
            }
        }
        for (target, (_, range)) in targets.into_iter().zip(pieces(address, size)) {
            bus.device_touched |= bus.is_watched(target, range.len() as u64);
            if let Some(bytes) = bus.ram.bytes_mut(target, range.len()) {
                bytes.copy_from_slice(&value.to_le_bytes()[range]);
            }
        }
        Ok(())
    }
}
