//! A screened sweep: the rough answer for every machine, and BarrierPoint's for the chosen few.

use super::blocks::{Block, Table};
use super::words::{amount, counted, name, optional, percent, signed, time, whole};
use super::{Figure, MAX_TABLE_ROWS, Plot, Study, group_folds};
use crate::comparison::mean_and_worst;
use crate::plot::cloud::{Marked, cloud};
use crate::plot::time_unit;
use crate::screening::{Confirmed, confirmed, ranking};
use crate::table::Align::{Left, Right};
use dunlin_runner::results::Run;

/// A group's runs, and their runtimes in ascending order.
struct Screened<'a> {
    runs: Vec<&'a Run>,
    runtimes: Vec<f64>,
}

impl Screened<'_> {
    fn rank(&self, run: &Run) -> usize {
        1 + self.runtimes.partition_point(|&other| other < run.estimate.runtime_ns)
    }
}

fn verdict(study: &Study<'_>, all: &Screened<'_>, chosen: &[Confirmed<'_>]) -> String {
    let fastest = &chosen[0];
    let mut text = format!(
        "The method {} screened {}, and BarrierPoint confirmed {}. The fastest of those is {}, at {}; \
         the screening gave it {} and rank {}.",
        name(&fastest.run.method),
        counted(all.runs.len(), "machine"),
        whole(chosen.len()),
        study.names.machine(fastest.run),
        time(fastest.by.estimate.runtime_ns),
        time(fastest.run.estimate.runtime_ns),
        whole(all.rank(fastest.run)),
    );
    if let Some((mean, worst)) = mean_and_worst(&chosen.iter().filter_map(Confirmed::difference).collect::<Vec<f64>>())
    {
        text += &format!(" The two answers differ by {} on average, and by {} at most.", percent(mean), percent(worst));
    }
    text + &optional(ranking(chosen), |sentence| format!(" {sentence}"))
}

fn figure(all: &Screened<'_>, chosen: &[Confirmed<'_>], index: usize) -> Figure {
    let priced = all.runs.iter().all(|run| run.cost.is_some());
    let across = |run: &Run| run.cost.filter(|_| priced).unwrap_or_else(|| all.rank(run) as f64);
    let (unit, size) = time_unit(all.runs.iter().map(|run| run.estimate.runtime_ns).fold(0.0, f64::max));
    let dots: Vec<(f64, f64)> = all.runs.iter().map(|run| (across(run), run.estimate.runtime_ns / size)).collect();
    let mark = |of: &Confirmed<'_>| Marked {
        x: across(of.run),
        screened: of.run.estimate.runtime_ns / size,
        confirmed: of.by.estimate.runtime_ns / size,
        full: of.run.full.as_ref().map(|full| full.runtime_ns / size),
        on_front: of.has_reason("pareto"),
    };
    let title = if priced { "cost" } else { "rank in the screening" };
    let svg = cloud(&dots, &chosen.iter().map(mark).collect::<Vec<Marked>>(), [title, &format!("runtime ({unit})")]);
    Figure::new(Plot::Screening, &[index], format!("Every machine's runtime over its {title}."), svg)
}

fn table(study: &Study<'_>, all: &Screened<'_>, chosen: &[Confirmed<'_>]) -> Table {
    Table::new(
        chosen,
        &[
            ("Machine", Left, &|of| study.names.machine(of.run)),
            ("Chosen as", Left, &|of| name(&of.by.reasons.join(", "))),
            ("Cost", Right, &|of| optional(of.run.cost, amount)),
            ("Rank", Right, &|of| whole(all.rank(of.run))),
            ("Screened", Right, &|of| time(of.run.estimate.runtime_ns)),
            ("BarrierPoint", Right, &|of| time(of.by.estimate.runtime_ns)),
            ("Difference", Right, &|of| optional(of.difference(), signed)),
            ("Full run", Right, &|of| optional(of.run.full.as_ref(), |full| time(full.runtime_ns))),
        ],
    )
}

fn of_group(study: &Study<'_>, group: &[usize]) -> Vec<Block> {
    let runs: Vec<&Run> = group.iter().map(|&index| &study.runs[index]).collect();
    let mut runtimes: Vec<f64> = runs.iter().map(|run| run.estimate.runtime_ns).collect();
    runtimes.sort_by(f64::total_cmp);
    let (chosen, all) = (confirmed(runs.iter().copied()), Screened { runs, runtimes });
    let mut blocks = vec![
        Block::Text(verdict(study, &all, &chosen)),
        Block::Figures(vec![figure(&all, &chosen, group[0])]),
        Block::Table(table(study, &all, &chosen[..chosen.len().min(MAX_TABLE_ROWS)])),
    ];
    blocks.extend(Block::cut(MAX_TABLE_ROWS, chosen.len(), "confirmed machines, the fastest", "results.csv"));
    blocks
}

pub fn blocks(study: &Study<'_>) -> Vec<Block> {
    let is_screened = |group: &[usize]| group.iter().any(|&index| study.runs[index].confirmation.is_some());
    group_folds(study, is_screened, of_group, "workloads")
}
