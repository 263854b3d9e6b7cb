//! A table of things that several threads or processes share, such as address spaces.
//!
//! Users are counted by hand rather than with `Arc`, because the last one to leave needs the
//! rest of the kernel to take the thing apart.

use std::marker::PhantomData;
use std::ops::{Index, IndexMut};

/// Names an entry of a [`Shared`] table for as long as the entry has users.
pub struct Id<T>(usize, PhantomData<fn() -> T>);

impl<T> Id<T> {
    pub fn index(self) -> usize {
        self.0
    }
}

impl<T> Clone for Id<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Id<T> {}

impl<T> PartialEq for Id<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

struct Entry<T> {
    value: T,
    users: usize,
}

pub struct Shared<T> {
    entries: Vec<Option<Entry<T>>>,
    vacant: Vec<usize>,
}

const IN_USE: &str = "an id is only held by a counted user";

impl<T> Default for Shared<T> {
    fn default() -> Self {
        Self { entries: Vec::new(), vacant: Vec::new() }
    }
}

impl<T> Shared<T> {
    /// Adds `value`, with one user.
    pub fn insert(&mut self, value: T) -> Id<T> {
        let index = self.vacant.pop().unwrap_or_else(|| {
            self.entries.push(None);
            self.entries.len() - 1
        });
        self.entries[index] = Some(Entry { value, users: 1 });
        Id(index, PhantomData)
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.entries.iter().flatten().map(|entry| &entry.value)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.entries.iter_mut().flatten().map(|entry| &mut entry.value)
    }

    /// Counts one more user.
    pub fn share(&mut self, id: Id<T>) -> Id<T> {
        self.entries[id.0].as_mut().expect(IN_USE).users += 1;
        id
    }

    pub fn users(&self, id: Id<T>) -> usize {
        self.entries[id.0].as_ref().expect(IN_USE).users
    }

    /// Counts one user fewer, and hands the value to the last.
    pub fn release(&mut self, id: Id<T>) -> Option<T> {
        let slot = &mut self.entries[id.0];
        slot.as_mut().expect(IN_USE).users -= 1;
        let entry = slot.take_if(|entry| entry.users == 0)?;
        self.vacant.push(id.0);
        Some(entry.value)
    }
}

impl<T> Index<Id<T>> for Shared<T> {
    type Output = T;

    fn index(&self, id: Id<T>) -> &T {
        &self.entries[id.0].as_ref().expect(IN_USE).value
    }
}

impl<T> IndexMut<Id<T>> for Shared<T> {
    fn index_mut(&mut self, id: Id<T>) -> &mut T {
        &mut self.entries[id.0].as_mut().expect(IN_USE).value
    }
}
