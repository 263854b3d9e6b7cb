//! Which registers an instruction uses under a `vtype`, and whether it may.

use std::ops::Range;

use super::table::Family;
use super::{Form, Type, VectorInstruction};

/// What a register field of an instruction names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Nothing,
    /// A group whose elements are 2 to this power times as wide as `vtype` says.
    Group(i8),
    /// A group of 16-bit indices.
    Indices,
    /// The first element of one register, which is as wide as a group's would be.
    First(i8),
    Mask,
    /// So many whole registers, whatever `vtype` says.
    Whole(u8),
    /// A destination outside the unit.
    Integer,
    Float,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Masking {
    Optional,
    /// `v0` is an operand, and all elements are active.
    Carry,
    Never,
}

#[derive(Clone, Copy)]
pub struct Layout {
    /// Of `vd`, `vs2` and `vs1`. The last is that of the form with three vectors.
    pub roles: [Role; 3],
    pub masking: Masking,
    /// The destination may overlap no source, nor the mask.
    pub is_apart: bool,
    /// The destination is a source too, and assembly has the other two in the opposite order.
    pub accumulates: bool,
    pub is_unsigned: bool,
}

const fn layout(roles: [Role; 3]) -> Layout {
    Layout {
        roles,
        masking: Masking::Optional,
        is_apart: false,
        accumulates: false,
        is_unsigned: false,
    }
}

const ONE: Role = Role::Group(0);
const TWO: Role = Role::Group(1);
const NO: Role = Role::Nothing;

pub const SINGLE: Layout = layout([ONE, ONE, ONE]);
pub const SHIFT: Layout = Layout { is_unsigned: true, ..SINGLE };
pub const ACCUMULATE: Layout = Layout { accumulates: true, ..SINGLE };
pub const WIDEN: Layout = layout([TWO, ONE, ONE]);
pub const WIDEN_SHIFT: Layout = Layout { is_unsigned: true, ..WIDEN };
pub const WIDEN_ACCUMULATE: Layout = Layout { accumulates: true, ..WIDEN };
pub const WIDE: Layout = layout([TWO, TWO, ONE]);
pub const NARROW: Layout = Layout { is_unsigned: true, ..layout([ONE, TWO, ONE]) };
pub const UNARY: Layout = layout([ONE, ONE, NO]);
pub const UNARY_WIDEN: Layout = layout([TWO, ONE, NO]);
pub const UNARY_NARROW: Layout = layout([ONE, TWO, NO]);
pub const CARRY: Layout = Layout { masking: Masking::Carry, ..SINGLE };
pub const COMPARE: Layout = layout([Role::Mask, ONE, ONE]);
pub const CARRY_IN_OUT: Layout = Layout { masking: Masking::Carry, ..COMPARE };
pub const CARRY_OUT: Layout = Layout { masking: Masking::Never, ..COMPARE };
pub const SPLAT: Layout = unmasked([ONE, NO, ONE]);
pub const REDUCE: Layout = layout([Role::First(0), ONE, Role::First(0)]);
pub const REDUCE_WIDEN: Layout = layout([Role::First(1), ONE, Role::First(1)]);
pub const LOGIC: Layout = unmasked([Role::Mask; 3]);
pub const COUNT: Layout = layout([Role::Integer, Role::Mask, NO]);
pub const SCAN: Layout = apart(layout([Role::Mask, Role::Mask, NO]));
pub const IOTA: Layout = apart(layout([ONE, Role::Mask, NO]));
pub const NUMBER: Layout = layout([ONE, NO, NO]);
pub const GATHER: Layout = apart(SHIFT);
pub const GATHER_16: Layout = apart(layout([ONE, ONE, Role::Indices]));
pub const COMPRESS: Layout = apart(unmasked([ONE, ONE, Role::Mask]));
pub const TO_INTEGER: Layout = unmasked([Role::Integer, Role::First(0), NO]);
pub const TO_FLOAT: Layout = unmasked([Role::Float, Role::First(0), NO]);
pub const FROM_SCALAR: Layout = unmasked([Role::First(0), NO, ONE]);

const fn unmasked(roles: [Role; 3]) -> Layout {
    Layout { masking: Masking::Never, ..layout(roles) }
}

const fn apart(layout: Layout) -> Layout {
    Layout { is_apart: true, ..layout }
}

pub const fn extend(by: i8) -> Layout {
    layout([ONE, Role::Group(-by), NO])
}

pub const fn whole(count: u8) -> Layout {
    unmasked([Role::Whole(count), Role::Whole(count), NO])
}

/// What an instruction's time depends on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Class {
    Simple,
    Multiply,
    Divide,
    Float,
    FloatDivide,
    /// A chain of floating-point operations, one for each element.
    Ordered,
    /// Any element may come from any other.
    Shuffle,
    Load,
    Store,
}

/// The vector registers of one operand.
#[derive(Clone, Copy, Default)]
pub struct Span {
    pub first: u8,
    pub count: u8,
    /// The logarithms of its elements' bytes, where a mask has -3, and of its share of a register.
    pub width: i8,
    grouping: i8,
}

impl Span {
    /// None if no such group can exist, or not there.
    pub(super) fn group(first: u8, width: i8, vtype: Type) -> Option<Self> {
        let grouping = vtype.grouping() + width - vtype.width();
        let is_legal = (0..=3).contains(&width) && (-3..=3).contains(&grouping);
        Self::aligned(first, 1 << grouping.clamp(0, 3), width)
            .filter(|_| is_legal)
            .map(|own| Self { grouping, ..own })
    }

    pub(super) fn aligned(first: u8, count: u8, width: i8) -> Option<Self> {
        first.is_multiple_of(count).then_some(Self { first, count, width, grouping: 0 })
    }

    pub fn registers(self) -> Range<usize> {
        self.first.into()..(self.first + self.count).into()
    }

    pub(super) fn overlaps(self, other: Self) -> bool {
        self.first < other.first + other.count
            && other.first < self.first + self.count
            && self.count.min(other.count) > 0
    }

    /// Whether it may be written while `source` is read.
    pub(super) fn may_replace(self, source: Self) -> bool {
        !self.overlaps(source)
            || self.width == source.width
            || self.width < source.width && self.first == source.first
            || self.width > source.width
                && source.grouping >= 0
                && self.registers().end == source.registers().end
    }
}

pub struct Usage {
    pub class: Class,
    /// It has no register if the result goes elsewhere.
    pub destination: Span,
    /// `vs2`, `vs1`, the mask, and the destination if that is read.
    pub sources: [Span; 4],
    /// The numbers of the integer registers that it reads.
    pub integers: [Option<u8>; 2],
    pub float: Option<u8>,
    /// Its result outside the unit, and whether that goes to a floating-point register.
    pub result: Option<(u8, bool)>,
    /// Whether `vl` counts its elements. If not, it works on all of its registers.
    pub has_length: bool,
}

impl VectorInstruction {
    /// None if it is illegal under this type.
    pub fn usage(self, vtype: Option<Type>) -> Option<Usage> {
        let (row, form) = (self.row(), self.form());
        if let Family::Load | Family::Store = row.family {
            return self.memory_usage(vtype);
        }
        let (vtype, Layout { mut roles, is_apart, accumulates, .. }) = (vtype?, row.layout);
        roles[2] = if form == Form::Vector { roles[2] } else { Role::Nothing };
        let span = |role, first| match role {
            Role::Nothing | Role::Integer | Role::Float => Some(Span::default()),
            Role::Group(by) => Span::group(first, vtype.width() + by, vtype),
            Role::Indices => Span::group(first, 1, vtype),
            Role::First(by) => {
                Span::aligned(first, 1, vtype.width() + by).filter(|own| own.width <= 3)
            }
            Role::Mask => Span::aligned(first, 1, -3),
            Role::Whole(count) => Span::aligned(first, count, vtype.width()),
        };
        let (destination, mask) = (span(roles[0], self.vd)?, self.mask_span());
        let sources = [span(roles[1], self.vs2)?, span(roles[2], self.vs1)?];
        let is_legal = match roles[0] {
            _ if is_apart => !sources.iter().chain([&mask]).any(|&own| destination.overlaps(own)),
            Role::First(_) => true,
            role => {
                sources.iter().all(|&own| destination.may_replace(own))
                    && (role == Role::Mask || !destination.overlaps(mask))
            }
        };
        let scalar =
            |own| (form == own && row.layout.roles[2] != Role::Nothing).then_some(self.vs1);
        is_legal.then_some(Usage {
            class: row.class,
            destination,
            sources: [
                sources[0],
                sources[1],
                mask,
                if accumulates || self.is_masked() { destination } else { Span::default() },
            ],
            integers: [scalar(Form::Integer), None],
            float: scalar(Form::Float),
            result: matches!(roles[0], Role::Integer | Role::Float)
                .then_some((self.vd, roles[0] == Role::Float)),
            has_length: !matches!(roles[0], Role::Whole(_)),
        })
    }

    pub(super) fn mask_span(self) -> Span {
        Span { first: 0, count: self.is_masked().into(), width: -3, grouping: 0 }
    }
}
