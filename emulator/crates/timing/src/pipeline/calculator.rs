//! The few operations that the core model is written in.
//!
//! The interpreter's calculator carries each one out, and the JIT's emits code that does. So there is
//! one model, and the engines cannot disagree. A plain `u64` or `bool` in the model is known when
//! code is generated. A `Value` is not, and takes one of five host registers until it is dropped.

use super::{Errand, Routine};
use crate::{Constants, Driver};

/// A number that the model keeps, or the same one in each row of a table.
#[derive(Clone, Copy)]
pub struct Field {
    /// Where it is in the core, or in a row that lies outside.
    pub offset: usize,
    pub is_outside: bool,
    pub bytes: usize,
    /// What generated code multiplies an index by. A row needs nothing.
    pub scale: usize,
    pub(crate) index: usize,
    pub(crate) read: fn(&mut Driver, usize) -> u64,
    pub(crate) write: fn(&mut Driver, usize, u64),
}

/// An array of records, one of which is picked by some bits of a key.
#[derive(Clone, Copy)]
pub struct Table {
    /// Both are powers of two.
    pub rows: usize,
    pub row_bytes: usize,
    /// For one that lies outside the core, the field that has its address.
    pub address: Option<Field>,
}

pub enum Operand<'a, V> {
    Constant(u64),
    Value(&'a V),
    /// With the index of an array, or a row of a table.
    At(Field, Option<&'a V>),
}

impl<V> Clone for Operand<'_, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<V> Copy for Operand<'_, V> {}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Op {
    Add,
    And,
    Or,
    Xor,
    Max,
    Shl,
    Shr,
    /// Up to a multiple of a constant.
    RoundUp,
}

#[derive(Clone, Copy)]
pub enum Test {
    Equal,
    Unequal,
    NotBelow,
}

/// The reorder buffer, and the queues of loads and of stores.
#[derive(Clone, Copy)]
pub enum Line {
    Instructions,
    Loads,
    Stores,
}

/// What may stand for an [`Operand`].
pub trait Source<'a, V: 'a>: Into<Operand<'a, V>> {}

impl<'a, V: 'a, T: Into<Operand<'a, V>>> Source<'a, V> for T {}

pub trait Calculator: Sized {
    type Value: 'static;
    /// Whether a choice by what is known beforehand costs nothing.
    const GENERATES: bool;

    fn constants(&self) -> &Constants;

    fn get<'a>(&mut self, from: impl Source<'a, Self::Value>) -> Self::Value;

    /// `get` of a field at an index that is not needed afterwards.
    fn look_up(&mut self, field: Field, index: Self::Value) -> Self::Value;

    /// `value + addend`.
    fn sum(&mut self, value: &Self::Value, addend: u64) -> Self::Value;

    fn assign<'a>(&mut self, value: &mut Self::Value, from: impl Source<'a, Self::Value>);

    fn apply<'a>(&mut self, op: Op, value: &mut Self::Value, other: impl Source<'a, Self::Value>);

    /// A narrow field takes the low bytes.
    fn set<'a>(&mut self, place: impl Source<'a, Self::Value>, to: impl Source<'a, Self::Value>);

    /// `apply` to a field of 64 bits.
    fn update<'a>(&mut self, op: Op, field: Field, other: impl Source<'a, Self::Value>);

    /// The row that the bits of `key` from `shift` on pick.
    fn row<'a>(
        &mut self,
        table: Table,
        key: impl Source<'a, Self::Value>,
        shift: u32,
    ) -> Self::Value;

    /// The difference between two neighbouring rows.
    fn step(table: Table) -> u64;

    /// Turns a number of bytes from a table's start into the row there.
    fn follow(&mut self, table: Table, offset: &mut Self::Value);

    /// Gives up the innermost attempt, unless the test holds.
    fn require<'a>(
        &mut self,
        left: impl Source<'a, Self::Value>,
        test: Test,
        right: impl Source<'a, Self::Value>,
    ) -> Option<()>;

    /// Does `work` as far as its requirements hold.
    fn provided(&mut self, work: impl FnOnce(&mut Self) -> Option<()>);

    /// The same for `usual`, and then does `rare` if one did not.
    fn attempt<S>(
        &mut self,
        state: &mut S,
        usual: impl FnOnce(&mut Self, &mut S) -> Option<()>,
        rare: impl FnOnce(&mut Self, &mut S),
    );

    /// The same for two ways to a value.
    fn choose(
        &mut self,
        usual: impl FnOnce(&mut Self) -> Option<Self::Value>,
        rare: impl FnOnce(&mut Self) -> Self::Value,
    ) -> Self::Value;

    /// Holds dispatch until the queue has room.
    fn wait_for_room(&mut self, line: Line);

    /// Adds an entry that leaves at this time.
    fn push<'a>(&mut self, line: Line, leaves: impl Source<'a, Self::Value>);

    /// When the latest store leaves its queue.
    fn latest_store(&mut self) -> Self::Value;

    /// Work that generated code leaves to Rust. Its arguments have 64 bits.
    fn errand(&mut self, errand: Errand, arguments: [Operand<Self::Value>; 2]) -> Self::Value;

    /// Work of which generated code has one copy. No other value may be alive.
    fn routine(
        &mut self,
        routine: Routine,
        address: Self::Value,
        others: [Operand<Self::Value>; 3],
    ) -> Self::Value;
}

impl Field {
    /// The same in the next element, and so on. It is for arrays of numbers.
    #[inline(always)]
    pub(crate) const fn nth(self, index: usize) -> Self {
        Self { offset: self.offset + index * self.bytes, index: self.index + index, ..self }
    }

    #[inline(always)]
    pub(crate) fn at<V>(self, index: &V) -> Operand<'_, V> {
        Operand::At(self, Some(index))
    }
}

impl<V> From<u64> for Operand<'_, V> {
    #[inline(always)]
    fn from(constant: u64) -> Self {
        Self::Constant(constant)
    }
}

impl<'a, V> From<&'a V> for Operand<'a, V> {
    #[inline(always)]
    fn from(value: &'a V) -> Self {
        Self::Value(value)
    }
}

impl<V> From<Field> for Operand<'_, V> {
    #[inline(always)]
    fn from(field: Field) -> Self {
        Self::At(field, None)
    }
}

/// Names a field of the core: `TYPE: path`, `TYPE: path[]` in an array, or `TYPE: path[ROW].name` in a table.
macro_rules! field {
    (@ $type:ty, $offset:expr, $scale:expr, |$core:ident, $index:ident| $place:expr) => {
        $crate::pipeline::Field {
            offset: $offset,
            is_outside: false,
            bytes: size_of::<$type>(),
            scale: $scale,
            index: 0,
            read: |driver, $index| {
                let $core = &*driver.core;
                <$type as $crate::pipeline::Number>::widen($place)
            },
            write: |driver, $index, value| {
                let $core = &mut *driver.core;
                $place = <$type as $crate::pipeline::Number>::narrow(value);
            },
        }
    };
    ($type:ty: $($path:ident).+) => {
        field!(@ $type, std::mem::offset_of!($crate::core::Core, $($path).+), 1, |core, _index| core.$($path).+)
    };
    ($type:ty: $($path:ident).+ []) => {
        field!(@ $type, std::mem::offset_of!($crate::core::Core, $($path).+), size_of::<$type>(),
            |core, index| core.$($path).+[index % core.$($path).+.len()])
    };
    ($type:ty: $($path:ident).+ [$row:ty].$name:ident) => {
        field!(@ $type,
            std::mem::offset_of!($crate::core::Core, $($path).+) + std::mem::offset_of!($row, $name), 1,
            |core, index| core.$($path).+[index % core.$($path).+.len()].$name)
    };
}
pub(crate) use field;

/// The same for a table outside the core.
macro_rules! outside {
    ($type:ty: $offset:expr, |$driver:ident, $index:ident| $place:expr) => {
        $crate::pipeline::Field {
            offset: $offset,
            is_outside: true,
            bytes: size_of::<$type>(),
            scale: 1,
            index: 0,
            read: |$driver, $index| <$type as $crate::pipeline::Number>::widen(*$place),
            write: |$driver, $index, value| {
                *$place = <$type as $crate::pipeline::Number>::narrow(value);
            },
        }
    };
}
pub(crate) use outside;

/// What a field can hold.
pub(crate) trait Number: Into<u64> {
    #[inline(always)]
    fn widen(self) -> u64 {
        self.into()
    }

    fn narrow(value: u64) -> Self;
}

macro_rules! numbers {
    ($($type:ty: $narrow:expr;)*) => {$(
        impl Number for $type {
            #[inline(always)]
            fn narrow(value: u64) -> Self {
                $narrow(value)
            }
        }
    )*};
}

numbers! {
    bool: |value| value != 0;
    u8: |value| value as u8;
    u16: |value| value as u16;
    u32: |value| value as u32;
    u64: |value| value;
}
