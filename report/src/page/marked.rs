//! The figures of each marked region.

use super::blocks::{Block, Table};
use super::words::{amount, fixed, name, optional, signed, time, whole};
use super::{MAX_TABLE_ROWS, Study};
use crate::comparison::error;
use crate::table::Align::{Left, Right};
use dunlin_runner::results::{MarkedRegion, Run};

fn of_run(_: usize, run: &Run) -> Vec<Block> {
    let all = &run.marked_regions;
    if all.len() < 2 {
        return Vec::new();
    }
    let off = |region: &MarkedRegion| error(region.runtime_ns, region.full_runtime_ns?);
    let table = Table::new(
        &all[..all.len().min(MAX_TABLE_ROWS)],
        &[
            ("From", Left, &|region| name(&region.start)),
            ("To", Left, &|region| name(&region.end)),
            ("Passes", Right, &|region| whole(region.passes as usize)),
            ("Instructions", Right, &|region| amount(region.instructions as f64)),
            ("Runtime", Right, &|region| time(region.runtime_ns)),
            ("IPC", Right, &|region| fixed(region.ipc, 2)),
            ("Error", Right, &|region| optional(off(region), signed)),
        ],
    );
    [Block::Table(table)].into_iter().chain(Block::cut(MAX_TABLE_ROWS, all.len(), "regions", "results.json")).collect()
}

pub fn blocks(study: &Study<'_>) -> Vec<Block> {
    study.folds(true, of_run)
}
