//! Periods, the loop tree and the sampling parameters, for a terminal.

use super::interval;
use crate::numbers::count;
use crate::table::Align::{Left, Right};
use crate::table::{printable, table};
use dunlin_runner::results::{Analysis, Loop, Overview, Results, Sampling};

/// Loops with less of the work are left to the JSON.
const MIN_SHARE: f64 = 0.005;

fn flatten<'a>(loops: &'a [Loop], depth: usize, rows: &mut Vec<(usize, &'a Loop)>) {
    for each in loops {
        rows.push((depth, each));
        flatten(&each.loops, depth + 1, rows);
    }
}

fn loop_tree(loops: &[Loop]) -> String {
    let mut rows = Vec::new();
    flatten(loops, 0, &mut rows);
    let all = rows.len();
    rows.retain(|(_, each)| each.share >= MIN_SHARE);
    let mut text = table(
        &rows,
        &[
            ("loop", Left, &|(depth, each)| "  ".repeat(*depth) + each.symbol.as_ref().unwrap_or(&each.site)),
            ("source", Left, &|(_, each)| each.source.clone().unwrap_or_default()),
            ("entries", Right, &|(_, each)| each.entries.to_string()),
            ("iterations", Right, &|(_, each)| each.iterations.to_string()),
            ("instructions each", Right, &|(_, each)| count(each.instructions_per_iteration as f64)),
            ("spread", Right, &|(_, each)| format!("{:.1}%", 100.0 * each.spread)),
            ("of the run", Right, &|(_, each)| format!("{:.0}%", 100.0 * each.share)),
            ("", Left, &|(_, each)| if each.regular { "" } else { "irregular" }.into()),
        ],
    );
    if all > rows.len() {
        text += &format!("small loops that only --json lists: {}\n", all - rows.len());
    }
    text
}

fn parameters(sampling: &Sampling) -> String {
    let [detailed, fast_forward] = [sampling.detailed_ns, sampling.fast_forward_ns].map(|ns| interval(ns as f64));
    let placement = sampling.placement.as_ref().map(|placement| format!(", {placement} the periods"));
    format!("D = {detailed}, F = {fast_forward}{}", placement.unwrap_or_default())
}

fn section(run: &Overview, analysis: &Analysis) -> String {
    let periods: Vec<String> = analysis.periods.iter().map(|&period| count(period as f64)).collect();
    let loops = match (analysis.loops.is_empty(), analysis.regular) {
        (true, _) => "none around a parallel region or a barrier",
        (_, true) => "regular",
        (_, false) => "irregular",
    };
    let lines = [
        ("length", Some(format!("{} instructions in the longest thread", count(analysis.length as f64)))),
        ("periods", Some(if periods.is_empty() { "none".into() } else { periods.join(", ") + " instructions" })),
        ("loops", Some(loops.into())),
        ("sampling", analysis.sampling.as_ref().map(parameters).or_else(|| analysis.refusal.clone())),
        ("run uses", analysis.fallback.as_ref().map(parameters)),
    ];
    let mut text = printable(&format!("{}, {} threads, {}", run.workload, run.threads, analysis.machine)) + "\n";
    text.extend(lines.iter().filter_map(|(name, line)| Some(format!("  {name:<10}{}\n", printable(line.as_ref()?)))));
    if !analysis.loops.is_empty() {
        text += "\n";
        text.extend(loop_tree(&analysis.loops).lines().map(|line| format!("  {line}\n")));
    }
    text
}

/// One section for each workload and thread count.
pub fn text(results: &Results<Overview>) -> String {
    let sections = results.runs.iter().filter_map(|run| Some(section(run, run.analysis.as_ref()?)));
    sections.collect::<Vec<String>>().join("\n")
}
