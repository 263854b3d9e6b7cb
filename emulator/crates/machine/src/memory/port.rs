//! The way to RAM for hardware that acts by itself: the page walker and extensions.

use super::{Access, PAGE_SIZE, PhysAddr, Pmp, Privilege, Ram};

/// The address is not in RAM, or PMP forbids the access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AccessFault;

/// PMP treats these accesses as S mode's, so an OS cannot aim the hardware at firmware.
pub struct Port<'a> {
    pub ram: &'a mut Ram,
    pub pmp: &'a Pmp,
}

impl Port<'_> {
    #[inline]
    pub fn check(&self, address: PhysAddr, length: u64, access: Access) -> Result<(), AccessFault> {
        let allowed = self.pmp.allows(address, length, access, Privilege::Supervisor);
        if allowed && self.ram.contains(address, length) { Ok(()) } else { Err(AccessFault) }
    }

    #[inline]
    pub fn read(&mut self, address: PhysAddr) -> Result<u64, AccessFault> {
        self.check(address, 8, Access::Load)?;
        self.ram.read_u64(address).ok_or(AccessFault)
    }

    #[inline]
    pub fn write(&mut self, address: PhysAddr, value: u64) -> Result<(), AccessFault> {
        self.check(address, 8, Access::Store)?;
        self.ram.write_u64(address, value).ok_or(AccessFault)
    }

    #[inline]
    pub fn bytes(&mut self, address: PhysAddr, length: usize) -> Result<&[u8], AccessFault> {
        self.check(address, length as u64, Access::Load)?;
        self.ram.bytes(address, length).ok_or(AccessFault)
    }

    #[inline]
    pub fn bytes_mut(
        &mut self,
        address: PhysAddr,
        length: usize,
    ) -> Result<&mut [u8], AccessFault> {
        self.check(address, length as u64, Access::Store)?;
        self.ram.bytes_mut(address, length).ok_or(AccessFault)
    }

    pub fn zero_page(&mut self, page: PhysAddr) -> Result<(), AccessFault> {
        self.check(page, PAGE_SIZE, Access::Store)?;
        self.ram.zero_page(page).ok_or(AccessFault)
    }
}
