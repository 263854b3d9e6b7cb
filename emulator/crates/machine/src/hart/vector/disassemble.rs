//! Vector instructions as text.

use super::layout::{Masking, Role};
use super::memory::Addressing;
use super::{Form, Type, VectorInstruction};
use crate::isa::{FLOAT_NAMES, INTEGER_NAMES};

impl Type {
    /// The operands that name a `vtype`, or its number if assembly has no names for it.
    pub fn text(vtype: u32) -> String {
        let own = Self(vtype as u8);
        if vtype > 0xff || own.width() > 3 || own.grouping() == -4 {
            return vtype.to_string();
        }
        let fraction = if own.grouping() < 0 { "f" } else { "" };
        let [tail, mask] = [6, 7].map(|bit| if vtype >> bit & 1 == 0 { 'u' } else { 'a' });
        format!("e{},m{fraction}{},t{tail},m{mask}", 8 << own.width(), 1 << own.grouping().abs())
    }
}

fn v(number: u8) -> String {
    format!("v{number}")
}

fn x(number: u8) -> String {
    INTEGER_NAMES[usize::from(number)].into()
}

fn f(number: u8) -> String {
    FLOAT_NAMES[usize::from(number)].into()
}

impl VectorInstruction {
    /// The mnemonic and the operands, as a pseudo-instruction if there is one and `aliases`.
    pub fn text(self, aliases: bool) -> (String, String) {
        let (mut name, mut operands) =
            self.addressing().map_or_else(|| self.computation(), |own| self.access(own));
        if let Some((alias, shown)) = self.alias(&name).filter(|_| aliases) {
            name = alias.into();
            operands.truncate(shown);
        }
        let mask = if self.row().layout.masking == Masking::Carry { "v0" } else { "v0.t" };
        operands.extend(self.is_masked().then(|| mask.into()));
        (name, operands.join(","))
    }

    fn computation(self) -> (String, Vec<String>) {
        let layout = self.row().layout;
        let destination = match layout.roles[0] {
            Role::Integer => x(self.vd),
            Role::Float => f(self.vd),
            _ => v(self.vd),
        };
        let second = match self.form() {
            Form::Vector => v(self.vs1),
            Form::Integer => x(self.vs1),
            Form::Float => f(self.vs1),
            Form::Immediate => (self.immediate() as i64).to_string(),
        };
        let sources = [v(self.vs2), second].into_iter().zip(&layout.roles[1..]);
        let mut operands =
            Vec::from_iter(sources.filter(|own| *own.1 != Role::Nothing).map(|own| own.0));
        if layout.accumulates {
            operands.reverse();
        }
        operands.insert(0, destination);
        (self.pattern().replace('?', self.form().letter()), operands)
    }

    fn access(self, addressing: Addressing) -> (String, Vec<String>) {
        let (bits, fields) = (8 << self.encoded_width(), self.fields());
        let segment = if fields > 1 { format!("seg{fields}") } else { String::new() };
        let (rest, last) = match addressing {
            Addressing::Unit => (format!("{segment}e{bits}"), None),
            Addressing::FaultFirst => (format!("{segment}e{bits}ff"), None),
            Addressing::Mask => ("m".into(), None),
            Addressing::Whole if self.is_store() => (format!("{fields}r"), None),
            Addressing::Whole => (format!("{fields}re{bits}"), None),
            Addressing::Strided => (format!("s{segment}e{bits}"), Some(x(self.vs2))),
            Addressing::Indexed { is_ordered } => (
                format!("{}x{segment}ei{bits}", if is_ordered { 'o' } else { 'u' }),
                Some(v(self.vs2)),
            ),
        };
        let operands = [v(self.vd), format!("({})", x(self.vs1))].into_iter().chain(last);
        (format!("{}{rest}.v", self.pattern()), operands.collect())
    }

    /// A pseudo-instruction, and how many of the operands it shows.
    fn alias(self, name: &str) -> Option<(&'static str, usize)> {
        let (is_same, is_all) = (self.vs1 == self.vs2, self.vs1 == self.vs2 && self.vd == self.vs1);
        Some(match (name, self.vs1) {
            ("vl1re8.v", _) => ("vl1r.v", 2),
            ("vl2re8.v", _) => ("vl2r.v", 2),
            ("vl4re8.v", _) => ("vl4r.v", 2),
            ("vl8re8.v", _) => ("vl8r.v", 2),
            ("vrsub.vx", 0) => ("vneg.v", 2),
            ("vwadd.vx", 0) => ("vwcvt.x.x.v", 2),
            ("vwaddu.vx", 0) => ("vwcvtu.x.x.v", 2),
            ("vnsrl.wx", 0) => ("vncvt.x.x.w", 2),
            ("vxor.vi", 31) => ("vnot.v", 2),
            ("vfsgnjn.vv", _) if is_same => ("vfneg.v", 2),
            ("vfsgnjx.vv", _) if is_same => ("vfabs.v", 2),
            ("vmand.mm", _) if is_same => ("vmmv.m", 2),
            ("vmnand.mm", _) if is_same => ("vmnot.m", 2),
            ("vmxor.mm", _) if is_all => ("vmclr.m", 1),
            ("vmxnor.mm", _) if is_all => ("vmset.m", 1),
            _ => return None,
        })
    }
}
