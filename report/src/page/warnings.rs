//! Failures and warnings, each once.

use super::blocks::Block;
use super::words::{self, bounded, counted, name};
use super::{MAX_TABLE_ROWS, Study};
use crate::table::printable;
use dunlin_runner::results::Run;
use std::collections::BTreeMap;

const MAX_MESSAGE: usize = 4000;

fn message(failure: bool, subject: String, text: &str) -> Block {
    let lines: Vec<String> = bounded(text, MAX_MESSAGE).lines().map(printable).collect();
    Block::Message { failure, subject, text: lines.join("\n") }
}

/// Each distinct warning of a workload, with the runs that have it, in the order of their first run.
fn distinct(runs: &[Run]) -> Vec<(&str, Vec<&Run>)> {
    let (mut places, mut warnings) = (BTreeMap::new(), Vec::<(&str, Vec<&Run>)>::new());
    for (run, warning) in runs.iter().flat_map(|run| run.warnings.iter().map(move |warning| (run, warning))) {
        let place = *places.entry((&run.workload, warning)).or_insert(warnings.len());
        match warnings.get_mut(place) {
            Some((_, runs)) => runs.push(run),
            None => warnings.push((warning, vec![run])),
        }
    }
    warnings
}

pub fn alert(study: &Study<'_>) -> Option<Block> {
    let counts = [(study.results.failures.len(), "failure"), (distinct(study.runs).len(), "warning")];
    let parts: Vec<String> =
        counts.into_iter().filter(|&(all, _)| all > 0).map(|(all, noun)| counted(all, noun)).collect();
    let missing = if counts[0].0 > 0 { " What failed is missing from every figure here." } else { "" };
    (!parts.is_empty()).then(|| Block::Alert(format!("The study has {}.{missing}", parts.join(" and "))))
}

pub fn blocks(study: &Study<'_>) -> Vec<Block> {
    let (failures, warnings, mut blocks) = (&study.results.failures, distinct(study.runs), Vec::new());
    for failure in failures.iter().take(MAX_TABLE_ROWS) {
        blocks.push(message(true, words::workload(&failure.workload, failure.threads), &failure.message));
    }
    blocks.extend(Block::cut(MAX_TABLE_ROWS, failures.len(), "failures", "results.json"));
    for (warning, runs) in warnings.iter().take(MAX_TABLE_ROWS) {
        let subject = match runs[..] {
            [run] => words::run(run),
            _ => format!("{}, {}", name(&runs[0].workload), counted(runs.len(), "run")),
        };
        blocks.push(message(false, subject, warning));
    }
    blocks.extend(Block::cut(MAX_TABLE_ROWS, warnings.len(), "warnings", "results.csv"));
    if blocks.is_empty() {
        blocks.push(Block::Text("Nothing failed, and there are no warnings.".into()));
    }
    let notes = crate::text::warnings(study.runs.iter().map(|run| (&run.workload, &run.notes)));
    let note = |note: &String| Block::Text(format!("Note on {}.", bounded(note, MAX_MESSAGE)));
    blocks.extend(notes.iter().take(MAX_TABLE_ROWS).map(note));
    blocks
}
