//! A Markdown table with a row for each program, closed by the mean and the worst of its ratios.

use crate::measure::Outcome;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy)]
pub enum Column {
    Plain(&'static str),
    /// A ratio that should be high.
    High(&'static str),
    Low(&'static str),
}

fn cell(value: f64) -> String {
    format!("{value:.*}", if value.abs() >= 20.0 { 0 } else { 1 + usize::from(value.abs() < 2.0) })
}

pub fn print<const N: usize>(
    programs: &[PathBuf],
    columns: [Column; N],
    measure: impl Fn(&Path) -> Outcome<[f64; N]>,
) -> Outcome<()> {
    let row = |name: &str, cells: [String; N]| println!("| {name} | {} |", cells.join(" | "));
    row("Program", columns.map(|(Column::Plain(name) | Column::High(name) | Column::Low(name))| name.into()));
    row("---", columns.map(|_| "---:".into()));
    let mut rows = Vec::new();
    for program in programs {
        rows.push(measure(program)?);
        let name = program.file_name().unwrap_or_default().to_string_lossy();
        row(name.trim_end_matches(".x"), rows[rows.len() - 1].map(cell));
    }
    let summary = |index: usize| {
        let values = || rows.iter().map(|row| row[index]);
        let mean = cell((values().map(f64::ln).sum::<f64>() / rows.len() as f64).exp());
        match columns[index] {
            Column::Plain(_) => Default::default(),
            Column::High(_) => (mean, cell(values().fold(f64::INFINITY, f64::min))),
            Column::Low(_) => (mean, cell(values().fold(0.0, f64::max))),
        }
    };
    row("geometric mean", std::array::from_fn(|index| summary(index).0));
    row("worst", std::array::from_fn(|index| summary(index).1));
    println!();
    Ok(())
}
