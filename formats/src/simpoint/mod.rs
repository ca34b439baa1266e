//! SimPoint 3.2's files: basic-block vectors in, and points, weights and labels out.

mod lines;
mod projection;
mod reader;

pub use projection::Projection;
pub use reader::{ReadError, Reader};

use std::fmt::Write;

/// SimPoint refuses a line of this many bytes.
pub const LINE_LIMIT: usize = (1 << 20) - 1;

/// An interval's blocks, each with the instructions that it executed there.
pub type Vector = [(u64, f64)];

/// An interval's line of a `.bb` file.
pub fn vector_line(vector: &Vector) -> String {
    let mut line = String::from("T");
    vector.iter().for_each(|(block, count)| _ = write!(line, ":{block}:{count} "));
    line + "\n"
}

/// A `.simpoints` file from each cluster's interval, or a `.weights` file from each one's weight.
pub fn by_cluster(values: impl Iterator<Item = impl std::fmt::Display>) -> String {
    values.enumerate().map(|(cluster, value)| format!("{value} {cluster}\n")).collect()
}

/// A `.labels` file, from each interval's cluster and its squared distance from the centre.
pub fn labels(members: &[(u32, f64)]) -> String {
    members.iter().map(|(cluster, squared)| format!("{cluster} {:.8}\n", squared.sqrt())).collect()
}

/// Projected vectors and their weights, as SimPoint's `-loadVectorsTxtFmt` reads them.
pub fn projected<'a>(vectors: impl Iterator<Item = &'a [f64]>, weights: &[f64]) -> String {
    let (mut text, total) = (format!("{}:w\n", weights.len()), weights.iter().sum::<f64>());
    for (vector, weight) in vectors.zip(weights) {
        write!(text, "{} {}:", weight / total, vector.len()).ok();
        vector.iter().for_each(|value| _ = write!(text, " {value}"));
        text.push('\n');
    }
    text
}

#[cfg(test)]
mod tests;
