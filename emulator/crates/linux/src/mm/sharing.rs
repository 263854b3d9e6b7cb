//! Which of the mapped pages other machines' processes could share: the clean ones of files.

use std::collections::{BTreeMap, BTreeSet};

use machine::memory::sv39::Pte;
use rustc_hash::FxHashSet;

use super::huge::frames_of;
use super::resident::is_resident;
use super::{Mm, USER};
use crate::{Cost, PAGE_SIZE, PhysAddr};

/// The numbers of some pages in each file, by its path on the host.
pub type FilePages = BTreeMap<String, BTreeSet<u32>>;

/// What the page tables of some processes map.
#[derive(Default)]
pub struct Mapped {
    pub private: FxHashSet<PhysAddr>,
    pub files: FilePages,
}

impl Mm<'_> {
    /// Gives `visit` each resident frame with its address, and its file and number if it is clean.
    fn visit_pages(&mut self, mut visit: impl FnMut(u64, PhysAddr, Option<(&str, u32)>)) {
        let (space, ram) = (&self.memory.spaces[self.id], &mut self.machine.bus.ram);
        for (area, vma) in space.vmas.overlapping(USER) {
            let backing =
                vma.backing.as_ref().filter(|backing| !(backing.shared && backing.may_write));
            let path = backing.and_then(|backing| backing.object.path());
            let path = path.map(|path| String::from_utf8_lossy(&path).into_owned());
            for (address, leaf) in space.table.leaves(ram, &mut self.memory.frames, area.clone()) {
                let file = backing.zip(path.as_deref()).and_then(|(backing, path)| {
                    let offset = backing.offset + (address - area.start);
                    let is_clean =
                        self.memory.cache.frame(&backing.object, offset) == Some(leaf.address());
                    Some((path, u32::try_from(offset / PAGE_SIZE).ok().filter(|_| is_clean)?))
                });
                frames_of(leaf)
                    .filter(|_| is_resident(leaf))
                    .for_each(|frame| visit(address, frame, file));
            }
        }
        for (address, leaf) in
            space.region.iter().flat_map(|region| region.leaves(ram, &mut self.memory.frames))
        {
            visit(address, leaf.address(), None);
        }
    }

    pub fn add_mapped(&mut self, mapped: &mut Mapped) {
        self.visit_pages(|_, frame, file| match file {
            None => _ = mapped.private.insert(frame),
            Some((path, number)) => match mapped.files.get_mut(path) {
                Some(pages) => _ = pages.insert(number),
                None => _ = mapped.files.insert(path.into(), [number].into()),
            },
        });
    }

    /// Gives `visit` the address and the frame of each page that a kernel could swap out, and
    /// whether it has been touched since the last call.
    pub fn scan_accessed(&mut self, visit: &mut dyn FnMut(u64, PhysAddr, bool)) {
        let mut private = Vec::new();
        self.visit_pages(|address, frame, file| {
            private.extend(file.is_none().then_some((address, frame)))
        });
        let (table, ram) = (self.memory.spaces[self.id].table, &mut self.machine.bus.ram);
        for same in private.chunk_by(|a, b| a.0 == b.0) {
            let address = same[0].0;
            let Some(leaf) = table.get(ram, address) else { continue };
            for (page, &(_, frame)) in (address..).step_by(PAGE_SIZE as usize).zip(same) {
                visit(page, frame, leaf.has(Pte::A));
            }
            table.forget_access(ram, address);
        }
        // The timing model has TLBs of its own, which notice nothing.
        self.machine.harts.iter_mut().for_each(|hart| hart.tlb.flush());
    }

    /// Takes away the clean pages that `is_chosen` picks, as a `madvise` for each run of them would.
    pub fn unmap_clean(&mut self, is_chosen: &dyn Fn(&str, u32) -> bool) {
        let mut chosen = Vec::new();
        self.visit_pages(|address, _, file| {
            chosen.extend(file.filter(|&(path, number)| is_chosen(path, number)).map(|_| address));
        });
        for run in chosen.chunk_by(|a, b| a + PAGE_SIZE == *b) {
            self.memory.frames.work.add(Cost::Remap, 1);
            self.discard(run[0]..run[0] + run.len() as u64 * PAGE_SIZE);
        }
    }
}
