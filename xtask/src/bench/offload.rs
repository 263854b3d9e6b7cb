//! What simulating `--heap offload` costs the host, beside the system heap.

use anyhow::Result;

use super::measure::in_turn;
use super::{LONG_RUNS, memento};
use crate::tables::Table;
use crate::{sysroot, workloads};

pub fn table() -> Result<Table> {
    let (folder, tree) = (workloads::build()?, sysroot::ensure()?);
    let tree = tree.to_string_lossy();
    let mut table =
        vec!["Offloading | System heap | Ring, over that | Handshake, over that".into()];
    for (name, harts) in [("xml_transform", "1"), ("cross_free", "2"), ("url_shorten", "1")] {
        let commands = [("system", "ring"), ("offload", "ring"), ("offload", "handshake")].map(
            |(heap, protocol)| {
                let protocol = format!("--set=offload.protocol={protocol}");
                memento(
                    &["-L", &tree, "--harts", harts, "--heap", heap, &protocol],
                    &folder.join("cpp").join(name),
                )
            },
        );
        let [system, ring, handshake] = in_turn(LONG_RUNS, commands)?.map(|run| run.seconds);
        let (ring, handshake) = (ring / system, handshake / system);
        table.push(format!("{name} | {system:.2} s | {ring:.2} | {handshake:.2}"));
    }
    Ok(table)
}
