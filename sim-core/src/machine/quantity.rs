//! Reads quantities as architects write them: `2.66GHz`, `256 KB`, `65ns`, `8GB/s`, `1.5M`.
//!
//! An error completes the sentence "`TEXT` ...".

use dunlin_trace::{Bytes, Cycles, Frequency};

const KIB: f64 = 1024.0;

/// A number times one of the units, whose names ignore case.
fn scaled(text: &str, units: &[(&str, f64)], example: &str) -> Result<f64, String> {
    let text = text.trim().replace('_', "").replace(['µ', 'μ'], "u");
    let numeric = |end: &usize| text.get(..*end).is_some_and(|number| number.parse::<f64>().is_ok());
    let (number, unit) = text.split_at((0..=text.len().min(40)).rev().find(numeric).unwrap_or(0));
    let factor = units.iter().find(|(names, _)| names.split('|').any(|name| name.eq_ignore_ascii_case(unit.trim())));
    match (number.parse::<f64>(), factor) {
        (Ok(number), _) if number < 0.0 => Err("is negative".into()),
        (Ok(number), Some((_, factor))) if number * factor < 1e19 => Ok(number * factor),
        (Ok(_), Some(_)) => Err("is too large".into()),
        (Ok(_), None) if unit.is_empty() => Err(format!("needs a unit, as in {example}")),
        _ if text.contains(',') => Err(format!("holds a comma, which could mean two things; write it like {example}")),
        _ => Err(format!("is not understood; write it like {example}")),
    }
}

fn whole(value: f64) -> Result<u64, String> {
    if (value - value.round()).abs() < 1e-6 { Ok(value.round() as u64) } else { Err("is not a whole number".into()) }
}

/// A whole number, which may end in `k`, `M`, `G`, `B` or `T` for powers of 1000.
pub fn count(text: &str) -> Result<u64, String> {
    whole(scaled(text, &[("", 1.0), ("k", 1e3), ("m", 1e6), ("g|b", 1e9), ("t", 1e12)], "128")?)
}

pub fn number(text: &str) -> Result<f64, String> {
    scaled(text, &[("|%", 1.0)], "1.5")
}

pub fn signed_number(text: &str) -> Result<f64, String> {
    text.trim().strip_prefix('-').map_or_else(|| number(text), |magnitude| number(magnitude).map(|number| -number))
}

/// `KB` and `MB` mean `KiB` and `MiB`. Only 0 needs no unit.
pub fn size(text: &str) -> Result<Bytes, String> {
    let units = [("b|bytes", 1.0), ("k|kb|kib", KIB), ("m|mb|mib", KIB * KIB), ("g|gb|gib", KIB * KIB * KIB)];
    if text.trim() == "0" { Ok(Bytes(0)) } else { whole(scaled(text, &units, "256KiB")?).map(Bytes) }
}

pub fn frequency(text: &str) -> Result<Frequency, String> {
    let units = [("hz", 1.0), ("khz", 1e3), ("mhz", 1e6), ("ghz", 1e9)];
    scaled(text, &units, "2.66GHz").map(|hertz| Frequency(hertz.round() as u64))
}

const TIME_UNITS: [(&str, f64); 5] = [("ps", 1e-3), ("ns", 1.0), ("us", 1e3), ("ms", 1e6), ("s", 1e9)];

pub fn nanoseconds(text: &str) -> Result<f64, String> {
    scaled(text, &TIME_UNITS, "100us")
}

/// Cycles if bare. A time is rounded to whole cycles.
pub fn latency(text: &str, frequency: Frequency) -> Result<Cycles, String> {
    let mut units = TIME_UNITS.map(|(name, nanoseconds)| (name, nanoseconds * frequency.gigahertz())).to_vec();
    units.push(("|cycle|cycles", 1.0));
    scaled(text, &units, "30 (cycles) or 65ns").map(|cycles| Cycles(cycles.round() as u64))
}

/// In bytes per second. `GB/s` is decimal, as in data sheets.
pub fn bandwidth(text: &str) -> Result<f64, String> {
    if text.contains("Gb") || text.contains("Mb") {
        return Err("could mean bits or bytes; write it like 8GB/s".into());
    }
    let units =
        [("b/s", 1.0), ("mb/s", 1e6), ("gb/s", 1e9), ("tb/s", 1e12), ("mib/s", KIB * KIB), ("gib/s", KIB * KIB * KIB)];
    scaled(text, &units, "8GB/s")
}

pub fn boolean(text: &str) -> Result<bool, String> {
    choice(text, &[("true", true), ("false", false)]).or_else(|error| match &text.trim().to_lowercase()[..] {
        "yes" | "on" => Ok(true),
        "no" | "off" => Ok(false),
        _ => Err(error),
    })
}

/// One of the named values. Case is ignored, and `_` stands for `-`.
pub fn choice<T: Clone>(text: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let wanted = text.trim().replace('_', "-");
    let found = choices.iter().find(|(name, _)| name.replace('_', "-").eq_ignore_ascii_case(&wanted));
    let names = || choices.iter().map(|(name, _)| *name).collect::<Vec<&str>>().join(", ");
    found.map(|(_, value)| value.clone()).ok_or_else(|| format!("is not one of {}", names()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_reads_the_same_however_it_is_spelt() {
        for text in ["512KiB", "512 KB", "512k", " 0.5MiB ", "524288B", "512\u{a0}kb"] {
            assert_eq!(size(text), Ok(Bytes(524_288)), "{text}");
        }
    }

    #[test]
    fn a_latency_is_in_cycles_unless_it_has_a_unit() {
        let read = |text| latency(text, Frequency(2_660_000_000));
        assert_eq!([read("30"), read("65ns"), read("1µs")], [30, 173, 2660].map(|cycles| Ok(Cycles(cycles))));
    }

    #[test]
    fn ambiguous_and_senseless_quantities_are_refused() {
        assert!(size("512").unwrap_err().contains("needs a unit"));
        assert!(frequency("2,66GHz").unwrap_err().contains("comma"));
        assert!(bandwidth("8Gb/s").unwrap_err().contains("bits"));
        for text in ["", "-1", "nan", "inf", "1e400", "1.5", "ten", "é"] {
            assert!(count(text).is_err(), "{text}");
        }
    }
}
