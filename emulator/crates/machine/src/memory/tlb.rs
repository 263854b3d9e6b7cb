//! The software TLB: one compare turns a virtual address into a host address.
//!
//! It is a cache for speed, which neither guests nor statistics can see. An entry stands for the
//! page-table and PMP checks of a whole page. Each set of rights has a table of its own, so that a
//! trap or a change of `mstatus` costs no flush. The first level here is the interpreter's. All of
//! its entries for loads and unguarded stores are in the second level too.

#![allow(unsafe_code)]

use super::direct::{Direct, Edition};
use super::marks::{self, Mark};
use super::sv39::{Rights, page_bytes};
use super::{Access, PAGE_SIZE, PhysAddr, Privilege, Ram, VirtAddr};

const ENTRIES: usize = 4096;
const PAGE_MASK: u64 = !(PAGE_SIZE - 1);

mod sealed {
    /// Any bytes are a value of such a type.
    pub trait Integer {}
}

/// An integer that loads and stores move.
pub trait Scalar: Copy + sealed::Integer {
    const BYTES: u64 = size_of::<Self>() as u64;

    /// The register image: sign-extended for a signed type.
    fn widen(self) -> u64;
    fn truncate(value: u64) -> Self;
    /// Swaps the bytes on a big-endian host.
    fn little_endian(self) -> Self;
}

macro_rules! scalars {
    ($($type:ty)*) => {$(
        impl sealed::Integer for $type {}

        impl Scalar for $type {
            #[inline(always)]
            fn widen(self) -> u64 {
                self as u64
            }

            #[inline(always)]
            fn truncate(value: u64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn little_endian(self) -> Self {
                self.to_le()
            }
        }
    )*};
}
scalars!(u8 i8 u16 i16 u32 i32 u64 i64);

#[derive(Clone, Copy)]
#[repr(C, align(16))]
struct Entry {
    /// The virtual page. With a low bit set it matches no address.
    tag: u64,
    /// For loads and stores, host minus virtual address. For fetches, the engine's page number.
    value: u64,
}

const EMPTY: Entry = Entry { tag: u64::MAX, value: 0 };
/// Marks a valid store translation whose every use has to go through [`Ram`].
const GUARDED: u64 = 1;

struct Table {
    /// Indexed by [`Access`].
    entries: [[Entry; ENTRIES]; 3],
    /// The indices in use, so that a flush costs no more than the fills before it.
    used: Vec<u16>,
    is_used: [bool; ENTRIES],
    direct: Direct,
    /// Encloses the superpages that have entries here, as first and last address.
    superpages: Option<(u64, u64)>,
    owner: (Privilege, Rights),
}

/// Folds higher bits in: the lanes of an allocator, one for each size, may differ in nothing else.
#[inline(always)]
fn index_of(address: u64) -> usize {
    ((address >> 12) + (address >> 24)) as usize % ENTRIES
}

impl Table {
    fn new(owner: (Privilege, Rights)) -> Box<Self> {
        Box::new(Self {
            entries: [[EMPTY; ENTRIES]; 3],
            used: Vec::new(),
            is_used: [false; ENTRIES],
            direct: Direct::new(),
            superpages: None,
            owner,
        })
    }

    fn flush(&mut self) {
        for index in self.used.drain(..).map(usize::from) {
            self.is_used[index] = false;
            self.entries.iter_mut().for_each(|entries| entries[index] = EMPTY);
        }
        self.superpages = None;
        self.direct.flush();
    }
}

/// Its entries are host addresses in the [`Ram`] that filled it. With another, every access misses.
pub struct Tlb {
    /// The id of that RAM.
    home: u64,
    current: Box<Table>,
    parked: Vec<Box<Table>>,
}

impl Tlb {
    pub fn new(fetch: Privilege, data: Rights) -> Self {
        Self { home: 0, current: Table::new((fetch, data)), parked: Vec::new() }
    }

    /// Switches to the translations made with these rights.
    pub fn select(&mut self, fetch: Privilege, data: Rights) {
        let owner = (fetch, data);
        if self.parked.is_empty()
            && self.current.used.is_empty()
            && !self.current.direct.has_jumps()
        {
            // A Linux program never uses the table that its hart starts with.
            self.current.owner = owner;
        } else if self.current.owner != owner {
            let index = self.parked.iter().position(|table| table.owner == owner);
            let index = index.unwrap_or_else(|| {
                self.parked.push(Table::new(owner));
                self.parked.len() - 1
            });
            std::mem::swap(&mut self.current, &mut self.parked[index]);
        }
    }

    /// The host address of a `T` that lies wholly in a page with an entry.
    #[inline(always)]
    fn host<T: Scalar>(&self, access: Access, address: u64) -> Option<*mut T> {
        let entry = &self.current.entries[access as usize][index_of(address)];
        // Neighbouring pages never share an index, so an access that crosses pages misses.
        (address.wrapping_add(T::BYTES - 1) & PAGE_MASK == entry.tag).then(|| {
            std::ptr::with_exposed_provenance_mut(address.wrapping_add(entry.value) as usize)
        })
    }

    /// Forgets the entries of any other RAM.
    #[inline]
    pub fn bind(&mut self, ram: &Ram) {
        if std::mem::replace(&mut self.home, ram.id) != ram.id {
            self.flush();
        }
    }

    /// # Safety
    ///
    /// With `is_bound`, the last call of [`Self::bind`] was for this RAM. That spares a comparison.
    #[inline(always)]
    pub(crate) unsafe fn load<T: Scalar>(
        &self,
        ram: &Ram,
        is_bound: bool,
        address: u64,
    ) -> Option<T> {
        let host =
            self.host::<T>(Access::Load, address).filter(|_| is_bound || self.home == ram.id)?;
        // SAFETY: `host` and the bytes after it lie in a page of the borrowed RAM.
        Some(unsafe { host.read_unaligned() }.little_endian())
    }

    /// # Safety
    ///
    /// As for [`Self::load`].
    #[inline(always)]
    pub(crate) unsafe fn store<T: Scalar>(
        &self,
        ram: &mut Ram,
        is_bound: bool,
        address: u64,
        value: T,
    ) -> Option<()> {
        let host =
            self.host::<T>(Access::Store, address).filter(|_| is_bound || self.home == ram.id)?;
        // SAFETY: `host` and the bytes after it lie in a page of the exclusively borrowed RAM.
        unsafe { host.write_unaligned(value.little_endian()) };
        Some(())
    }

    /// The host address of `length` bytes that lie in one page with an entry.
    #[inline(always)]
    fn host_bytes(
        &self,
        ram: &Ram,
        access: Access,
        address: u64,
        length: usize,
    ) -> Option<*mut u8> {
        let fits = length as u64 <= PAGE_SIZE - address % PAGE_SIZE;
        self.host::<u8>(access, address).filter(|_| fits && self.home == ram.id)
    }

    #[inline(always)]
    pub(crate) fn read(&self, ram: &Ram, address: u64, bytes: &mut [u8]) -> Option<()> {
        let host = self.host_bytes(ram, Access::Load, address, bytes.len())?;
        // SAFETY: they lie in a page of the borrowed RAM, which no exclusive borrow can be part of.
        bytes.copy_from_slice(unsafe { std::slice::from_raw_parts(host, bytes.len()) });
        Some(())
    }

    #[inline(always)]
    pub(crate) fn write(&self, ram: &mut Ram, address: u64, bytes: &[u8]) -> Option<()> {
        let host = self.host_bytes(ram, Access::Store, address, bytes.len())?;
        // SAFETY: they lie in a page of the exclusively borrowed RAM.
        unsafe { std::slice::from_raw_parts_mut(host, bytes.len()) }.copy_from_slice(bytes);
        Some(())
    }

    /// The physical address that a load or store reaches, guarded or not.
    #[inline]
    pub fn physical(&self, ram: &Ram, access: Access, address: VirtAddr) -> Option<PhysAddr> {
        let entry = self.current.entries[access as usize][index_of(address.0)];
        (access != Access::Fetch && self.home == ram.id && entry.tag & !GUARDED == address.page().0)
            .then(|| ram.physical(address.0.wrapping_add(entry.value) as usize))
    }

    /// The same, from either level.
    #[inline]
    pub fn recall(&mut self, ram: &Ram, access: Access, address: VirtAddr) -> Option<PhysAddr> {
        self.physical(ram, access, address).or_else(|| {
            let tag = address.page().0;
            let value =
                self.current.direct.delta(access, tag).filter(|_| access != Access::Fetch)?;
            self.insert(access, 0, Entry { tag, value });
            self.physical(ram, access, address)
        })
    }

    /// The number that [`Self::fill_fetch`] stored for the page of `pc`. An odd `pc` misses.
    #[inline(always)]
    pub fn fetch(&self, pc: u64) -> Option<usize> {
        let entry = &self.current.entries[Access::Fetch as usize][index_of(pc)];
        (pc & (PAGE_MASK | 1) == entry.tag).then_some(entry.value as usize)
    }

    pub fn fill_fetch(&mut self, address: VirtAddr, level: u32, code_page: usize) {
        self.insert(Access::Fetch, level, Entry { tag: address.page().0, value: code_page as u64 });
    }

    /// Enters a load or store translation, unless `target` is no RAM. A `guarded` one is found
    /// only by [`Self::physical`]. Any other for stores must be good for loads too.
    pub fn fill(
        &mut self,
        ram: &Ram,
        access: Access,
        address: VirtAddr,
        (target, level): (PhysAddr, u32),
        guarded: bool,
    ) {
        self.bind(ram);
        if let Some(host) = ram.host_page(target) {
            let tag = address.page().0 | if guarded { GUARDED } else { 0 };
            let value = (host as u64).wrapping_sub(address.page().0);
            if !guarded && let Some(old) = self.current.direct.insert(access, tag, value) {
                for access in [Access::Load, Access::Store] {
                    self.current.entries[access as usize][index_of(old)] = EMPTY;
                }
            }
            self.insert(access, level, Entry { tag, value });
        }
    }

    fn insert(&mut self, access: Access, level: u32, entry: Entry) {
        let (table, index) = (&mut *self.current, index_of(entry.tag));
        table.entries[access as usize][index] = entry;
        if !std::mem::replace(&mut table.is_used[index], true) {
            table.used.push(index as u16);
        }
        if level > 0 {
            let within = page_bytes(level) - 1;
            let (first, last) = table.superpages.unwrap_or((u64::MAX, 0));
            table.superpages = Some((first.min(entry.tag & !within), last.max(entry.tag | within)));
        }
    }

    fn tables(&mut self) -> impl Iterator<Item = &mut Box<Table>> {
        std::iter::once(&mut self.current).chain(&mut self.parked)
    }

    pub fn flush(&mut self) {
        self.tables().for_each(|table| table.flush());
    }

    /// Drops the translations of the page, of whatever size, that holds `address`.
    pub fn flush_page(&mut self, address: VirtAddr) {
        for table in self.tables() {
            if table.superpages.is_some_and(|(first, last)| (first..=last).contains(&address.0)) {
                table.flush();
            }
            // Another page may have taken the entry that some jumps rest on.
            if table.entries[Access::Fetch as usize][index_of(address.0)].tag != EMPTY.tag {
                table.direct.forget_jumps();
            }
            table.direct.remove(address.page().0);
            table.entries.iter_mut().for_each(|entries| entries[index_of(address.0)] = EMPTY);
        }
    }

    /// Records the generated code for `pc`, and grants its visa. Both rest on fetch translations.
    #[inline]
    pub fn fill_jump(&mut self, edition: Edition, pc: u64, code: usize, visa: u16) {
        self.current.direct.fill_jump(edition, pc, code, visa);
    }

    /// The code that `fill_jump` gave for `pc`, if that still holds.
    #[inline(always)]
    pub fn jump(&self, edition: Edition, pc: u64) -> Option<usize> {
        self.current.direct.jump(edition, pc)
    }

    pub fn forget_jumps(&mut self) {
        self.tables().for_each(|table| table.direct.forget_jumps());
    }

    #[inline(always)]
    pub fn mark(&mut self, mark: Mark) {
        self.current.direct.mark(mark);
    }

    pub fn take_marks(&mut self, mut found: impl FnMut(Mark)) {
        self.tables().for_each(|table| marks::take(table.direct.marks(), &mut found));
    }

    /// Where generated code finds the current table.
    pub fn address(&mut self) -> usize {
        self.current.direct.address()
    }

    /// Guards every store translation that leads to `frame`.
    #[inline]
    pub fn guard_frame(&mut self, ram: &Ram, frame: PhysAddr) {
        let Some(host) = ram.host_page(frame) else { return };
        for table in self.tables() {
            table.direct.guard(host as u64);
            for &index in &table.used {
                let entry = &mut table.entries[Access::Store as usize][usize::from(index)];
                if entry.tag.wrapping_add(entry.value) == host as u64 {
                    entry.tag |= GUARDED;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The safety of [`Tlb::host`] rests on this.
    #[test]
    fn an_entry_reaches_only_the_ram_that_filled_it() {
        let (mut own, mut other) = (Ram::new(PAGE_SIZE).unwrap(), Ram::new(PAGE_SIZE).unwrap());
        let (mut tlb, frame) = (
            crate::hart::Hart::new(0, Default::default()).tlb,
            (PhysAddr(crate::memory::RAM_BASE), 0),
        );
        for access in [Access::Load, Access::Store] {
            tlb.fill(&own, access, VirtAddr(0), frame, false);
        }
        let round_trip = |ram: &mut Ram| {
            // SAFETY: neither call claims that the TLB is bound.
            unsafe { (tlb.store(ram, false, 8, 7u64), tlb.load::<u64>(ram, false, 8)) }
        };
        assert_eq!(round_trip(&mut own), (Some(()), Some(7)));
        drop(own);
        assert_eq!(round_trip(&mut other), (None, None));
    }

    #[test]
    fn neighbouring_pages_never_share_an_index() {
        // Only bits 12 to 35 reach the index, so these are all cases.
        for page in (0..1u64 << 36).step_by(PAGE_SIZE as usize) {
            assert_ne!(index_of(page), index_of(page + PAGE_SIZE), "{page:#x}");
        }
    }
}
