//! The instruction table. The decoder, the disassembler and the engines are all derived from it.

use super::{Extension, Field};

/// Passes every row to `$callback`, after the extensions that it needs. A row holds the instruction's [`Opcode`], its mnemonic, its
/// fixed bits, its operands in assembly order, and the function in `hart::execute` that runs it.
#[macro_export]
macro_rules! for_each_instruction {
    ($callback:ident) => {
        $callback! {
            @[]
            Lui       "lui"        0x0000_0037 [Rd Upper]           integer::lui;
            Auipc     "auipc"      0x0000_0017 [Rd Upper]           integer::auipc;
            Jal       "jal"        0x0000_006f [Rd JumpTo]          control::jal;
            Jalr      "jalr"       0x0000_0067 [Rd LoadAt]          control::jalr;
            Beq       "beq"        0x0000_0063 [Rs1 Rs2 BranchTo]   control::beq;
            Bne       "bne"        0x0000_1063 [Rs1 Rs2 BranchTo]   control::bne;
            Blt       "blt"        0x0000_4063 [Rs1 Rs2 BranchTo]   control::blt;
            Bge       "bge"        0x0000_5063 [Rs1 Rs2 BranchTo]   control::bge;
            Bltu      "bltu"       0x0000_6063 [Rs1 Rs2 BranchTo]   control::bltu;
            Bgeu      "bgeu"       0x0000_7063 [Rs1 Rs2 BranchTo]   control::bgeu;
            Lb        "lb"         0x0000_0003 [Rd LoadAt]          memory::load::<i8>;
            Lh        "lh"         0x0000_1003 [Rd LoadAt]          memory::load::<i16>;
            Lw        "lw"         0x0000_2003 [Rd LoadAt]          memory::load::<i32>;
            Ld        "ld"         0x0000_3003 [Rd LoadAt]          memory::load::<u64>;
            Lbu       "lbu"        0x0000_4003 [Rd LoadAt]          memory::load::<u8>;
            Lhu       "lhu"        0x0000_5003 [Rd LoadAt]          memory::load::<u16>;
            Lwu       "lwu"        0x0000_6003 [Rd LoadAt]          memory::load::<u32>;
            Sb        "sb"         0x0000_0023 [Rs2 StoreAt]        memory::store::<u8>;
            Sh        "sh"         0x0000_1023 [Rs2 StoreAt]        memory::store::<u16>;
            Sw        "sw"         0x0000_2023 [Rs2 StoreAt]        memory::store::<u32>;
            Sd        "sd"         0x0000_3023 [Rs2 StoreAt]        memory::store::<u64>;
            Addi      "addi"       0x0000_0013 [Rd Rs1 Imm]         integer::addi;
            Slti      "slti"       0x0000_2013 [Rd Rs1 Imm]         integer::slti;
            Sltiu     "sltiu"      0x0000_3013 [Rd Rs1 Imm]         integer::sltiu;
            Xori      "xori"       0x0000_4013 [Rd Rs1 Imm]         integer::xori;
            Ori       "ori"        0x0000_6013 [Rd Rs1 Imm]         integer::ori;
            Andi      "andi"       0x0000_7013 [Rd Rs1 Imm]         integer::andi;
            Slli      "slli"       0x0000_1013 [Rd Rs1 Shamt]       integer::slli;
            Srli      "srli"       0x0000_5013 [Rd Rs1 Shamt]       integer::srli;
            Srai      "srai"       0x4000_5013 [Rd Rs1 Shamt]       integer::srai;
            Add       "add"        0x0000_0033 [Rd Rs1 Rs2]         integer::add;
            Sub       "sub"        0x4000_0033 [Rd Rs1 Rs2]         integer::sub;
            Sll       "sll"        0x0000_1033 [Rd Rs1 Rs2]         integer::sll;
            Slt       "slt"        0x0000_2033 [Rd Rs1 Rs2]         integer::slt;
            Sltu      "sltu"       0x0000_3033 [Rd Rs1 Rs2]         integer::sltu;
            Xor       "xor"        0x0000_4033 [Rd Rs1 Rs2]         integer::xor;
            Srl       "srl"        0x0000_5033 [Rd Rs1 Rs2]         integer::srl;
            Sra       "sra"        0x4000_5033 [Rd Rs1 Rs2]         integer::sra;
            Or        "or"         0x0000_6033 [Rd Rs1 Rs2]         integer::or;
            And       "and"        0x0000_7033 [Rd Rs1 Rs2]         integer::and;
            Addiw     "addiw"      0x0000_001b [Rd Rs1 Imm]         integer::addiw;
            Slliw     "slliw"      0x0000_101b [Rd Rs1 ShamtW]      integer::slliw;
            Srliw     "srliw"      0x0000_501b [Rd Rs1 ShamtW]      integer::srliw;
            Sraiw     "sraiw"      0x4000_501b [Rd Rs1 ShamtW]      integer::sraiw;
            Addw      "addw"       0x0000_003b [Rd Rs1 Rs2]         integer::addw;
            Subw      "subw"       0x4000_003b [Rd Rs1 Rs2]         integer::subw;
            Sllw      "sllw"       0x0000_103b [Rd Rs1 Rs2]         integer::sllw;
            Srlw      "srlw"       0x0000_503b [Rd Rs1 Rs2]         integer::srlw;
            Sraw      "sraw"       0x4000_503b [Rd Rs1 Rs2]         integer::sraw;
            Fence     "fence"      0x0000_000f [Order]              system::fence;
            Ecall     "ecall"      0x0000_0073 []                   system::ecall;
            Ebreak    "ebreak"     0x0010_0073 []                   system::ebreak;
            // Zifencei and Zicsr
            FenceI    "fence.i"    0x0000_100f [Order]              system::fence;
            Csrrw     "csrrw"      0x0000_1073 [Rd Csr Rs1]         system::csrrw;
            Csrrs     "csrrs"      0x0000_2073 [Rd Csr Rs1]         system::csrrs;
            Csrrc     "csrrc"      0x0000_3073 [Rd Csr Rs1]         system::csrrc;
            Csrrwi    "csrrwi"     0x0000_5073 [Rd Csr Uimm]        system::csrrwi;
            Csrrsi    "csrrsi"     0x0000_6073 [Rd Csr Uimm]        system::csrrsi;
            Csrrci    "csrrci"     0x0000_7073 [Rd Csr Uimm]        system::csrrci;
            // Privileged
            Sret      "sret"       0x1020_0073 []                   system::sret;
            Mret      "mret"       0x3020_0073 []                   system::mret;
            Wfi       "wfi"        0x1050_0073 []                   system::wfi;
            SfenceVma "sfence.vma" 0x1200_0073 [Rs1 Rs2]            system::sfence_vma;
            @[Zmmul]
            Mul       "mul"        0x0200_0033 [Rd Rs1 Rs2]         multiply::mul;
            Mulh      "mulh"       0x0200_1033 [Rd Rs1 Rs2]         multiply::mulh;
            Mulhsu    "mulhsu"     0x0200_2033 [Rd Rs1 Rs2]         multiply::mulhsu;
            Mulhu     "mulhu"      0x0200_3033 [Rd Rs1 Rs2]         multiply::mulhu;
            Mulw      "mulw"       0x0200_003b [Rd Rs1 Rs2]         multiply::mulw;
            @[M]
            Div       "div"        0x0200_4033 [Rd Rs1 Rs2]         multiply::div;
            Divu      "divu"       0x0200_5033 [Rd Rs1 Rs2]         multiply::divu;
            Rem       "rem"        0x0200_6033 [Rd Rs1 Rs2]         multiply::rem;
            Remu      "remu"       0x0200_7033 [Rd Rs1 Rs2]         multiply::remu;
            Divw      "divw"       0x0200_403b [Rd Rs1 Rs2]         multiply::divw;
            Divuw     "divuw"      0x0200_503b [Rd Rs1 Rs2]         multiply::divuw;
            Remw      "remw"       0x0200_603b [Rd Rs1 Rs2]         multiply::remw;
            Remuw     "remuw"      0x0200_703b [Rd Rs1 Rs2]         multiply::remuw;
            @[Zalrsc]
            LrW       "lr.w"       0x1000_202f [Rd AtomicAt]        atomic::lr::<i32>;
            ScW       "sc.w"       0x1800_202f [Rd Rs2 AtomicAt]    atomic::sc::<i32>;
            LrD       "lr.d"       0x1000_302f [Rd AtomicAt]        atomic::lr::<i64>;
            ScD       "sc.d"       0x1800_302f [Rd Rs2 AtomicAt]    atomic::sc::<i64>;
            @[Zaamo]
            AmoswapW  "amoswap.w"  0x0800_202f [Rd Rs2 AtomicAt]    atomic::amoswap::<i32>;
            AmoaddW   "amoadd.w"   0x0000_202f [Rd Rs2 AtomicAt]    atomic::amoadd::<i32>;
            AmoxorW   "amoxor.w"   0x2000_202f [Rd Rs2 AtomicAt]    atomic::amoxor::<i32>;
            AmoandW   "amoand.w"   0x6000_202f [Rd Rs2 AtomicAt]    atomic::amoand::<i32>;
            AmoorW    "amoor.w"    0x4000_202f [Rd Rs2 AtomicAt]    atomic::amoor::<i32>;
            AmominW   "amomin.w"   0x8000_202f [Rd Rs2 AtomicAt]    atomic::amomin::<i32>;
            AmomaxW   "amomax.w"   0xa000_202f [Rd Rs2 AtomicAt]    atomic::amomax::<i32>;
            AmominuW  "amominu.w"  0xc000_202f [Rd Rs2 AtomicAt]    atomic::amominu::<i32>;
            AmomaxuW  "amomaxu.w"  0xe000_202f [Rd Rs2 AtomicAt]    atomic::amomaxu::<i32>;
            AmoswapD  "amoswap.d"  0x0800_302f [Rd Rs2 AtomicAt]    atomic::amoswap::<i64>;
            AmoaddD   "amoadd.d"   0x0000_302f [Rd Rs2 AtomicAt]    atomic::amoadd::<i64>;
            AmoxorD   "amoxor.d"   0x2000_302f [Rd Rs2 AtomicAt]    atomic::amoxor::<i64>;
            AmoandD   "amoand.d"   0x6000_302f [Rd Rs2 AtomicAt]    atomic::amoand::<i64>;
            AmoorD    "amoor.d"    0x4000_302f [Rd Rs2 AtomicAt]    atomic::amoor::<i64>;
            AmominD   "amomin.d"   0x8000_302f [Rd Rs2 AtomicAt]    atomic::amomin::<i64>;
            AmomaxD   "amomax.d"   0xa000_302f [Rd Rs2 AtomicAt]    atomic::amomax::<i64>;
            AmominuD  "amominu.d"  0xc000_302f [Rd Rs2 AtomicAt]    atomic::amominu::<i64>;
            AmomaxuD  "amomaxu.d"  0xe000_302f [Rd Rs2 AtomicAt]    atomic::amomaxu::<i64>;
            @[F]
            Flw       "flw"        0x0000_2007 [Fd LoadAt]          float::load::<Single, u32>;
            Fsw       "fsw"        0x0000_2027 [Fs2 StoreAt]        float::store::<u32>;
            FmaddS    "fmadd.s"    0x0000_0043 [Fd Fs1 Fs2 Fs3 Rm]  float::fmadd::<Single>;
            FmsubS    "fmsub.s"    0x0000_0047 [Fd Fs1 Fs2 Fs3 Rm]  float::fmsub::<Single>;
            FnmsubS   "fnmsub.s"   0x0000_004b [Fd Fs1 Fs2 Fs3 Rm]  float::fnmsub::<Single>;
            FnmaddS   "fnmadd.s"   0x0000_004f [Fd Fs1 Fs2 Fs3 Rm]  float::fnmadd::<Single>;
            FaddS     "fadd.s"     0x0000_0053 [Fd Fs1 Fs2 Rm]      float::fadd::<Single>;
            FsubS     "fsub.s"     0x0800_0053 [Fd Fs1 Fs2 Rm]      float::fsub::<Single>;
            FmulS     "fmul.s"     0x1000_0053 [Fd Fs1 Fs2 Rm]      float::fmul::<Single>;
            FdivS     "fdiv.s"     0x1800_0053 [Fd Fs1 Fs2 Rm]      float::fdiv::<Single>;
            FsqrtS    "fsqrt.s"    0x5800_0053 [Fd Fs1 Rm]          float::fsqrt::<Single>;
            FsgnjS    "fsgnj.s"    0x2000_0053 [Fd Fs1 Fs2]         float::fsgnj::<Single>;
            FsgnjnS   "fsgnjn.s"   0x2000_1053 [Fd Fs1 Fs2]         float::fsgnjn::<Single>;
            FsgnjxS   "fsgnjx.s"   0x2000_2053 [Fd Fs1 Fs2]         float::fsgnjx::<Single>;
            FminS     "fmin.s"     0x2800_0053 [Fd Fs1 Fs2]         float::fmin::<Single>;
            FmaxS     "fmax.s"     0x2800_1053 [Fd Fs1 Fs2]         float::fmax::<Single>;
            FleS      "fle.s"      0xa000_0053 [Rd Fs1 Fs2]         float::fle::<Single>;
            FltS      "flt.s"      0xa000_1053 [Rd Fs1 Fs2]         float::flt::<Single>;
            FeqS      "feq.s"      0xa000_2053 [Rd Fs1 Fs2]         float::feq::<Single>;
            FclassS   "fclass.s"   0xe000_1053 [Rd Fs1]             float::fclass::<Single>;
            FcvtWS    "fcvt.w.s"   0xc000_0053 [Rd Fs1 Rm]          float::to_int::<Single, i32>;
            FcvtWuS   "fcvt.wu.s"  0xc010_0053 [Rd Fs1 Rm]          float::to_int::<Single, u32>;
            FcvtLS    "fcvt.l.s"   0xc020_0053 [Rd Fs1 Rm]          float::to_int::<Single, i64>;
            FcvtLuS   "fcvt.lu.s"  0xc030_0053 [Rd Fs1 Rm]          float::to_int::<Single, u64>;
            FcvtSW    "fcvt.s.w"   0xd000_0053 [Fd Rs1 Rm]          float::from_int::<Single, i32>;
            FcvtSWu   "fcvt.s.wu"  0xd010_0053 [Fd Rs1 Rm]          float::from_int::<Single, u32>;
            FcvtSL    "fcvt.s.l"   0xd020_0053 [Fd Rs1 Rm]          float::from_int::<Single, i64>;
            FcvtSLu   "fcvt.s.lu"  0xd030_0053 [Fd Rs1 Rm]          float::from_int::<Single, u64>;
            FmvXW     "fmv.x.w"    0xe000_0053 [Rd Fs1]             float::move_to_int::<i32>;
            FmvWX     "fmv.w.x"    0xf000_0053 [Fd Rs1]             float::move_from_int::<Single, u32>;
            @[D]
            Fld       "fld"        0x0000_3007 [Fd LoadAt]          float::load::<Double, u64>;
            Fsd       "fsd"        0x0000_3027 [Fs2 StoreAt]        float::store::<u64>;
            FmaddD    "fmadd.d"    0x0200_0043 [Fd Fs1 Fs2 Fs3 Rm]  float::fmadd::<Double>;
            FmsubD    "fmsub.d"    0x0200_0047 [Fd Fs1 Fs2 Fs3 Rm]  float::fmsub::<Double>;
            FnmsubD   "fnmsub.d"   0x0200_004b [Fd Fs1 Fs2 Fs3 Rm]  float::fnmsub::<Double>;
            FnmaddD   "fnmadd.d"   0x0200_004f [Fd Fs1 Fs2 Fs3 Rm]  float::fnmadd::<Double>;
            FaddD     "fadd.d"     0x0200_0053 [Fd Fs1 Fs2 Rm]      float::fadd::<Double>;
            FsubD     "fsub.d"     0x0a00_0053 [Fd Fs1 Fs2 Rm]      float::fsub::<Double>;
            FmulD     "fmul.d"     0x1200_0053 [Fd Fs1 Fs2 Rm]      float::fmul::<Double>;
            FdivD     "fdiv.d"     0x1a00_0053 [Fd Fs1 Fs2 Rm]      float::fdiv::<Double>;
            FsqrtD    "fsqrt.d"    0x5a00_0053 [Fd Fs1 Rm]          float::fsqrt::<Double>;
            FsgnjD    "fsgnj.d"    0x2200_0053 [Fd Fs1 Fs2]         float::fsgnj::<Double>;
            FsgnjnD   "fsgnjn.d"   0x2200_1053 [Fd Fs1 Fs2]         float::fsgnjn::<Double>;
            FsgnjxD   "fsgnjx.d"   0x2200_2053 [Fd Fs1 Fs2]         float::fsgnjx::<Double>;
            FminD     "fmin.d"     0x2a00_0053 [Fd Fs1 Fs2]         float::fmin::<Double>;
            FmaxD     "fmax.d"     0x2a00_1053 [Fd Fs1 Fs2]         float::fmax::<Double>;
            FleD      "fle.d"      0xa200_0053 [Rd Fs1 Fs2]         float::fle::<Double>;
            FltD      "flt.d"      0xa200_1053 [Rd Fs1 Fs2]         float::flt::<Double>;
            FeqD      "feq.d"      0xa200_2053 [Rd Fs1 Fs2]         float::feq::<Double>;
            FclassD   "fclass.d"   0xe200_1053 [Rd Fs1]             float::fclass::<Double>;
            FcvtWD    "fcvt.w.d"   0xc200_0053 [Rd Fs1 Rm]          float::to_int::<Double, i32>;
            FcvtWuD   "fcvt.wu.d"  0xc210_0053 [Rd Fs1 Rm]          float::to_int::<Double, u32>;
            FcvtLD    "fcvt.l.d"   0xc220_0053 [Rd Fs1 Rm]          float::to_int::<Double, i64>;
            FcvtLuD   "fcvt.lu.d"  0xc230_0053 [Rd Fs1 Rm]          float::to_int::<Double, u64>;
            FcvtDW    "fcvt.d.w"   0xd200_0053 [Fd Rs1 Rm]          float::from_int::<Double, i32>;
            FcvtDWu   "fcvt.d.wu"  0xd210_0053 [Fd Rs1 Rm]          float::from_int::<Double, u32>;
            FcvtDL    "fcvt.d.l"   0xd220_0053 [Fd Rs1 Rm]          float::from_int::<Double, i64>;
            FcvtDLu   "fcvt.d.lu"  0xd230_0053 [Fd Rs1 Rm]          float::from_int::<Double, u64>;
            FmvXD     "fmv.x.d"    0xe200_0053 [Rd Fs1]             float::move_to_int::<i64>;
            FmvDX     "fmv.d.x"    0xf200_0053 [Fd Rs1]             float::move_from_int::<Double, u64>;
            FcvtSD    "fcvt.s.d"   0x4010_0053 [Fd Fs1 Rm]          float::convert::<Double, Single>;
            FcvtDS    "fcvt.d.s"   0x4200_0053 [Fd Fs1 Rm]          float::convert::<Single, Double>;
            @[Zba]
            Sh1add    "sh1add"     0x2000_2033 [Rd Rs1 Rs2]         bits::shadd::<1>;
            Sh2add    "sh2add"     0x2000_4033 [Rd Rs1 Rs2]         bits::shadd::<2>;
            Sh3add    "sh3add"     0x2000_6033 [Rd Rs1 Rs2]         bits::shadd::<3>;
            AddUw     "add.uw"     0x0800_003b [Rd Rs1 Rs2]         bits::shadd_uw::<0>;
            Sh1addUw  "sh1add.uw"  0x2000_203b [Rd Rs1 Rs2]         bits::shadd_uw::<1>;
            Sh2addUw  "sh2add.uw"  0x2000_403b [Rd Rs1 Rs2]         bits::shadd_uw::<2>;
            Sh3addUw  "sh3add.uw"  0x2000_603b [Rd Rs1 Rs2]         bits::shadd_uw::<3>;
            SlliUw    "slli.uw"    0x0800_101b [Rd Rs1 Shamt]       bits::slli_uw;
            @[Zbb]
            Andn      "andn"       0x4000_7033 [Rd Rs1 Rs2]         bits::andn;
            Orn       "orn"        0x4000_6033 [Rd Rs1 Rs2]         bits::orn;
            Xnor      "xnor"       0x4000_4033 [Rd Rs1 Rs2]         bits::xnor;
            Min       "min"        0x0a00_4033 [Rd Rs1 Rs2]         bits::min;
            Minu      "minu"       0x0a00_5033 [Rd Rs1 Rs2]         bits::minu;
            Max       "max"        0x0a00_6033 [Rd Rs1 Rs2]         bits::max;
            Maxu      "maxu"       0x0a00_7033 [Rd Rs1 Rs2]         bits::maxu;
            Rol       "rol"        0x6000_1033 [Rd Rs1 Rs2]         bits::rol;
            Ror       "ror"        0x6000_5033 [Rd Rs1 Rs2]         bits::ror;
            Rolw      "rolw"       0x6000_103b [Rd Rs1 Rs2]         bits::rolw;
            Rorw      "rorw"       0x6000_503b [Rd Rs1 Rs2]         bits::rorw;
            Rori      "rori"       0x6000_5013 [Rd Rs1 Shamt]       bits::rori;
            Roriw     "roriw"      0x6000_501b [Rd Rs1 ShamtW]      bits::roriw;
            Clz       "clz"        0x6000_1013 [Rd Rs1]             bits::clz;
            Clzw      "clzw"       0x6000_101b [Rd Rs1]             bits::clzw;
            Ctz       "ctz"        0x6010_1013 [Rd Rs1]             bits::ctz;
            Ctzw      "ctzw"       0x6010_101b [Rd Rs1]             bits::ctzw;
            Cpop      "cpop"       0x6020_1013 [Rd Rs1]             bits::cpop;
            Cpopw     "cpopw"      0x6020_101b [Rd Rs1]             bits::cpopw;
            SextB     "sext.b"     0x6040_1013 [Rd Rs1]             bits::sext_b;
            SextH     "sext.h"     0x6050_1013 [Rd Rs1]             bits::sext_h;
            ZextH     "zext.h"     0x0800_403b [Rd Rs1]             bits::zext_h;
            OrcB      "orc.b"      0x2870_5013 [Rd Rs1]             bits::orc_b;
            Rev8      "rev8"       0x6b80_5013 [Rd Rs1]             bits::rev8;
            @[Zbs]
            Bclr      "bclr"       0x4800_1033 [Rd Rs1 Rs2]         bits::bclr;
            Bclri     "bclri"      0x4800_1013 [Rd Rs1 Shamt]       bits::bclri;
            Bext      "bext"       0x4800_5033 [Rd Rs1 Rs2]         bits::bext;
            Bexti     "bexti"      0x4800_5013 [Rd Rs1 Shamt]       bits::bexti;
            Binv      "binv"       0x6800_1033 [Rd Rs1 Rs2]         bits::binv;
            Binvi     "binvi"      0x6800_1013 [Rd Rs1 Shamt]       bits::binvi;
            Bset      "bset"       0x2800_1033 [Rd Rs1 Rs2]         bits::bset;
            Bseti     "bseti"      0x2800_1013 [Rd Rs1 Shamt]       bits::bseti;
            @[Zbkc]
            Clmul     "clmul"      0x0a00_1033 [Rd Rs1 Rs2]         bits::clmul;
            Clmulh    "clmulh"     0x0a00_3033 [Rd Rs1 Rs2]         bits::clmulh;
            @[Zbc]
            Clmulr    "clmulr"     0x0a00_2033 [Rd Rs1 Rs2]         bits::clmulr;
            @[Zbkb]
            Pack      "pack"       0x0800_4033 [Rd Rs1 Rs2]         bits::pack;
            Packh     "packh"      0x0800_7033 [Rd Rs1 Rs2]         bits::packh;
            Packw     "packw"      0x0800_403b [Rd Rs1 Rs2]         bits::packw;
            Brev8     "brev8"      0x6870_5013 [Rd Rs1]             bits::brev8;
            @[Zbkx]
            Xperm4    "xperm4"     0x2800_2033 [Rd Rs1 Rs2]         bits::xperm4;
            Xperm8    "xperm8"     0x2800_4033 [Rd Rs1 Rs2]         bits::xperm8;
            @[Zicond]
            CzeroEqz  "czero.eqz"  0x0e00_5033 [Rd Rs1 Rs2]         integer::czero_eqz;
            CzeroNez  "czero.nez"  0x0e00_7033 [Rd Rs1 Rs2]         integer::czero_nez;
            @[Zimop]
            MopR      "mop.r"      0x81c0_4073 [Rd Rs1 MopR]        integer::zero;
            MopRr     "mop.rr"     0x8200_4073 [Rd Rs1 Rs2 MopRr]   integer::zero;
            @[Zawrs]
            WrsNto    "wrs.nto"    0x00d0_0073 []                   system::wrs_nto;
            WrsSto    "wrs.sto"    0x01d0_0073 []                   system::fence;
            @[Zicbom]
            CboInval  "cbo.inval"  0x0000_200f [BlockAt]            block::invalidate;
            CboClean  "cbo.clean"  0x0010_200f [BlockAt]            block::clean;
            CboFlush  "cbo.flush"  0x0020_200f [BlockAt]            block::clean;
            @[Zicboz]
            CboZero   "cbo.zero"   0x0040_200f [BlockAt]            block::zero;
            @[Svinval]
            SinvalVma "sinval.vma" 0x1600_0073 [Rs1 Rs2]            system::sfence_vma;
            SfenceW   "sfence.w.inval" 0x1800_0073 []                   system::order_invalidations;
            SfenceIr  "sfence.inval.ir" 0x1810_0073 []                   system::order_invalidations;
            @[Zfhmin]
            Flh       "flh"        0x0000_1007 [Fd LoadAt]          float::load::<Half, u16>;
            Fsh       "fsh"        0x0000_1027 [Fs2 StoreAt]        float::store::<u16>;
            FmvXH     "fmv.x.h"    0xe400_0053 [Rd Fs1]             float::move_to_int::<i16>;
            FmvHX     "fmv.h.x"    0xf400_0053 [Fd Rs1]             float::move_from_int::<Half, u16>;
            FcvtSH    "fcvt.s.h"   0x4020_0053 [Fd Fs1 Rm]          float::convert::<Half, Single>;
            FcvtHS    "fcvt.h.s"   0x4400_0053 [Fd Fs1 Rm]          float::convert::<Single, Half>;
            @[Zfhmin D]
            FcvtDH    "fcvt.d.h"   0x4220_0053 [Fd Fs1 Rm]          float::convert::<Half, Double>;
            FcvtHD    "fcvt.h.d"   0x4410_0053 [Fd Fs1 Rm]          float::convert::<Double, Half>;
            @[Zfh]
            FmaddH    "fmadd.h"    0x0400_0043 [Fd Fs1 Fs2 Fs3 Rm]  float::fmadd::<Half>;
            FmsubH    "fmsub.h"    0x0400_0047 [Fd Fs1 Fs2 Fs3 Rm]  float::fmsub::<Half>;
            FnmsubH   "fnmsub.h"   0x0400_004b [Fd Fs1 Fs2 Fs3 Rm]  float::fnmsub::<Half>;
            FnmaddH   "fnmadd.h"   0x0400_004f [Fd Fs1 Fs2 Fs3 Rm]  float::fnmadd::<Half>;
            FaddH     "fadd.h"     0x0400_0053 [Fd Fs1 Fs2 Rm]      float::fadd::<Half>;
            FsubH     "fsub.h"     0x0c00_0053 [Fd Fs1 Fs2 Rm]      float::fsub::<Half>;
            FmulH     "fmul.h"     0x1400_0053 [Fd Fs1 Fs2 Rm]      float::fmul::<Half>;
            FdivH     "fdiv.h"     0x1c00_0053 [Fd Fs1 Fs2 Rm]      float::fdiv::<Half>;
            FsqrtH    "fsqrt.h"    0x5c00_0053 [Fd Fs1 Rm]          float::fsqrt::<Half>;
            FsgnjH    "fsgnj.h"    0x2400_0053 [Fd Fs1 Fs2]         float::fsgnj::<Half>;
            FsgnjnH   "fsgnjn.h"   0x2400_1053 [Fd Fs1 Fs2]         float::fsgnjn::<Half>;
            FsgnjxH   "fsgnjx.h"   0x2400_2053 [Fd Fs1 Fs2]         float::fsgnjx::<Half>;
            FminH     "fmin.h"     0x2c00_0053 [Fd Fs1 Fs2]         float::fmin::<Half>;
            FmaxH     "fmax.h"     0x2c00_1053 [Fd Fs1 Fs2]         float::fmax::<Half>;
            FleH      "fle.h"      0xa400_0053 [Rd Fs1 Fs2]         float::fle::<Half>;
            FltH      "flt.h"      0xa400_1053 [Rd Fs1 Fs2]         float::flt::<Half>;
            FeqH      "feq.h"      0xa400_2053 [Rd Fs1 Fs2]         float::feq::<Half>;
            FclassH   "fclass.h"   0xe400_1053 [Rd Fs1]             float::fclass::<Half>;
            FcvtWH    "fcvt.w.h"   0xc400_0053 [Rd Fs1 Rm]          float::to_int::<Half, i32>;
            FcvtWuH   "fcvt.wu.h"  0xc410_0053 [Rd Fs1 Rm]          float::to_int::<Half, u32>;
            FcvtLH    "fcvt.l.h"   0xc420_0053 [Rd Fs1 Rm]          float::to_int::<Half, i64>;
            FcvtLuH   "fcvt.lu.h"  0xc430_0053 [Rd Fs1 Rm]          float::to_int::<Half, u64>;
            FcvtHW    "fcvt.h.w"   0xd400_0053 [Fd Rs1 Rm]          float::from_int::<Half, i32>;
            FcvtHWu   "fcvt.h.wu"  0xd410_0053 [Fd Rs1 Rm]          float::from_int::<Half, u32>;
            FcvtHL    "fcvt.h.l"   0xd420_0053 [Fd Rs1 Rm]          float::from_int::<Half, i64>;
            FcvtHLu   "fcvt.h.lu"  0xd430_0053 [Fd Rs1 Rm]          float::from_int::<Half, u64>;
            @[Zfa]
            FliS      "fli.s"      0xf010_0053 [Fd Constant]        float::fli::<Single>;
            FminmS    "fminm.s"    0x2800_2053 [Fd Fs1 Fs2]         float::fminm::<Single>;
            FmaxmS    "fmaxm.s"    0x2800_3053 [Fd Fs1 Fs2]         float::fmaxm::<Single>;
            FroundS   "fround.s"   0x4040_0053 [Fd Fs1 Rm]          float::fround::<Single>;
            FroundnxS "froundnx.s" 0x4050_0053 [Fd Fs1 Rm]          float::froundnx::<Single>;
            FleqS     "fleq.s"     0xa000_4053 [Rd Fs1 Fs2]         float::fleq::<Single>;
            FltqS     "fltq.s"     0xa000_5053 [Rd Fs1 Fs2]         float::fltq::<Single>;
            @[Zfa D]
            FliD      "fli.d"      0xf210_0053 [Fd Constant]        float::fli::<Double>;
            FminmD    "fminm.d"    0x2a00_2053 [Fd Fs1 Fs2]         float::fminm::<Double>;
            FmaxmD    "fmaxm.d"    0x2a00_3053 [Fd Fs1 Fs2]         float::fmaxm::<Double>;
            FroundD   "fround.d"   0x4240_0053 [Fd Fs1 Rm]          float::fround::<Double>;
            FroundnxD "froundnx.d" 0x4250_0053 [Fd Fs1 Rm]          float::froundnx::<Double>;
            FleqD     "fleq.d"     0xa200_4053 [Rd Fs1 Fs2]         float::fleq::<Double>;
            FltqD     "fltq.d"     0xa200_5053 [Rd Fs1 Fs2]         float::fltq::<Double>;
            FcvtmodWD "fcvtmod.w.d" 0xc280_1053 [Rd Fs1 Rtz]         float::fcvtmod;
            @[Zfa Zfh]
            FliH      "fli.h"      0xf410_0053 [Fd Constant]        float::fli::<Half>;
            FminmH    "fminm.h"    0x2c00_2053 [Fd Fs1 Fs2]         float::fminm::<Half>;
            FmaxmH    "fmaxm.h"    0x2c00_3053 [Fd Fs1 Fs2]         float::fmaxm::<Half>;
            FroundH   "fround.h"   0x4440_0053 [Fd Fs1 Rm]          float::fround::<Half>;
            FroundnxH "froundnx.h" 0x4450_0053 [Fd Fs1 Rm]          float::froundnx::<Half>;
            FleqH     "fleq.h"     0xa400_4053 [Rd Fs1 Fs2]         float::fleq::<Half>;
            FltqH     "fltq.h"     0xa400_5053 [Rd Fs1 Fs2]         float::fltq::<Half>;
            @[V]
            Vsetvli   "vsetvli"    0x0000_7057 [Rd Rs1 Vtype]       vector::vsetvli;
            Vsetivli  "vsetivli"   0xc000_7057 [Rd Uimm ShortVtype] vector::vsetivli;
            Vsetvl    "vsetvl"     0x8000_7057 [Rd Rs1 Rs2]         vector::vsetvl;
            // No word has the bits of these two. The decoder gives the first for all that the vector
            // unit has in its own table, and the second for all of the custom opcodes.
            Vector    "vector"     0x0000_0001 []                   vector::run;
            @[]
            Custom    "custom"     0x0000_0000 [Rd Rs1 Rs2]         custom::run;
        }
    };
}

/// A list of extensions, which the rows after it share.
macro_rules! extensions {
    ([$($extension:ident)*]) => { &[$(Extension::$extension),*] };
}

macro_rules! define_table {
    ($(@$needs:tt $($opcode:ident $name:literal $bits:literal [$($field:ident)*] $run:path;)*)*) => {
        /// An instruction, without its operands.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Opcode {
            $($($opcode,)*)*
        }

        pub static TABLE: &[Row] = &[$($(Row {
            opcode: Opcode::$opcode,
            name: $name,
            bits: $bits,
            mask: !(0 $(| Field::$field.mask())*),
            fields: &[$(Field::$field),*],
            extensions: extensions!($needs),
        },)*)*];
    };
}
for_each_instruction!(define_table);

/// One instruction: a word `w` is one when `w & mask == bits`.
pub struct Row {
    pub opcode: Opcode,
    pub name: &'static str,
    pub bits: u32,
    pub mask: u32,
    pub fields: &'static [Field],
    pub extensions: &'static [Extension],
}

impl Opcode {
    pub const fn row(self) -> &'static Row {
        &TABLE[self as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_word_matches_two_rows() {
        for (index, a) in TABLE.iter().enumerate() {
            assert_eq!(a.bits & !a.mask, 0, "{} fixes an operand's bit", a.name);
            // `zext.h` is the `packw` of `x0`, and comes first.
            for b in TABLE[..index]
                .iter()
                .filter(|b| (b.opcode, a.opcode) != (Opcode::ZextH, Opcode::Packw))
            {
                assert_ne!((a.bits ^ b.bits) & a.mask & b.mask, 0, "{} and {}", a.name, b.name);
            }
        }
    }
}
