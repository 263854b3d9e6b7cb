//! The copy of an address space that `fork` makes.

use super::fault::refitted;
use super::huge::{HUGE_FRAMES, frames_of};
use super::{Advice, Fault, Mm, SpaceId, USER};

impl Mm<'_> {
    /// A copy of this space, with one user.
    pub fn fork(&mut self) -> Result<SpaceId, Fault> {
        // The child's tables, while huge pages can still be shrunk for them.
        self.reserve(1 + self.space().resident.pages / HUGE_FRAMES)?;
        let child = self.memory.create_space(&mut self.machine.bus.ram)?;
        let table = self.memory.spaces[child].table;
        // An object belongs to the process that allocated it, so the child's census starts empty.
        let objects = std::mem::take(&mut self.space_mut().objects);
        let mut copy =
            super::AddressSpace { table, region: None, mappings: 0, ..self.space().clone() };
        self.space_mut().objects = objects;
        copy.resident.peak = copy.resident.pages;
        self.memory.spaces[child] = copy;
        self.memory.count_mappings(child);
        let copied = self.share_pages(child).and_then(|()| self.copy_region(child));
        match copied {
            Ok(()) => Mm { memory: self.memory, machine: self.machine, id: child }.follow_advice(),
            Err(_) => self.memory.release_space(self.machine, child),
        }
        copied.map(|()| child)
    }

    /// Takes from a new child what it does not inherit.
    fn follow_advice(&mut self) {
        let advised = self.space().areas().filter(|(_, vma)| vma.advice != Advice::default());
        for (area, mut vma) in advised.collect::<Vec<_>>() {
            if vma.advice.skips_fork || vma.advice.wipes_on_fork {
                self.discard(area.clone());
            }
            vma.advice.is_locked = false;
            match vma.advice.skips_fork {
                true => self.space_mut().vmas.remove(area),
                false => self.space_mut().vmas.insert(area, vma),
            }
        }
    }

    /// Maps each resident page in `child` too. Private ones become copy-on-write in both.
    fn share_pages(&mut self, child: SpaceId) -> Result<(), Fault> {
        let (table, copy) = (self.space().table, self.memory.spaces[child].table);
        let leaves = table.leaves(&mut self.machine.bus.ram, &mut self.memory.frames, USER);
        self.shoot_down(USER);
        for (address, old) in leaves {
            self.reserve_quietly(2)?;
            let (ram, frames) = (&mut self.machine.bus.ram, &mut self.memory.frames);
            let (_, vma) = self.memory.spaces[child].vmas.at(address).ok_or(Fault::Unmapped)?;
            frames_of(old).for_each(|frame| _ = frames.share(frame));
            let pte = if vma.is_shared() { old } else { refitted(frames, vma, old) };
            table.set(ram, frames, address, pte)?;
            copy.set(ram, frames, address, pte)?;
        }
        Ok(())
    }
}
