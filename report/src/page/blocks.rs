//! What a section is made of. The template escapes all their text.

use super::Figure;
use super::words::whole;
use crate::table::{Align, Column};
use serde::Serialize;

#[derive(Serialize)]
#[serde(rename_all = "snake_case", tag = "kind", content = "of")]
pub enum Block {
    Headline(String),
    Text(String),
    /// Says that something is left out.
    Note(String),
    /// Points to the warnings.
    Alert(String),
    /// Values, each with what it is.
    Tiles(Vec<(String, String)>),
    Table(Table),
    Figures(Vec<Figure>),
    Message {
        failure: bool,
        subject: String,
        text: String,
    },
    Fold {
        title: String,
        open: bool,
        blocks: Vec<Block>,
    },
}

impl Block {
    pub fn cut(shown: usize, all: usize, what: &str, file: &str) -> Option<Self> {
        (shown < all).then(|| Self::Note(format!("Showing {} of {} {what}; {file} has all.", whole(shown), whole(all))))
    }

    pub fn figures(&self) -> Vec<&Figure> {
        match self {
            Self::Figures(figures) => figures.iter().collect(),
            Self::Fold { blocks, .. } => blocks.iter().flat_map(Self::figures).collect(),
            _ => Vec::new(),
        }
    }
}

#[derive(Serialize)]
pub struct Table {
    /// Titles, each with whether its column holds numbers.
    columns: Vec<(String, bool)>,
    rows: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    cells: Vec<String>,
    faint: bool,
}

impl Table {
    /// Leaves out the columns that are empty.
    pub fn new<T>(rows: &[T], columns: &[Column<'_, T>]) -> Self {
        let empty = rows.iter().map(|_| Row { cells: Vec::new(), faint: false });
        let mut table = Self { columns: Vec::new(), rows: empty.collect() };
        for &(title, align, cell) in columns {
            let cells: Vec<String> = rows.iter().map(cell).collect();
            if cells.iter().any(|cell| !cell.is_empty()) {
                table.columns.push((title.into(), matches!(align, Align::Right)));
                table.rows.iter_mut().zip(cells).for_each(|(row, cell)| row.cells.push(cell));
            }
        }
        table
    }

    pub fn with_faint_rows(mut self, faint: impl Iterator<Item = bool>) -> Self {
        self.rows.iter_mut().zip(faint).for_each(|(row, faint)| row.faint = faint);
        self
    }
}
