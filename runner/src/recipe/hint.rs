//! Finds the name that a user most likely meant. A guess that is far off misleads, so there may be none.

/// A shorter beginning says too little about the name.
const MIN_ABBREVIATION: usize = 4;

/// The two names without the dotted parts that they share at either end, so that a long group
/// such as `barrierpoint.` does not make all of its keys look alike.
fn differing_parts<'a>(mut given: &'a str, mut known: &'a str) -> (&'a str, &'a str) {
    while let (Some((a, given_rest)), Some((b, known_rest))) = (given.split_once('.'), known.split_once('.'))
        && a == b
    {
        (given, known) = (given_rest, known_rest);
    }
    while let (Some((given_rest, a)), Some((known_rest, b))) = (given.rsplit_once('.'), known.rsplit_once('.'))
        && a == b
    {
        (given, known) = (given_rest, known_rest);
    }
    (given, known)
}

/// How far `given` is from `known`, if it is a slip of the fingers, an abbreviation, or lacks its group.
fn distance(given: &str, known: &str) -> Option<usize> {
    if known.ends_with(&format!(".{given}")) {
        return Some(1);
    }
    let (given, known) = differing_parts(given, known);
    let slips = strsim::damerau_levenshtein(given, known);
    let allowed = match given.chars().count() {
        0..=1 => 0,
        2..=5 => 1,
        6..=11 => 2,
        _ => 3,
    };
    let abbreviates = given.len() >= MIN_ABBREVIATION && known.starts_with(given) && !known.contains('.');
    (slips <= allowed || abbreviates).then_some(slips)
}

pub fn near_miss<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let given: String = given.chars().take(100).flat_map(char::to_lowercase).collect();
    let near = known.into_iter().filter_map(|name| Some((distance(&given, name)?, name)));
    near.min_by_key(|&(distance, _)| distance).map(|(_, name)| name)
}

#[cfg(test)]
mod tests {
    use super::near_miss;

    const KNOWN: [&str; 6] = ["core.rob", "core.frequency", "l2.size", "l2.ways", "threads", "time_based.warmup"];

    #[test]
    fn a_slip_an_abbreviation_or_a_name_without_its_group_is_near() {
        let cases = [
            ("l2.szie", 2),
            ("L2.Way", 3),
            ("cor.rob", 0),
            ("rob", 0),
            ("core.freq", 1),
            ("l2_size", 2),
            ("treads", 4),
        ];
        for (given, meant) in cases {
            assert_eq!(near_miss(given, KNOWN), Some(KNOWN[meant]), "{given}");
        }
    }

    #[test]
    fn another_word_is_not_near_however_long_its_group_is() {
        for given in ["core.smt", "l2.banks", "time_based.window", "dram.size", "cores", "x", ""] {
            assert_eq!(near_miss(given, KNOWN), None, "{given}");
        }
    }
}
