//! The target description, which tells gdb of every register that this machine has.

use engine::Machine;
use machine::Mode;
use machine::isa::{Extension, FLOAT_NAMES, INTEGER_NAMES, csr};

use super::registers::{FIRST_CSR, FIRST_FLOAT, FIRST_VECTOR, PC, PRIVILEGE};

const FLOAT_TYPE: &str = r#"<union id="riscv_double">
<field name="float" type="ieee_single"/><field name="double" type="ieee_double"/></union>"#;
/// gdb must not write these back after it has called a function.
const UNSAVED: &str = r#"type="uint64" save-restore="no""#;

pub fn describe(machine: &Machine, mode: Mode) -> String {
    let integers = (0..32).map(|number| {
        let kind = match number {
            1 => r#"type="code_ptr""#,
            2..=4 | 8 => r#"type="data_ptr""#,
            _ => r#"type="int""#,
        };
        register(INTEGER_NAMES[number], number, kind)
    });
    let cpu = integers.chain([register("pc", PC, r#"type="code_ptr""#)]);

    let control = |number: u16, attributes| {
        machine.harts[0].read_csr(&machine.bus, number)?;
        let name = machine.bus.extensions.isa.csr_name(number)?;
        Some(register(&name, FIRST_CSR + usize::from(number), attributes))
    };
    let floats =
        (0..32).map(|n| register(FLOAT_NAMES[n], FIRST_FLOAT + n, r#"type="riscv_double""#));
    let status = (csr::FFLAGS..=csr::FCSR).filter_map(|number| control(number, r#"type="int""#));
    let vlen = machine.harts[0].standard().vlen();
    let vectors = (0..32).map(|n| {
        format!(
            r#"<reg name="v{n}" bitsize="{vlen}" regnum="{}" type="riscv_vector" group="vector"/>"#,
            FIRST_VECTOR + n
        )
    });
    let has_vectors = machine.harts[0].standard().has(Extension::V);
    let features = [
        feature("cpu", cpu),
        feature("fpu", [FLOAT_TYPE.to_owned()].into_iter().chain(floats).chain(status)),
        feature("csr", (csr::FCSR + 1..4096).filter_map(|number| control(number, UNSAVED))),
        feature("virtual", [register("priv", PRIVILEGE, UNSAVED)].into_iter()),
        if has_vectors {
            feature("vector", [vector_type(vlen)].into_iter().chain(vectors))
        } else {
            String::new()
        },
    ];
    // For Linux, gdb steps by a breakpoint on the next instruction, which would miss a trap.
    let os = if mode == Mode::Linux { "GNU/Linux" } else { "none" };
    format!(
        "<?xml version=\"1.0\"?><!DOCTYPE target SYSTEM \"gdb-target.dtd\"><target version=\"1.0\">\
         <architecture>riscv:rv64</architecture><osabi>{os}</osabi>{}</target>",
        features.concat()
    )
}

/// A register's elements at each width.
fn vector_type(vlen: usize) -> String {
    let views = [
        ('b', "uint8", 8),
        ('s', "uint16", 16),
        ('w', "uint32", 32),
        ('l', "uint64", 64),
        ('f', "ieee_single", 32),
        ('d', "ieee_double", 64),
    ];
    let arrays = views.map(|(name, kind, bits)| {
        format!(r#"<vector id="all_{name}" type="{kind}" count="{}"/>"#, vlen / bits)
    });
    let fields = views.map(|(name, ..)| format!(r#"<field name="{name}" type="all_{name}"/>"#));
    format!(r#"{}<union id="riscv_vector">{}</union>"#, arrays.concat(), fields.concat())
}

fn feature(name: &str, members: impl Iterator<Item = String>) -> String {
    format!(r#"<feature name="org.gnu.gdb.riscv.{name}">{}</feature>"#, String::from_iter(members))
}

fn register(name: &str, number: usize, attributes: &str) -> String {
    format!(r#"<reg name="{name}" bitsize="64" regnum="{number}" {attributes}/>"#)
}
