//! Address translation: from `satp`, or from the table of an extension that claims the address.

use super::csrs::envcfg;
use super::{Bus, Hart, Privilege, Trap};
use crate::isa::Extension;
use crate::memory::sv39::{self, Pte, Rights};
use crate::memory::{Access, PAGE_SIZE, PhysAddr, Port, VirtAddr};

/// The table that translates an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Root {
    Satp(PhysAddr),
    /// With the index of the extension whose table it is.
    Extension(PhysAddr, usize),
}

/// An `sfence.vma`, or a shootdown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fence {
    All,
    /// An address, and the `satp` of its address space.
    Page(VirtAddr, u64),
}

/// A hart that does not run gathers fences from the others. Past this many, one for all will do.
const MAX_FENCES: usize = 4096;

impl Hart {
    /// Drops all translations, from the modelled TLBs too.
    pub fn flush_tlb(&mut self) {
        self.tlb.flush();
        self.note_fence(Fence::All);
    }

    pub fn flush_page(&mut self, address: VirtAddr) {
        self.tlb.flush_page(address);
        self.note_fence(Fence::Page(address, self.csrs.satp));
    }

    fn note_fence(&mut self, fence: Fence) {
        match &mut self.fences {
            Some(fences) if fence == Fence::All || fences.len() == MAX_FENCES => {
                *fences = vec![Fence::All]
            }
            Some(fences) => fences.push(fence),
            None => {}
        }
    }

    pub fn take_fences(&mut self) -> impl Iterator<Item = Fence> {
        self.fences.iter_mut().flat_map(|fences| fences.drain(..))
    }

    /// All that decides what a virtual address means: `satp`, and the modes of fetches and of data.
    pub fn translation_context(&self) -> (u64, u8) {
        (self.csrs.satp, (self.privilege as u8) << 2 | self.rights(Access::Load).mode as u8)
    }

    /// The table for an access of this kind in the current mode.
    #[inline]
    pub fn root_for(&self, access: Access, address: VirtAddr) -> Option<Root> {
        self.root(self.rights(access).mode, address)
    }

    #[inline]
    pub(super) fn rights(&self, access: Access) -> Rights {
        let data = self.csrs.data_rights(self.privilege);
        if access == Access::Fetch { Rights { mode: self.privilege, ..data } } else { data }
    }

    /// The table for an access from `mode`; none if addresses are physical.
    #[inline]
    pub fn root(&self, mode: Privilege, address: VirtAddr) -> Option<Root> {
        let satp = sv39::root_of(self.csrs.satp).filter(|_| mode != Privilege::Machine)?;
        Some(
            self.tables
                .iter()
                .find(|table| table.0.contains(&address.0))
                .map_or(Root::Satp(satp), |table| table.1),
        )
    }

    pub fn ask_for_tables(&mut self, bus: &Bus) {
        let tables = bus.extensions.states.iter().enumerate().filter_map(|(owner, state)| {
            state.table(self.id).map(|(addresses, root)| (addresses, Root::Extension(root, owner)))
        });
        self.tables = tables.collect();
        self.tlb.flush();
    }

    /// Walks as a real access does: it sets A and D, and lets an extension populate the page.
    pub fn translate(
        &self,
        bus: &mut Bus,
        address: VirtAddr,
        access: Access,
    ) -> Result<PhysAddr, Trap> {
        Ok(self.walk(bus, address, access)?.0)
    }

    /// The physical address, and the level of its leaf.
    pub fn walk(
        &self,
        bus: &mut Bus,
        address: VirtAddr,
        access: Access,
    ) -> Result<(PhysAddr, u32), Trap> {
        let rights = self.rights(access);
        let page_fault = Trap::page_fault(access, address.0);
        let access_fault = |_| Trap::access_fault(access, address.0);
        let root = match self.root(rights.mode, address) {
            None => return Ok((PhysAddr(address.0), 0)),
            Some(Root::Satp(root)) => root,
            // An access that a new leaf would forbid must not cost a page.
            Some(Root::Extension(root, owner))
                if !rights.permit(Pte(bus.extensions.isa.additions[owner].table.1), access) =>
            {
                root
            }
            Some(Root::Extension(root, owner)) => {
                let port = Port { ram: &mut bus.ram, pmp: &self.pmp };
                bus.extensions.at_work(owner).serve_walk(self.id, port, address, access)?;
                root
            }
        };
        let mut port = Port { ram: &mut bus.ram, pmp: &self.pmp };
        let leaf = sv39::find_leaf(root, address, |slot| port.read(slot)).map_err(access_fault)?;
        let napot = if self.standard.has(Extension::Svnapot) { 0 } else { Pte::N };
        let absent =
            napot | if self.csrs.machine.envcfg & envcfg::PBMTE == 0 { Pte::PBMT } else { 0 };
        let leaf = leaf
            .filter(|leaf| leaf.pte.0 & absent == 0 && rights.permit(leaf.pte, access))
            .ok_or(page_fault)?;
        sv39::mark_used(&mut port, leaf, access).map_err(access_fault)?;
        Ok((leaf.translate(address), leaf.level))
    }

    /// Where `address` leads in the current mode, with no checks and no side effects.
    fn look_up(&self, bus: &Bus, address: VirtAddr) -> Option<PhysAddr> {
        match self.root(self.privilege, address) {
            None => Some(PhysAddr(address.0)),
            Some(Root::Satp(root) | Root::Extension(root, _)) => {
                Some(sv39::lookup(&bus.ram, root, address)?.1)
            }
        }
    }

    /// The extension that would populate `address` in a walk, if it has no page yet.
    pub fn populator(&self, bus: &Bus, address: VirtAddr) -> Option<usize> {
        let mut all = bus.extensions.states.iter();
        all.position(|state| state.would_populate(&bus.ram, self.id, address))
    }

    /// Reads RAM as a debugger does. A page that a walk would populate reads as zeros.
    pub fn peek(&self, bus: &Bus, address: VirtAddr, buffer: &mut [u8]) -> Option<()> {
        for (at, range) in pieces(address, buffer.len()) {
            let piece = &mut buffer[range];
            match self.look_up(bus, at) {
                Some(physical) => piece.copy_from_slice(bus.ram.bytes(physical, piece.len())?),
                None => self.populator(bus, at).map(|_| piece.fill(0))?,
            }
        }
        Some(())
    }

    /// Writes RAM as a debugger does. It populates a page as a walk would.
    pub fn poke(&self, bus: &mut Bus, address: VirtAddr, bytes: &[u8]) -> Option<()> {
        for (at, range) in pieces(address, bytes.len()) {
            if self.look_up(bus, at).is_none() {
                let owner = self.populator(bus, at)?;
                let port = Port { ram: &mut bus.ram, pmp: &self.pmp };
                bus.extensions.at_work(owner).serve_walk(self.id, port, at, Access::Store).ok()?;
            }
            let physical = self.look_up(bus, at)?;
            bus.ram.bytes_mut(physical, range.len())?.copy_from_slice(&bytes[range]);
        }
        Some(())
    }
}

/// Cuts `length` bytes at page boundaries: each piece's address, and its place among the bytes.
pub fn pieces(
    address: VirtAddr,
    length: usize,
) -> impl Iterator<Item = (VirtAddr, std::ops::Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let (at, start) = (address + done as u64, done);
        done = length.min(start + (PAGE_SIZE - at.offset()) as usize);
        (start < length).then_some((at, start..done))
    })
}
