//! Results as text for a terminal, and as the files that stand beside `results.json`.

pub mod analysis;
mod comparison;
mod metrics;
mod numbers;
mod output;
mod page;
mod plot;
mod screening;
mod spreadsheet;
mod stored;
mod table;
pub mod text;

use dunlin_runner::results::Results;
use std::path::Path;

/// Reads the results stored in `dir`, and writes `results.csv`, `report.html` and `plots/` beside them.
pub fn render(dir: &Path) -> Result<Results, String> {
    let results = stored::results(dir)?;
    output::write(&dir.join("results.csv"), |file| spreadsheet::write(&results.runs, file))?;
    let page = page::Page::new(&results, dir);
    output::write_plots(&dir.join("plots"), &page.figures())?;
    output::write(&dir.join("report.html"), |file| file.write_all(page.html()?.as_bytes()))?;
    Ok(results)
}
