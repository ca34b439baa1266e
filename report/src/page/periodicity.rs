//! The periods that `dunlin analyze` found, and how time-based runs were sampled.

use super::blocks::{Block, Table};
use super::words::{self, amount, name, optional, percent, time, whole};
use super::{Figure, MAX_DETAILED, MAX_TABLE_ROWS, Study};
use crate::table::Align::{Left, Right};
use crate::{analysis, stored};
use dunlin_runner::results::{Analysis, Loop, Overview, Results, Run, Sampled, Sampling};
use std::path::Path;

fn parameters(sampling: &Sampling) -> String {
    let [detailed, skipped] = [sampling.detailed_ns, sampling.fast_forward_ns].map(|length| time(length as f64));
    let placement = optional(sampling.placement.as_ref(), |placement| format!(", {} the periods", name(placement)));
    format!("D = {detailed} in detail and F = {skipped} of fast-forwarding{placement}")
}

fn findings(found: &Analysis) -> String {
    let periods: Vec<String> = found.periods.iter().take(MAX_DETAILED).map(|&period| amount(period as f64)).collect();
    let more = if found.periods.len() > periods.len() { " and more" } else { "" };
    let sentences = [
        Some(match periods.is_empty() {
            true => "No period was found.".into(),
            false => format!("Periods, in instructions of one thread: {}{more}.", periods.join(", ")),
        }),
        found.loops.first().map(|_| format!("The loops are {}.", if found.regular { "regular" } else { "irregular" })),
        found.sampling.as_ref().map(|valid| format!("Valid on {}: {}.", name(&found.machine), parameters(valid))),
        found.refusal.as_ref().map(|why| format!("For time-based sampling, {}.", words::bounded(why, 1000))),
        found.fallback.as_ref().map(|used| format!("A time-based run uses {}.", parameters(used))),
    ];
    sentences.into_iter().flatten().collect::<Vec<String>>().join(" ")
}

fn nested(loops: &[Loop], depth: usize) -> Vec<(usize, &Loop)> {
    loops.iter().flat_map(|each| [(depth, each)].into_iter().chain(nested(&each.loops, depth + 1))).collect()
}

fn loops(found: &Analysis) -> Vec<Block> {
    let loops = nested(&found.loops, 0);
    let table = Table::new(
        &loops[..loops.len().min(MAX_TABLE_ROWS)],
        &[
            ("Loop", Left, &|(depth, of)| "    ".repeat(*depth) + &name(of.symbol.as_ref().unwrap_or(&of.site))),
            ("Source", Left, &|(_, of)| optional(of.source.as_deref(), name)),
            ("Iterations", Right, &|(_, of)| whole(of.iterations as usize)),
            ("Instructions each", Right, &|(_, of)| amount(of.instructions_per_iteration as f64)),
            ("Spread", Right, &|(_, of)| percent(100.0 * of.spread)),
            ("Of the run", Right, &|(_, of)| percent(100.0 * of.share)),
            ("Regular", Left, &|(_, of)| if of.regular { "yes" } else { "no" }.into()),
        ],
    );
    let table = (!loops.is_empty()).then_some(Block::Table(table));
    table.into_iter().chain(Block::cut(MAX_TABLE_ROWS, loops.len(), "loops", "analysis.json")).collect()
}

fn analysed(study: &Study<'_>, mut results: Results<Overview>) -> Vec<Block> {
    let (mut blocks, mut runs) = (Vec::new(), std::mem::take(&mut results.runs));
    let stored = runs.len();
    // The folder may hold the analysis of another program, or of another input.
    runs.retain(|of| {
        let same =
            |run: &Run| (run.threads, run.instructions, &run.workload) == (of.threads, of.instructions, &of.workload);
        study.groups.iter().any(|group| group.iter().any(|&index| same(&study.runs[index])))
    });
    let all = runs.len();
    for run in runs.into_iter().take(MAX_DETAILED) {
        let Some(found) = &run.analysis else { continue };
        let (title, mut inside) = (words::workload(&run.workload, run.threads), vec![Block::Text(findings(found))]);
        inside.extend(loops(found));
        results.runs = vec![run];
        inside
            .push(Block::Figures(analysis::plots(&results).into_iter().map(|(_, svg)| Figure::unsaved(svg)).collect()));
        blocks.push(Block::Fold { title, open: blocks.is_empty(), blocks: inside });
    }
    blocks.extend(Block::cut(MAX_DETAILED, all, "analyses", "analysis.json"));
    if all < stored {
        blocks.push(Block::Note("What analysis.json holds about other programs or inputs is left out.".into()));
    }
    blocks
}

fn sampled(runs: &[(&Run, &Sampled)]) -> Table {
    Table::new(
        runs,
        &[
            ("Run", Left, &|(run, _)| words::run(run)),
            ("Detailed, D", Right, &|(_, by)| time(by.parameters.detailed_ns as f64)),
            ("Fast-forward, F", Right, &|(_, by)| time(by.parameters.fast_forward_ns as f64)),
            ("Parameters", Left, &|(_, by)| match &by.parameters.placement {
                Some(placement) => format!("{} the periods", name(placement)),
                None => "not known to be valid".into(),
            }),
            ("Placed", Left, &|(_, by)| if by.random { "at random" } else { "evenly" }.into()),
            ("Intervals", Right, &|(_, by)| whole(by.intervals as usize)),
            ("In detail", Right, &|(_, by)| percent(100.0 * by.detailed_share)),
        ],
    )
}

pub fn blocks(study: &Study<'_>, dir: &Path) -> Vec<Block> {
    let timed: Vec<(&Run, &Sampled)> =
        study.runs.iter().filter_map(|run| Some((run, run.sampling.as_ref()?))).collect();
    let mut blocks = Vec::new();
    if !timed.is_empty() {
        blocks.push(Block::Table(sampled(&timed[..timed.len().min(MAX_TABLE_ROWS)])));
        blocks.extend(Block::cut(MAX_TABLE_ROWS, timed.len(), "time-based runs", "results.csv"));
    }
    match stored::analysis(dir) {
        _ if study.runs.is_empty() => {}
        Ok(Some(results)) => blocks.extend(analysed(study, results)),
        Ok(None) => blocks.push(Block::Text(
            "To see periods and loops here, run “dunlin analyze” with the same arguments, then “dunlin report”.".into(),
        )),
        Err(why) => blocks.push(Block::Note(format!("There is no analysis, because {why}."))),
    }
    blocks
}
