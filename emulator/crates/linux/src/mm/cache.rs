//! The page cache: one frame for each page of a mapped object, whoever maps it.
//!
//! The cache holds a reference to each of its frames. So a private mapping always finds such a
//! frame shared, and copies it before a store.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::os::fd::OwnedFd;
use std::sync::{Arc, OnceLock};

use rustix::fs::FallocateFlags;

use super::{Fault, Frames, IN_RAM, Use, frame_bytes};
use crate::fs::{HostFile, Inode, Stat, host_link, path_of};
use crate::{Errno, PAGE_SIZE, PhysAddr, Program, Ram};

/// Where an object's bytes come from.
pub enum Source {
    /// Shared anonymous memory of this many bytes.
    Zeros(u64),
    Program(Program),
    File(Inode, Arc<OwnedFd>),
}

impl Source {
    fn purpose(&self) -> Use {
        if matches!(self, Self::Zeros(_)) { Use::User } else { Use::File }
    }

    /// Fills `page` from `offset`, with zeros past the end. Fails if all of it lies past the end.
    fn read(&self, offset: u64, page: &mut [u8]) -> Result<(), Fault> {
        page.fill(0);
        let present = match self {
            Self::Zeros(size) => offset < *size,
            Self::Program(program) => {
                let rest = program.bytes().get(offset as usize..).unwrap_or_default();
                let length = rest.len().min(page.len());
                page[..length].copy_from_slice(&rest[..length]);
                length > 0
            }
            Self::File(_, file) => rustix::io::pread(file, page, offset).is_ok_and(|read| read > 0),
        };
        if present { Ok(()) } else { Err(Fault::PastEnd) }
    }
}

/// Something that can be mapped. Its pages stay cached while anyone holds it.
pub struct Object {
    /// No other object has had it, or will.
    pub number: u64,
    source: Source,
    /// See [`Self::image`].
    image: OnceLock<Option<Program>>,
}

impl Object {
    /// Where the host has it.
    pub fn path(&self) -> Option<Vec<u8>> {
        match &self.source {
            Source::Zeros(_) => None,
            Source::Program(program) => {
                Some(program.path.as_ref()?.as_os_str().as_encoded_bytes().into())
            }
            Source::File(_, file) => path_of(file).ok(),
        }
    }

    /// Its bytes as an ELF file, if they are one.
    pub fn image(&self) -> Option<&Program> {
        let read = || match &self.source {
            Source::Zeros(_) => None,
            Source::Program(program) => Some(program.clone()),
            Source::File(_, file) => {
                let name = String::from_utf8_lossy(&self.path()?).into_owned();
                Program::read_image(&name, host_link(file).as_ref())
            }
        };
        self.image.get_or_init(read).as_ref()
    }

    pub fn inode(&self) -> Option<Inode> {
        if let Source::File(inode, _) = self.source { Some(inode) } else { None }
    }
}

struct Entry {
    object: Arc<Object>,
    /// Frames by their offset in the object.
    pages: BTreeMap<u64, PhysAddr>,
    /// The pages that may differ from the file. Stores do not trap twice, so a page stays here
    /// for as long as it is mapped.
    dirty: BTreeSet<u64>,
    /// Where they go, once the file has a mapping that may store.
    writer: Option<OwnedFd>,
}

impl Entry {
    /// Writes pages to the file, as far as they lie inside it.
    fn write(&self, ram: &Ram, offsets: impl Iterator<Item = u64>) -> Result<(), Errno> {
        let mut offsets = offsets.peekable();
        let (Some(writer), Some(_)) = (&self.writer, offsets.peek()) else { return Ok(()) };
        let size = Stat::of(writer)?.size;
        for offset in offsets.take_while(|&offset| offset < size) {
            let length = PAGE_SIZE.min(size - offset) as usize;
            let bytes = ram.bytes(self.pages[&offset], length).expect(IN_RAM);
            if rustix::io::pwrite(writer, bytes, offset)? < length {
                return Err(Errno::NOSPC);
            }
        }
        Ok(())
    }

    /// The same where no system call can return the error.
    fn write_or_warn(&self, ram: &Ram, offsets: impl Iterator<Item = u64>) {
        if let Err(error) = self.write(ram, offsets) {
            machine::warn!("cannot write a shared mapping back to its file: {error}");
        }
    }
}

/// Ordered maps throughout: the order in which frames are freed must repeat from run to run.
#[derive(Default)]
pub struct PageCache {
    entries: BTreeMap<u64, Entry>,
    files: BTreeMap<Inode, u64>,
    objects_made: u64,
}

impl PageCache {
    /// The object for `source`. All mappings of one file get the same.
    pub fn object(&mut self, source: Source) -> Arc<Object> {
        let mut number = self.objects_made;
        self.objects_made += 1;
        if let Source::File(inode, _) = source {
            number = *self.files.entry(inode).or_insert(number);
        }
        let new = || Entry {
            object: Arc::new(Object { number, source, image: OnceLock::new() }),
            pages: BTreeMap::new(),
            dirty: BTreeSet::new(),
            writer: None,
        };
        Arc::clone(&self.entries.entry(number).or_insert_with(new).object)
    }

    /// The frame that holds the page at `offset`, which is read in if need be.
    pub fn page(
        &mut self,
        ram: &mut Ram,
        frames: &mut Frames,
        object: &Object,
        offset: u64,
    ) -> Result<PhysAddr, Fault> {
        let entry = self.entries.get_mut(&object.number).expect("a held object is in the cache");
        if let Some(&frame) = entry.pages.get(&offset) {
            return Ok(frame);
        }
        let purpose = object.source.purpose();
        let frame = frames.allocate(purpose)?;
        let page = frame_bytes(ram, frame);
        object.source.read(offset, page).inspect_err(|_| frames.release(frame, purpose))?;
        if purpose == Use::User {
            frames.work.zero_page(frame);
        }
        entry.pages.insert(offset, frame);
        Ok(frame)
    }

    pub fn frame(&self, object: &Object, offset: u64) -> Option<PhysAddr> {
        self.entries[&object.number].pages.get(&offset).copied()
    }

    /// Copies out the page at `offset` without caching it.
    pub fn peek(&self, ram: &Ram, object: &Object, offset: u64, page: &mut [u8]) -> Option<()> {
        match self.frame(object, offset) {
            Some(frame) => page.copy_from_slice(ram.bytes(frame, page.len())?),
            None => object.source.read(offset, page).ok()?,
        }
        Some(())
    }

    pub fn holds(&self, inode: Inode) -> bool {
        self.files.contains_key(&inode)
    }

    fn file(&self, inode: Inode) -> Option<&Entry> {
        self.entries.get(self.files.get(&inode)?)
    }

    fn file_mut(&mut self, inode: Inode) -> Option<&mut Entry> {
        self.entries.get_mut(self.files.get(&inode)?)
    }

    pub fn file_size(&self, inode: Inode) -> Option<u64> {
        let Source::File(_, fd) = &self.file(inode)?.object.source else { return None };
        Some(Stat::of(fd).ok()?.size)
    }

    /// Reads the cached bytes of `range` again, after a system call changed the file there.
    pub fn refresh(&self, ram: &mut Ram, inode: Inode, range: Range<u64>) {
        let Some(entry) = self.file(inode) else { return };
        for (&offset, &frame) in entry.pages.range(range.start & !(PAGE_SIZE - 1)..range.end) {
            let (start, end) =
                (range.start.saturating_sub(offset), PAGE_SIZE.min(range.end - offset));
            let bytes = &mut frame_bytes(ram, frame)[start as usize..end as usize];
            // Bytes that the file has lost become zeros.
            let _ = entry.object.source.read(offset + start, bytes);
        }
    }

    /// Makes `range` of an object read as zeros, and a hole in its file.
    pub fn punch(&self, ram: &mut Ram, object: &Object, range: Range<u64>) -> Result<(), Errno> {
        let entry = &self.entries[&object.number];
        if let Some(writer) = &entry.writer {
            let mode = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
            rustix::fs::fallocate(writer, mode, range.start, range.end - range.start)?;
        }
        entry.pages.range(range).for_each(|(_, &frame)| frame_bytes(ram, frame).fill(0));
        Ok(())
    }

    /// Forgets the pages from `end` on, which nobody maps.
    pub fn drop_from(&mut self, frames: &mut Frames, inode: Inode, end: u64) {
        if let Some(entry) = self.file_mut(inode) {
            entry.dirty.split_off(&end);
            for frame in entry.pages.split_off(&end).into_values() {
                frames.release(frame, Use::File);
            }
        }
    }

    /// Readies a cached file for stores. The guest's own descriptor may be one that only appends.
    pub fn allow_stores(&mut self, file: &HostFile) -> Result<(), Errno> {
        if let Some(entry) = self.file_mut(file.inode).filter(|entry| entry.writer.is_none()) {
            entry.writer = Some(file.reopen()?);
        }
        Ok(())
    }

    /// A page's first store writes it once as it stands. As on Linux, the file then has a new time,
    /// and no hole there for a copy to pass over.
    pub fn mark_dirty(&mut self, ram: &Ram, inode: Inode, offset: u64) {
        if let Some(entry) = self.file_mut(inode).filter(|entry| entry.pages.contains_key(&offset))
            && entry.dirty.insert(offset)
        {
            entry.write_or_warn(ram, std::iter::once(offset));
        }
    }

    pub fn write_back(&self, ram: &Ram, inode: Inode, range: Range<u64>) -> Result<(), Errno> {
        let Some(entry) = self.file(inode) else { return Ok(()) };
        entry.write(ram, entry.dirty.range(range.start & !(PAGE_SIZE - 1)..range.end).copied())
    }

    pub fn write_back_all(&self, ram: &Ram) {
        for entry in self.entries.values() {
            entry.write_or_warn(ram, entry.dirty.iter().copied());
        }
    }

    /// Writes back the dirty pages that nobody maps any more, which makes them clean.
    pub fn clean_unmapped(&mut self, ram: &Ram, frames: &Frames) {
        for entry in self.entries.values_mut() {
            let (mapped, unmapped): (BTreeSet<u64>, _) =
                entry.dirty.iter().partition(|offset| frames.is_shared(entry.pages[offset]));
            entry.write_or_warn(ram, unmapped.into_iter());
            entry.dirty = mapped;
        }
    }

    /// Drops the objects that only the cache still holds.
    pub fn forget_unused(&mut self, ram: &Ram, frames: &mut Frames) {
        self.entries.retain(|_, entry| {
            let used = Arc::strong_count(&entry.object) > 1;
            if !used {
                entry.write_or_warn(ram, entry.dirty.iter().copied());
                let purpose = entry.object.source.purpose();
                entry.pages.values().for_each(|&frame| frames.release(frame, purpose));
                if let Source::File(inode, _) = &entry.object.source {
                    self.files.remove(inode);
                }
            }
            used
        });
    }

    /// Frees the pages that nobody maps and that can be read in again.
    pub fn evict(&mut self, frames: &mut Frames) {
        for entry in self.entries.values_mut() {
            if matches!(entry.object.source, Source::Zeros(_)) {
                continue;
            }
            entry.pages.retain(|offset, &mut frame| {
                let needed = frames.is_shared(frame) || entry.dirty.contains(offset);
                if !needed {
                    frames.release(frame, Use::File);
                }
                needed
            });
        }
    }
}
