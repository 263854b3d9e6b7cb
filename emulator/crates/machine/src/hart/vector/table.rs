//! The table of vector instructions, and their decoder.

use std::sync::LazyLock;

use super::layout::*;
use super::work::Work;
use super::{fixed, float, integer, mask, memory, permute};
use crate::hart::Trap;
use crate::isa::{Extension, Operands};

/// Where an instruction's encoding lies. The first three are OPI, OPM and OPF.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Family {
    Integer,
    Mask,
    Float,
    Load,
    Store,
}

/// What stands in the place of `vs1`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Vector,
    Integer,
    Immediate,
    Float,
}

impl Form {
    pub(super) fn letter(self) -> &'static str {
        ["v", "x", "i", "f"][self as usize]
    }
}

pub(super) struct Row {
    /// A `?` stands for the form's letter.
    pub name: &'static str,
    pub family: Family,
    funct6: u32,
    /// What `vs1` must hold, where it names nothing.
    selector: Option<u8>,
    forms: &'static str,
    pub layout: Layout,
    pub class: Class,
    pub run: fn(&mut Work) -> Result<(), Trap>,
    extension: Extension,
}

macro_rules! table {
    ($($name:literal $family:ident $funct6:literal $(/ $selector:literal)? $forms:literal $layout:expr,
        $class:ident $run:path $(, $extension:ident)?;)*) => {
        static TABLE: &[Row] = &[$(Row {
            name: $name,
            family: Family::$family,
            funct6: $funct6,
            selector: [$(Some($selector),)? None][0],
            forms: $forms,
            layout: $layout,
            class: Class::$class,
            run: $run,
            extension: [$(Extension::$extension,)? Extension::V][0],
        },)*];
    };
}

table! {
    // Other fields choose among the kinds of these two.
    "vl"                 Load    0x00      ""    SINGLE,           Load        memory::load;
    "vs"                 Store   0x00      ""    SINGLE,           Store       memory::store;
    "vadd.v?"            Integer 0x00      "vxi" SINGLE,           Simple      integer::add;
    "vandn.v?"           Integer 0x01      "vx"  SINGLE,           Simple      integer::andn, Zvbb;
    "vsub.v?"            Integer 0x02      "vx"  SINGLE,           Simple      integer::sub;
    "vrsub.v?"           Integer 0x03      "xi"  SINGLE,           Simple      integer::rsub;
    "vminu.v?"           Integer 0x04      "vx"  SINGLE,           Simple      integer::minu;
    "vmin.v?"            Integer 0x05      "vx"  SINGLE,           Simple      integer::min;
    "vmaxu.v?"           Integer 0x06      "vx"  SINGLE,           Simple      integer::maxu;
    "vmax.v?"            Integer 0x07      "vx"  SINGLE,           Simple      integer::max;
    "vand.v?"            Integer 0x09      "vxi" SINGLE,           Simple      integer::and;
    "vor.v?"             Integer 0x0a      "vxi" SINGLE,           Simple      integer::or;
    "vxor.v?"            Integer 0x0b      "vxi" SINGLE,           Simple      integer::xor;
    "vrgather.v?"        Integer 0x0c      "vxi" GATHER,           Shuffle     permute::gather;
    "vrgatherei16.v?"    Integer 0x0e      "v"   GATHER_16,        Shuffle     permute::gather;
    "vslideup.v?"        Integer 0x0e      "xi"  GATHER,           Simple      permute::slide_up;
    "vslidedown.v?"      Integer 0x0f      "xi"  SHIFT,            Simple      permute::slide_down;
    "vadc.v?m"           Integer 0x10      "vxi" CARRY,            Simple      integer::adc;
    "vmadc.v?m"          Integer 0x11      "vxi" CARRY_IN_OUT,     Simple      integer::madc;
    "vmadc.v?"           Integer 0x11      "vxi" CARRY_OUT,        Simple      integer::madc;
    "vsbc.v?m"           Integer 0x12      "vx"  CARRY,            Simple      integer::sbc;
    "vmsbc.v?m"          Integer 0x13      "vx"  CARRY_IN_OUT,     Simple      integer::msbc;
    "vmsbc.v?"           Integer 0x13      "vx"  CARRY_OUT,        Simple      integer::msbc;
    "vror.v?"            Integer 0x14      "vxi" SHIFT,            Simple      integer::ror, Zvbb;
    "vror.v?"            Integer 0x15      "i"   SHIFT,            Simple      integer::ror, Zvbb;
    "vrol.v?"            Integer 0x15      "vx"  SHIFT,            Simple      integer::rol, Zvbb;
    "vmerge.v?m"         Integer 0x17      "vxi" CARRY,            Simple      integer::merge;
    "vmv.v.?"            Integer 0x17      "vxi" SPLAT,            Simple      integer::copy;
    "vmseq.v?"           Integer 0x18      "vxi" COMPARE,          Simple      integer::seq;
    "vmsne.v?"           Integer 0x19      "vxi" COMPARE,          Simple      integer::sne;
    "vmsltu.v?"          Integer 0x1a      "vx"  COMPARE,          Simple      integer::sltu;
    "vmslt.v?"           Integer 0x1b      "vx"  COMPARE,          Simple      integer::slt;
    "vmsleu.v?"          Integer 0x1c      "vxi" COMPARE,          Simple      integer::sleu;
    "vmsle.v?"           Integer 0x1d      "vxi" COMPARE,          Simple      integer::sle;
    "vmsgtu.v?"          Integer 0x1e      "xi"  COMPARE,          Simple      integer::sgtu;
    "vmsgt.v?"           Integer 0x1f      "xi"  COMPARE,          Simple      integer::sgt;
    "vsaddu.v?"          Integer 0x20      "vxi" SINGLE,           Simple      fixed::saddu;
    "vsadd.v?"           Integer 0x21      "vxi" SINGLE,           Simple      fixed::sadd;
    "vssubu.v?"          Integer 0x22      "vx"  SINGLE,           Simple      fixed::ssubu;
    "vssub.v?"           Integer 0x23      "vx"  SINGLE,           Simple      fixed::ssub;
    "vsll.v?"            Integer 0x25      "vxi" SHIFT,            Simple      integer::sll;
    "vsmul.v?"           Integer 0x27      "vx"  SINGLE,           Multiply    fixed::smul;
    "vmv1r.v"            Integer 0x27 / 0  "i"   whole(1),         Simple      permute::whole;
    "vmv2r.v"            Integer 0x27 / 1  "i"   whole(2),         Simple      permute::whole;
    "vmv4r.v"            Integer 0x27 / 3  "i"   whole(4),         Simple      permute::whole;
    "vmv8r.v"            Integer 0x27 / 7  "i"   whole(8),         Simple      permute::whole;
    "vsrl.v?"            Integer 0x28      "vxi" SHIFT,            Simple      integer::srl;
    "vsra.v?"            Integer 0x29      "vxi" SHIFT,            Simple      integer::sra;
    "vssrl.v?"           Integer 0x2a      "vxi" SHIFT,            Simple      fixed::ssrl;
    "vssra.v?"           Integer 0x2b      "vxi" SHIFT,            Simple      fixed::ssra;
    "vnsrl.w?"           Integer 0x2c      "vxi" NARROW,           Simple      integer::nsrl;
    "vnsra.w?"           Integer 0x2d      "vxi" NARROW,           Simple      integer::nsra;
    "vnclipu.w?"         Integer 0x2e      "vxi" NARROW,           Simple      fixed::nclipu;
    "vnclip.w?"          Integer 0x2f      "vxi" NARROW,           Simple      fixed::nclip;
    "vwredsumu.vs"       Integer 0x30      "v"   REDUCE_WIDEN,     Shuffle     integer::redsum;
    "vwredsum.vs"        Integer 0x31      "v"   REDUCE_WIDEN,     Shuffle     integer::wredsum;
    "vwsll.v?"           Integer 0x35      "vxi" WIDEN_SHIFT,      Simple      integer::wsll, Zvbb;
    "vredsum.vs"         Mask    0x00      "v"   REDUCE,           Shuffle     integer::redsum;
    "vredand.vs"         Mask    0x01      "v"   REDUCE,           Shuffle     integer::redand;
    "vredor.vs"          Mask    0x02      "v"   REDUCE,           Shuffle     integer::redor;
    "vredxor.vs"         Mask    0x03      "v"   REDUCE,           Shuffle     integer::redxor;
    "vredminu.vs"        Mask    0x04      "v"   REDUCE,           Shuffle     integer::redminu;
    "vredmin.vs"         Mask    0x05      "v"   REDUCE,           Shuffle     integer::redmin;
    "vredmaxu.vs"        Mask    0x06      "v"   REDUCE,           Shuffle     integer::redmaxu;
    "vredmax.vs"         Mask    0x07      "v"   REDUCE,           Shuffle     integer::redmax;
    "vaaddu.v?"          Mask    0x08      "vx"  SINGLE,           Simple      fixed::aaddu;
    "vaadd.v?"           Mask    0x09      "vx"  SINGLE,           Simple      fixed::aadd;
    "vasubu.v?"          Mask    0x0a      "vx"  SINGLE,           Simple      fixed::asubu;
    "vasub.v?"           Mask    0x0b      "vx"  SINGLE,           Simple      fixed::asub;
    "vslide1up.v?"       Mask    0x0e      "x"   GATHER,           Simple      permute::slide_one_up;
    "vslide1down.v?"     Mask    0x0f      "x"   SINGLE,           Simple      permute::slide_one_down;
    "vmv.x.s"            Mask    0x10 / 0  "v"   TO_INTEGER,       Simple      permute::to_integer;
    "vcpop.m"            Mask    0x10 / 16 "v"   COUNT,            Simple      mask::count;
    "vfirst.m"           Mask    0x10 / 17 "v"   COUNT,            Simple      mask::first;
    "vmv.s.x"            Mask    0x10      "x"   FROM_SCALAR,      Simple      permute::from_scalar;
    "vzext.vf8"          Mask    0x12 / 2  "v"   extend(3),        Simple      integer::zext8;
    "vsext.vf8"          Mask    0x12 / 3  "v"   extend(3),        Simple      integer::sext8;
    "vzext.vf4"          Mask    0x12 / 4  "v"   extend(2),        Simple      integer::zext4;
    "vsext.vf4"          Mask    0x12 / 5  "v"   extend(2),        Simple      integer::sext4;
    "vzext.vf2"          Mask    0x12 / 6  "v"   extend(1),        Simple      integer::zext2;
    "vsext.vf2"          Mask    0x12 / 7  "v"   extend(1),        Simple      integer::sext2;
    "vbrev8.v"           Mask    0x12 / 8  "v"   UNARY,            Simple      integer::brev8, Zvbb;
    "vrev8.v"            Mask    0x12 / 9  "v"   UNARY,            Simple      integer::rev8, Zvbb;
    "vbrev.v"            Mask    0x12 / 10 "v"   UNARY,            Simple      integer::brev, Zvbb;
    "vclz.v"             Mask    0x12 / 12 "v"   UNARY,            Simple      integer::clz, Zvbb;
    "vctz.v"             Mask    0x12 / 13 "v"   UNARY,            Simple      integer::ctz, Zvbb;
    "vcpop.v"            Mask    0x12 / 14 "v"   UNARY,            Simple      integer::cpop, Zvbb;
    "vmsbf.m"            Mask    0x14 / 1  "v"   SCAN,             Simple      mask::before_first;
    "vmsof.m"            Mask    0x14 / 2  "v"   SCAN,             Simple      mask::only_first;
    "vmsif.m"            Mask    0x14 / 3  "v"   SCAN,             Simple      mask::including_first;
    "viota.m"            Mask    0x14 / 16 "v"   IOTA,             Shuffle     mask::iota;
    "vid.v"              Mask    0x14 / 17 "v"   NUMBER,           Simple      mask::number;
    "vcompress.vm"       Mask    0x17      "v"   COMPRESS,         Shuffle     permute::compress;
    "vmandn.mm"          Mask    0x18      "v"   LOGIC,            Simple      mask::andn;
    "vmand.mm"           Mask    0x19      "v"   LOGIC,            Simple      mask::and;
    "vmor.mm"            Mask    0x1a      "v"   LOGIC,            Simple      mask::or;
    "vmxor.mm"           Mask    0x1b      "v"   LOGIC,            Simple      mask::xor;
    "vmorn.mm"           Mask    0x1c      "v"   LOGIC,            Simple      mask::orn;
    "vmnand.mm"          Mask    0x1d      "v"   LOGIC,            Simple      mask::nand;
    "vmnor.mm"           Mask    0x1e      "v"   LOGIC,            Simple      mask::nor;
    "vmxnor.mm"          Mask    0x1f      "v"   LOGIC,            Simple      mask::xnor;
    "vdivu.v?"           Mask    0x20      "vx"  SINGLE,           Divide      integer::divu;
    "vdiv.v?"            Mask    0x21      "vx"  SINGLE,           Divide      integer::div;
    "vremu.v?"           Mask    0x22      "vx"  SINGLE,           Divide      integer::remu;
    "vrem.v?"            Mask    0x23      "vx"  SINGLE,           Divide      integer::rem;
    "vmulhu.v?"          Mask    0x24      "vx"  SINGLE,           Multiply    integer::mulhu;
    "vmul.v?"            Mask    0x25      "vx"  SINGLE,           Multiply    integer::mul;
    "vmulhsu.v?"         Mask    0x26      "vx"  SINGLE,           Multiply    integer::mulhsu;
    "vmulh.v?"           Mask    0x27      "vx"  SINGLE,           Multiply    integer::mulh;
    "vmadd.v?"           Mask    0x29      "vx"  ACCUMULATE,       Multiply    integer::madd;
    "vnmsub.v?"          Mask    0x2b      "vx"  ACCUMULATE,       Multiply    integer::nmsub;
    "vmacc.v?"           Mask    0x2d      "vx"  ACCUMULATE,       Multiply    integer::macc;
    "vnmsac.v?"          Mask    0x2f      "vx"  ACCUMULATE,       Multiply    integer::nmsac;
    "vwaddu.v?"          Mask    0x30      "vx"  WIDEN,            Simple      integer::waddu;
    "vwadd.v?"           Mask    0x31      "vx"  WIDEN,            Simple      integer::wadd;
    "vwsubu.v?"          Mask    0x32      "vx"  WIDEN,            Simple      integer::wsubu;
    "vwsub.v?"           Mask    0x33      "vx"  WIDEN,            Simple      integer::wsub;
    "vwaddu.w?"          Mask    0x34      "vx"  WIDE,             Simple      integer::waddu_w;
    "vwadd.w?"           Mask    0x35      "vx"  WIDE,             Simple      integer::wadd_w;
    "vwsubu.w?"          Mask    0x36      "vx"  WIDE,             Simple      integer::wsubu_w;
    "vwsub.w?"           Mask    0x37      "vx"  WIDE,             Simple      integer::wsub_w;
    "vwmulu.v?"          Mask    0x38      "vx"  WIDEN,            Multiply    integer::wmulu;
    "vwmulsu.v?"         Mask    0x3a      "vx"  WIDEN,            Multiply    integer::wmulsu;
    "vwmul.v?"           Mask    0x3b      "vx"  WIDEN,            Multiply    integer::wmul;
    "vwmaccu.v?"         Mask    0x3c      "vx"  WIDEN_ACCUMULATE, Multiply    integer::wmaccu;
    "vwmacc.v?"          Mask    0x3d      "vx"  WIDEN_ACCUMULATE, Multiply    integer::wmacc;
    "vwmaccus.v?"        Mask    0x3e      "x"   WIDEN_ACCUMULATE, Multiply    integer::wmaccus;
    "vwmaccsu.v?"        Mask    0x3f      "vx"  WIDEN_ACCUMULATE, Multiply    integer::wmaccsu;
    "vfadd.v?"           Float   0x00      "vf"  SINGLE,           Float       float::add;
    "vfredusum.vs"       Float   0x01      "v"   REDUCE,           Float       float::unordered_sum;
    "vfsub.v?"           Float   0x02      "vf"  SINGLE,           Float       float::sub;
    "vfredosum.vs"       Float   0x03      "v"   REDUCE,           Ordered     float::ordered_sum;
    "vfmin.v?"           Float   0x04      "vf"  SINGLE,           Float       float::min;
    "vfredmin.vs"        Float   0x05      "v"   REDUCE,           Float       float::least;
    "vfmax.v?"           Float   0x06      "vf"  SINGLE,           Float       float::max;
    "vfredmax.vs"        Float   0x07      "v"   REDUCE,           Float       float::greatest;
    "vfsgnj.v?"          Float   0x08      "vf"  SINGLE,           Simple      float::sgnj;
    "vfsgnjn.v?"         Float   0x09      "vf"  SINGLE,           Simple      float::sgnjn;
    "vfsgnjx.v?"         Float   0x0a      "vf"  SINGLE,           Simple      float::sgnjx;
    "vfslide1up.v?"      Float   0x0e      "f"   GATHER,           Simple      permute::slide_one_up;
    "vfslide1down.v?"    Float   0x0f      "f"   SINGLE,           Simple      permute::slide_one_down;
    "vfmv.f.s"           Float   0x10 / 0  "v"   TO_FLOAT,         Simple      permute::to_float;
    "vfmv.s.f"           Float   0x10      "f"   FROM_SCALAR,      Simple      permute::from_scalar;
    "vfcvt.xu.f.v"       Float   0x12 / 0  "v"   UNARY,            Float       float::to_integer::<false, false>;
    "vfcvt.x.f.v"        Float   0x12 / 1  "v"   UNARY,            Float       float::to_integer::<true, false>;
    "vfcvt.f.xu.v"       Float   0x12 / 2  "v"   UNARY,            Float       float::from_integer::<false>;
    "vfcvt.f.x.v"        Float   0x12 / 3  "v"   UNARY,            Float       float::from_integer::<true>;
    "vfcvt.rtz.xu.f.v"   Float   0x12 / 6  "v"   UNARY,            Float       float::to_integer::<false, true>;
    "vfcvt.rtz.x.f.v"    Float   0x12 / 7  "v"   UNARY,            Float       float::to_integer::<true, true>;
    "vfwcvt.xu.f.v"      Float   0x12 / 8  "v"   UNARY_WIDEN,      Float       float::to_integer::<false, false>;
    "vfwcvt.x.f.v"       Float   0x12 / 9  "v"   UNARY_WIDEN,      Float       float::to_integer::<true, false>;
    "vfwcvt.f.xu.v"      Float   0x12 / 10 "v"   UNARY_WIDEN,      Float       float::from_integer::<false>;
    "vfwcvt.f.x.v"       Float   0x12 / 11 "v"   UNARY_WIDEN,      Float       float::from_integer::<true>;
    "vfwcvt.f.f.v"       Float   0x12 / 12 "v"   UNARY_WIDEN,      Float       float::convert;
    "vfwcvt.rtz.xu.f.v"  Float   0x12 / 14 "v"   UNARY_WIDEN,      Float       float::to_integer::<false, true>;
    "vfwcvt.rtz.x.f.v"   Float   0x12 / 15 "v"   UNARY_WIDEN,      Float       float::to_integer::<true, true>;
    "vfncvt.xu.f.w"      Float   0x12 / 16 "v"   UNARY_NARROW,     Float       float::to_integer::<false, false>;
    "vfncvt.x.f.w"       Float   0x12 / 17 "v"   UNARY_NARROW,     Float       float::to_integer::<true, false>;
    "vfncvt.f.xu.w"      Float   0x12 / 18 "v"   UNARY_NARROW,     Float       float::from_integer::<false>;
    "vfncvt.f.x.w"       Float   0x12 / 19 "v"   UNARY_NARROW,     Float       float::from_integer::<true>;
    "vfncvt.f.f.w"       Float   0x12 / 20 "v"   UNARY_NARROW,     Float       float::convert;
    "vfncvt.rod.f.f.w"   Float   0x12 / 21 "v"   UNARY_NARROW,     Float       float::round_to_odd;
    "vfncvt.rtz.xu.f.w"  Float   0x12 / 22 "v"   UNARY_NARROW,     Float       float::to_integer::<false, true>;
    "vfncvt.rtz.x.f.w"   Float   0x12 / 23 "v"   UNARY_NARROW,     Float       float::to_integer::<true, true>;
    "vfsqrt.v"           Float   0x13 / 0  "v"   UNARY,            FloatDivide float::sqrt;
    "vfrsqrt7.v"         Float   0x13 / 4  "v"   UNARY,            Float       float::rsqrt7;
    "vfrec7.v"           Float   0x13 / 5  "v"   UNARY,            Float       float::rec7;
    "vfclass.v"          Float   0x13 / 16 "v"   UNARY,            Simple      float::class;
    "vfmerge.v?m"        Float   0x17      "f"   CARRY,            Simple      integer::merge;
    "vfmv.v.?"           Float   0x17      "f"   SPLAT,            Simple      integer::copy;
    "vmfeq.v?"           Float   0x18      "vf"  COMPARE,          Float       float::eq;
    "vmfle.v?"           Float   0x19      "vf"  COMPARE,          Float       float::le;
    "vmflt.v?"           Float   0x1b      "vf"  COMPARE,          Float       float::lt;
    "vmfne.v?"           Float   0x1c      "vf"  COMPARE,          Float       float::ne;
    "vmfgt.v?"           Float   0x1d      "f"   COMPARE,          Float       float::gt;
    "vmfge.v?"           Float   0x1f      "f"   COMPARE,          Float       float::ge;
    "vfdiv.v?"           Float   0x20      "vf"  SINGLE,           FloatDivide float::div;
    "vfrdiv.v?"          Float   0x21      "f"   SINGLE,           FloatDivide float::rdiv;
    "vfmul.v?"           Float   0x24      "vf"  SINGLE,           Float       float::mul;
    "vfrsub.v?"          Float   0x27      "f"   SINGLE,           Float       float::rsub;
    "vfmadd.v?"          Float   0x28      "vf"  ACCUMULATE,       Float       float::madd;
    "vfnmadd.v?"         Float   0x29      "vf"  ACCUMULATE,       Float       float::nmadd;
    "vfmsub.v?"          Float   0x2a      "vf"  ACCUMULATE,       Float       float::msub;
    "vfnmsub.v?"         Float   0x2b      "vf"  ACCUMULATE,       Float       float::nmsub;
    "vfmacc.v?"          Float   0x2c      "vf"  ACCUMULATE,       Float       float::macc;
    "vfnmacc.v?"         Float   0x2d      "vf"  ACCUMULATE,       Float       float::nmacc;
    "vfmsac.v?"          Float   0x2e      "vf"  ACCUMULATE,       Float       float::msac;
    "vfnmsac.v?"         Float   0x2f      "vf"  ACCUMULATE,       Float       float::nmsac;
    "vfwadd.v?"          Float   0x30      "vf"  WIDEN,            Float       float::add;
    "vfwredusum.vs"      Float   0x31      "v"   REDUCE_WIDEN,     Float       float::unordered_sum;
    "vfwsub.v?"          Float   0x32      "vf"  WIDEN,            Float       float::sub;
    "vfwredosum.vs"      Float   0x33      "v"   REDUCE_WIDEN,     Ordered     float::ordered_sum;
    "vfwadd.w?"          Float   0x34      "vf"  WIDE,             Float       float::add;
    "vfwsub.w?"          Float   0x36      "vf"  WIDE,             Float       float::sub;
    "vfwmul.v?"          Float   0x38      "vf"  WIDEN,            Float       float::mul;
    "vfwmacc.v?"         Float   0x3c      "vf"  WIDEN_ACCUMULATE, Float       float::macc;
    "vfwnmacc.v?"        Float   0x3d      "vf"  WIDEN_ACCUMULATE, Float       float::nmacc;
    "vfwmsac.v?"         Float   0x3e      "vf"  WIDEN_ACCUMULATE, Float       float::msac;
    "vfwnmsac.v?"        Float   0x3f      "vf"  WIDEN_ACCUMULATE, Float       float::nmsac;
}

/// The family and the form for each `funct3`.
const KINDS: [(Family, Form); 7] = [
    (Family::Integer, Form::Vector),
    (Family::Float, Form::Vector),
    (Family::Mask, Form::Vector),
    (Family::Integer, Form::Immediate),
    (Family::Integer, Form::Integer),
    (Family::Float, Form::Float),
    (Family::Mask, Form::Integer),
];

/// The indices of the rows for each `funct3` and `funct6`.
static CANDIDATES: LazyLock<Vec<Vec<usize>>> = LazyLock::new(|| {
    let mut all = vec![Vec::new(); 8 * 64];
    for (index, row) in TABLE.iter().enumerate() {
        for (funct3, (family, form)) in KINDS.into_iter().enumerate() {
            if row.family == family && row.forms.contains(form.letter()) {
                all[64 * funct3 + row.funct6 as usize].push(index);
            }
        }
    }
    all
});

/// The bits of a word that give way to the index of its row.
const INDEX: u32 = 0xfff;

#[derive(Clone, Copy)]
pub struct VectorInstruction {
    pub(super) word: u32,
    pub vd: u8,
    pub vs1: u8,
    pub vs2: u8,
}

impl VectorInstruction {
    #[inline(always)]
    pub fn of(i: Operands) -> Self {
        Self { word: i.imm as u32, vd: i.rd, vs1: i.rs1, vs2: i.rs2 }
    }

    /// The operands of the opcode `Vector`, if the word is such an instruction.
    pub fn decode(word: u32) -> Option<Operands> {
        let [rd, rs1, rs2] = [7, 15, 20].map(|low| (word >> low & 31) as u8);
        let operands =
            |index: usize| Operands { rd, rs1, rs2, imm: (word & !INDEX | index as u32) as i32 };
        let fits = |i: &Operands| {
            let (own, Row { selector, layout, .. }) = (Self::of(*i), Self::of(*i).row());
            selector.is_none_or(|selector| selector == rs1)
                && (layout.roles[1] != Role::Nothing || rs2 == 0)
                && layout.masking != if own.is_masked() { Masking::Never } else { Masking::Carry }
        };
        match word & 0x7f {
            0x07 | 0x27 => Some(operands((word >> 5 & 1) as usize))
                .filter(|&i| Self::of(i).addressing().is_some()),
            0x57 => CANDIDATES[(word >> 12 & 7) as usize * 64 + (word >> 26) as usize]
                .iter()
                .map(|&index| operands(index))
                .find(fits),
            _ => None,
        }
    }

    #[inline(always)]
    pub(super) fn row(self) -> &'static Row {
        &TABLE[(self.word & INDEX) as usize]
    }

    /// No other instruction has it.
    #[inline(always)]
    pub(super) fn key(self) -> u64 {
        u64::from(self.word) << 5 | u64::from(self.vd)
    }

    /// The mnemonic, with a `?` for the letter of its form.
    pub fn pattern(self) -> &'static str {
        self.row().name
    }

    pub fn writes_integer(self) -> bool {
        self.row().layout.roles[0] == Role::Integer
    }

    pub fn extension(self) -> Extension {
        self.row().extension
    }

    /// It means nothing for a load or a store.
    #[inline(always)]
    pub fn form(self) -> Form {
        KINDS.get((self.word >> 12 & 7) as usize).map_or(Form::Integer, |kind| kind.1)
    }

    #[inline(always)]
    pub fn is_masked(self) -> bool {
        self.word >> 25 & 1 == 0
    }

    #[inline(always)]
    pub fn immediate(self) -> u64 {
        match self.row() {
            // This rotation alone has a sixth bit.
            Row { funct6: 0x15, .. } => u64::from(self.vs1) | 32,
            Row { layout: Layout { is_unsigned: true, .. }, .. } => self.vs1.into(),
            _ => ((self.vs1 << 3) as i8 >> 3) as u64,
        }
    }
}
