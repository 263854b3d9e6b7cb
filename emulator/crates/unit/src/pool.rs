//! The pool of free physical pages that the OS lends to one hart.

use machine::memory::{PhysAddr, Port};

use super::Fault;

/// `mpool` and `mpoolcnt`. A free page's first word holds the address of the next.
#[derive(Default)]
pub struct PagePool {
    pub head: u64,
    pub count: u64,
}

impl PagePool {
    /// Takes a page and zeroes it.
    pub fn take(&mut self, port: &mut Port) -> Result<PhysAddr, Fault> {
        if self.head == 0 {
            return Err(Fault::PoolEmpty);
        }
        let page = PhysAddr(self.head).page();
        let next = port.read(page)?;
        port.zero_page(page)?;
        (self.head, self.count) = (next, self.count.saturating_sub(1));
        Ok(page)
    }

    pub fn give(&mut self, port: &mut Port, page: PhysAddr) -> Result<(), Fault> {
        port.write(page, self.head)?;
        (self.head, self.count) = (page.0, self.count.saturating_add(1));
        Ok(())
    }
}
