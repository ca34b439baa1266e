//! Places the values of a swept key along an axis.

use super::words::name;
use dunlin_sim_core::quantity;
use std::collections::BTreeMap;

pub struct Scale<'a> {
    pub title: String,
    pub places: BTreeMap<&'a str, f64>,
    /// Ascending.
    pub ticks: Vec<(f64, String)>,
}

type Reader = fn(&str) -> Result<f64, String>;

const READERS: [Reader; 6] = [
    quantity::number,
    |text| quantity::size(text).map(|size| size.0 as f64),
    |text| quantity::frequency(text).map(|frequency| frequency.0 as f64),
    quantity::nanoseconds,
    quantity::bandwidth,
    |text| quantity::count(text).map(|count| count as f64),
];

impl<'a> Scale<'a> {
    /// Values that are not quantities of one kind stand evenly, in the recipe's order. `unit` is what
    /// a bare number counts.
    pub fn new(key: &str, unit: Option<&str>, values: impl Iterator<Item = &'a str>) -> Self {
        let mut places = BTreeMap::new();
        for value in values {
            let next = places.len() as f64;
            places.entry(value).or_insert(next);
        }
        let read_all = |read: Reader| places.keys().map(|&value| Some((value, read(value).ok()?))).collect();
        let unit = unit.filter(|_| places.keys().all(|value| value.parse::<f64>().is_ok()));
        let places: BTreeMap<&str, f64> = READERS.into_iter().find_map(read_all).unwrap_or(places);
        let mut ticks: Vec<(f64, String)> = places.iter().map(|(value, &place)| (place, name(value))).collect();
        ticks.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self { title: unit.map_or_else(|| name(key), |unit| format!("{} ({unit})", name(key))), places, ticks }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn places(values: &[&str]) -> Vec<f64> {
        let scale = Scale::new("key", None, values.iter().copied());
        values.iter().map(|value| scale.places[value]).collect()
    }

    #[test]
    fn quantities_stand_at_their_size_and_words_in_their_order() {
        assert_eq!(places(&["1MiB", "512 KB"]), [1_048_576.0, 524_288.0]);
        assert_eq!(places(&["2GHz", "800MHz"]), [2e9, 8e8]);
        assert_eq!(places(&["window", "interval", "window"]), [0.0, 1.0, 0.0]);
        assert_eq!(places(&["65ns", "30"]), [0.0, 1.0]);
    }
}
