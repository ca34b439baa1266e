//! Results as text for a terminal, and as the files that stand beside `results.json`.

pub mod analysis;
mod metrics;
mod numbers;
mod output;
mod spreadsheet;
mod stored;
mod table;
pub mod text;

use dunlin_runner::results::Results;
use std::path::Path;

/// Reads the results stored in `dir`, writes the reports beside them, and returns the results.
pub fn render(dir: &Path) -> Result<Results, String> {
    let results = stored::results(dir)?;
    output::write(&dir.join("results.csv"), |file| spreadsheet::write(&results.runs, file))?;
    Ok(results)
}
