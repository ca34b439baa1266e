//! What `dunlin analyze` prints and draws.

mod plots;
mod text;

pub use plots::plots;
pub use text::text;

/// A length of an interval, without the zeros that a round value would end in.
fn interval(nanoseconds: f64) -> String {
    let text = crate::numbers::time(nanoseconds);
    match text.split_once(' ') {
        Some((number, unit)) if number.contains('.') => {
            format!("{} {unit}", number.trim_end_matches('0').trim_end_matches('.'))
        }
        _ => text,
    }
}
