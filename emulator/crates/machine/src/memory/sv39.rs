//! Sv39 page tables: entries, the walk, and permissions.

use super::{Access, AccessFault, PAGE_SIZE, PhysAddr, Port, Privilege, Ram, VirtAddr};

/// The level of the root table. Leaves at level 0 map 4 KiB.
pub const ROOT_LEVEL: u32 = 2;
/// `satp.MODE` for Sv39.
pub const MODE: u64 = 8;

const NAPOT: u64 = 16 * PAGE_SIZE;
const PPN_MASK: u64 = (1 << 44) - 1;

/// A page-table entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pte(pub u64);

impl Pte {
    pub const V: u64 = 1;
    pub const R: u64 = 1 << 1;
    pub const W: u64 = 1 << 2;
    pub const X: u64 = 1 << 3;
    pub const U: u64 = 1 << 4;
    pub const A: u64 = 1 << 6;
    pub const D: u64 = 1 << 7;
    /// One of the bits that hardware ignores.
    pub const SOFTWARE: u64 = 1 << 8;
    /// The memory type of Svpbmt, which changes nothing here.
    pub const PBMT: u64 = 3 << 61;
    /// Svnapot: it is one of 16 equal entries for 64 KiB.
    pub const N: u64 = 1 << 63;
    pub const FLAGS: u64 = (1 << 10) - 1;

    pub const fn new(address: PhysAddr, flags: u64) -> Self {
        Self(address.0 >> 12 << 10 | flags)
    }

    pub const fn address(self) -> PhysAddr {
        PhysAddr((self.0 >> 10 & PPN_MASK) << 12)
    }

    /// Whether all of `flags` are set.
    pub const fn has(self, flags: u64) -> bool {
        self.0 & flags == flags
    }

    pub const fn is_valid(self) -> bool {
        self.has(Self::V)
    }

    pub const fn is_leaf(self) -> bool {
        self.0 & (Self::R | Self::W | Self::X) != 0
    }

    /// Whether the entry is valid and uses no reserved encoding.
    fn is_usable(self, level: u32) -> bool {
        let well_formed = if self.is_leaf() {
            self.0 & (Self::R | Self::W) != Self::W
                && self.address().0.is_multiple_of(page_bytes(level))
                && !self.has(Self::PBMT)
                && (!self.has(Self::N) || level == 0 && self.address().0 % NAPOT == NAPOT / 2)
        } else {
            level > 0 && self.0 & (Self::U | Self::A | Self::D | Self::PBMT | Self::N) == 0
        };
        self.is_valid() && self.0 >> 54 & 0x7f == 0 && well_formed
    }
}

/// Who accesses a page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rights {
    pub mode: Privilege,
    /// `mstatus.SUM`: S mode may use user pages.
    pub user_pages: bool,
    /// `mstatus.MXR`: executable pages are readable.
    pub read_executable: bool,
}

impl Rights {
    pub fn permit(self, leaf: Pte, access: Access) -> bool {
        let right_mode = match self.mode {
            Privilege::User => leaf.has(Pte::U),
            _ => !leaf.has(Pte::U) || (self.user_pages && access != Access::Fetch),
        };
        right_mode
            && match access {
                Access::Fetch => leaf.has(Pte::X),
                Access::Load => leaf.has(Pte::R) || (self.read_executable && leaf.has(Pte::X)),
                Access::Store => leaf.has(Pte::W),
            }
    }
}

/// The end of a successful walk.
#[derive(Clone, Copy, Debug)]
pub struct Leaf {
    pub pte: Pte,
    /// Where the entry is stored.
    pub slot: PhysAddr,
    pub level: u32,
}

impl Leaf {
    /// The physical address of `address`, which the leaf maps.
    pub fn translate(self, address: VirtAddr) -> PhysAddr {
        let bytes = if self.pte.has(Pte::N) { NAPOT } else { page_bytes(self.level) };
        PhysAddr(self.pte.address().0 & !(bytes - 1) | address.0 & (bytes - 1))
    }
}

/// The size of the page that a leaf at `level` maps.
pub const fn page_bytes(level: u32) -> u64 {
    PAGE_SIZE << (9 * level)
}

/// The value of `satp` that selects `root`.
pub const fn satp(root: PhysAddr, asid: u16) -> u64 {
    MODE << 60 | (asid as u64) << 44 | root.0 >> 12
}

/// The root table that `satp` selects, if it turns Sv39 on.
#[inline]
pub const fn root_of(satp: u64) -> Option<PhysAddr> {
    if satp >> 60 == MODE { Some(PhysAddr((satp & PPN_MASK) << 12)) } else { None }
}

/// Where the entry for `address` lies in `table`.
pub fn slot(table: PhysAddr, address: VirtAddr, level: u32) -> PhysAddr {
    table + (address.0 >> (12 + 9 * level) & 511) * 8
}

/// Whether the upper bits of `address` all equal bit 38.
pub const fn is_canonical(address: VirtAddr) -> bool {
    (address.0 as i64) << 25 >> 25 == address.0 as i64
}

/// Follows `address` down from `root`, reading each entry with `read`.
pub fn find_leaf(
    root: PhysAddr,
    address: VirtAddr,
    mut read: impl FnMut(PhysAddr) -> Result<u64, AccessFault>,
) -> Result<Option<Leaf>, AccessFault> {
    if !is_canonical(address) {
        return Ok(None);
    }
    let mut table = root;
    for level in (0..=ROOT_LEVEL).rev() {
        let slot = slot(table, address, level);
        let pte = Pte(read(slot)?);
        if !pte.is_usable(level) {
            break;
        }
        if pte.is_leaf() {
            return Ok(Some(Leaf { pte, slot, level }));
        }
        table = pte.address();
    }
    Ok(None)
}

/// The leaf that maps `address`, and the physical address. It changes nothing.
pub fn lookup(ram: &Ram, root: PhysAddr, address: VirtAddr) -> Option<(Pte, PhysAddr)> {
    let leaf = find_leaf(root, address, |slot| ram.read_u64(slot).ok_or(AccessFault)).ok()??;
    Some((leaf.pte, leaf.translate(address)))
}

/// Visits the virtual address of every leaf under `root`, in no particular order.
pub fn for_each_page(ram: &Ram, root: PhysAddr, visit: &mut impl FnMut(VirtAddr)) {
    let mut tables = vec![(root, ROOT_LEVEL, 0)];
    while let Some((table, level, base)) = tables.pop() {
        for index in 0..512 {
            let pte = Pte(ram.read_u64(table + 8 * index).unwrap_or(0));
            let address = ((base + index * page_bytes(level)) as i64) << 25 >> 25;
            match (pte.is_usable(level), pte.is_leaf()) {
                (true, true) => visit(VirtAddr(address as u64)),
                (true, false) => tables.push((pte.address(), level - 1, address as u64)),
                (false, _) => {}
            }
        }
    }
}

/// Sets the leaf's A bit, and its D bit for a store.
pub fn mark_used(port: &mut Port, leaf: Leaf, access: Access) -> Result<(), AccessFault> {
    let used = if access == Access::Store { Pte::A | Pte::D } else { Pte::A };
    if leaf.pte.has(used) { Ok(()) } else { port.write(leaf.slot, leaf.pte.0 | used) }
}
