//! Where the cycles go, in all and thread by thread.

use super::blocks::Block;
use super::words::fixed;
use super::{Figure, MAX_PLOT_ROWS, Plot, Study};
use crate::plot::stacks::{Bar, stacks};
use dunlin_runner::results::{Metrics, Run, STACK_COMPONENTS, ThreadStack};
use std::collections::BTreeMap;

const MAX_THREADS: usize = 64;

fn parts(stack: &BTreeMap<String, f64>) -> [f64; STACK_COMPONENTS.len()] {
    STACK_COMPONENTS.map(|part| stack.get(part).map_or(0.0, |amount| amount.max(0.0)))
}

fn totals(study: &Study<'_>, runs: &[Run]) -> Figure {
    let bar = |metrics: &Metrics, kind: &str| {
        let parts = parts(&metrics.cpi_stack);
        Bar { note: format!("{kind}{}", fixed(parts.iter().sum(), 2)), parts }
    };
    let row = |run: &Run| {
        let bars = match &run.full {
            Some(full) => vec![bar(&run.estimate, "est. "), bar(full, "full ")],
            None => vec![bar(&run.estimate, "")],
        };
        (study.names.short(run), bars)
    };
    let svg = stacks(&runs.iter().map(row).collect::<Vec<_>>(), "CPI (core cycles per instruction)");
    Figure::new(Plot::CpiStacks, &[], "Cycles of all cores for each instruction, in the legend's order.".into(), svg)
}

fn threads(metrics: &Metrics) -> String {
    let row = |thread: &ThreadStack| {
        let cycles = parts(&thread.cycles);
        let all: f64 = cycles.iter().sum();
        let note = format!("CPI {}", fixed(all / thread.instructions, 2));
        (format!("thread {}", thread.thread), vec![Bar { parts: cycles.map(|part| 100.0 * part / all), note }])
    };
    stacks(&metrics.thread_stacks.iter().take(MAX_THREADS).map(row).collect::<Vec<_>>(), "share of the runtime (%)")
}

fn by_thread(index: usize, run: &Run) -> Vec<Block> {
    let all = run.estimate.thread_stacks.len();
    if all == 0 {
        return Vec::new();
    }
    let figure = |plot, caption: &str, metrics| Figure::new(plot, &[index], caption.into(), threads(metrics));
    let mut figures = vec![figure(Plot::Threads, "Each thread's time.", &run.estimate)];
    figures.extend(run.full.iter().map(|full| figure(Plot::ThreadsFull, "The same in the full simulation.", full)));
    [Block::Figures(figures)].into_iter().chain(Block::cut(MAX_THREADS, all, "threads", "results.json")).collect()
}

pub fn blocks(study: &Study<'_>) -> Vec<Block> {
    let drawn = &study.runs[..study.runs.len().min(MAX_PLOT_ROWS)];
    if drawn.is_empty() {
        return Vec::new();
    }
    let parts = "Base is dispatch, dependences and first-level hits. Coherence is waiting for a line in another \
        core's cache, os is time in the kernel, sync is sleeping or pausing, and imbalance is a core with no thread.";
    let mut blocks = vec![Block::Text(parts.into()), Block::Figures(vec![totals(study, drawn)])];
    blocks.extend(Block::cut(drawn.len(), study.runs.len(), "runs", "results.csv"));
    blocks.extend(study.folds(true, by_thread));
    blocks
}
