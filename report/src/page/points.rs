//! Each point's weight and its place in the code.

use super::blocks::{Block, Table};
use super::words::{amount, counted, fixed, gain, name, optional, percent, signed, time, whole};
use super::{MAX_TABLE_ROWS, Study};
use crate::comparison::error;
use crate::table::Align::{Left, Right};
use dunlin_runner::results::{PointResult, Run};

fn summary(run: &Run) -> String {
    let sentences = [
        Some(format!("{} for {}.", counted(run.points.len(), "point"), counted(run.regions as usize, "region"))),
        (run.selected_on.filter(|&threads| threads != run.threads))
            .map(|threads| format!("They were chosen at {}.", counted(threads as usize, "thread"))),
        Some(format!(
            "Gain: {} one after another, {} side by side.",
            gain(run.speedup.serial),
            gain(run.speedup.parallel)
        )),
        run.selection_error_percent.map(|error| format!("With perfect warm-up the error would be {}.", signed(error))),
    ];
    sentences.into_iter().flatten().collect::<Vec<String>>().join(" ")
}

fn of_run(_: usize, run: &Run) -> Vec<Block> {
    if run.points.is_empty() {
        return Vec::new();
    }
    let mut points: Vec<&PointResult> = run.points.iter().collect();
    points.sort_by(|a, b| b.weight.total_cmp(&a.weight));
    points.truncate(MAX_TABLE_ROWS);
    let off = |point: &PointResult| error(point.runtime_ns?, point.full_runtime_ns?);
    let table = Table::new(
        &points,
        &[
            ("Region", Right, &|point| whole(point.region as usize)),
            ("Cluster", Right, &|point| point.cluster.to_string()),
            ("Weight", Right, &|point| {
                format!("{}{}", percent(100.0 * point.weight), if point.significant { "" } else { "\ninsignificant" })
            }),
            ("Hottest code", Left, &|point| name(&point.code)),
            ("Multiplier", Right, &|point| fixed(point.multiplier, 2)),
            ("Instructions", Right, &|point| amount(point.instructions as f64)),
            ("Runtime", Right, &|point| optional(point.runtime_ns, time)),
            ("Error", Right, &|point| optional(off(point), signed)),
            ("From and to", Left, &|point| {
                [&point.start, &point.end].map(|cut| name(cut).replace(' ', "\u{a0}")).join("\n")
            }),
        ],
    );
    let table = table.with_faint_rows(points.iter().map(|point| !point.significant));
    let cut = Block::cut(points.len(), run.points.len(), "points, the heaviest", "results.json");
    [Block::Text(summary(run)), Block::Table(table)].into_iter().chain(cut).collect()
}

pub fn blocks(study: &Study<'_>) -> Vec<Block> {
    let mut blocks = study.folds(true, of_run);
    if !blocks.is_empty() {
        let text = "A point's weight is the share of the run's work that it stands for; below 0.1% it is \
            insignificant. Code is named by module and offset; #3 is the third pass through that place.";
        blocks.insert(0, Block::Text(text.into()));
    }
    blocks
}
