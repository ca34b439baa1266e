//! A plain-text table that leaves out its empty columns.

#[derive(Clone, Copy)]
pub enum Align {
    Left,
    Right,
}

/// A user's text with the characters that a terminal would act on made visible.
pub fn printable(text: &str) -> String {
    text.chars().flat_map(|c| if c.is_control() { c.escape_default().collect() } else { vec![c] }).collect()
}

/// A column's title, its alignment, and a row's text in it.
pub type Column<'a, T> = (&'a str, Align, &'a dyn Fn(&T) -> String);

pub fn table<T>(rows: &[T], columns: &[Column<'_, T>]) -> String {
    let mut lines = vec![String::new(); rows.len() + 1];
    for &(title, align, cell) in columns {
        let cells: Vec<String> =
            std::iter::once(title.to_owned()).chain(rows.iter().map(|row| printable(&cell(row)))).collect();
        let width = cells.iter().map(|cell| cell.chars().count()).max().unwrap_or(0).min(200);
        if cells[1..].iter().any(|cell| !cell.is_empty()) {
            for (line, cell) in lines.iter_mut().zip(cells) {
                *line += &match align {
                    Align::Left => format!("{cell:<width$}  "),
                    Align::Right => format!("{cell:>width$}  "),
                };
            }
        }
    }
    lines.iter().filter(|line| !line.is_empty()).map(|line| line.trim_end().to_owned() + "\n").collect()
}
