//! Results that no healthy study gives still make a report.

use crate::study::{Out, results, run, shows, swept, timelines};
use serde_json::{Value, json};

fn set_every_fraction(value: &mut Value, to: &Value) {
    match value {
        Value::Number(number) if number.is_f64() => *value = to.clone(),
        Value::Array(items) => items.iter_mut().for_each(|item| set_every_fraction(item, to)),
        Value::Object(fields) => fields.values_mut().for_each(|field| set_every_fraction(field, to)),
        _ => {}
    }
}

#[test]
fn a_study_without_runs_says_so() {
    let out = Out::with(&results(&[]));
    shows(&out.page(), "The study has no results.");
    assert!(out.read("results.csv").starts_with("workload,threads,machine,"));
}

#[test]
fn zero_equal_extreme_and_undefined_values_never_show_as_nan() {
    // `null` is how NaN is stored.
    for odd in [json!(0.0), json!(1.0), json!(-1.0), json!(5e-324), json!(1.7e308), Value::Null] {
        for affected in [0..1, 1..2, 0..2] {
            let mut runs = [swept("core.rob", "0", 1e6, 1.1e6), swept("core.rob", "1e18", 8e5, 9e5)];
            runs[1]["ratio"] = json!({"baseline": "base core.rob=0", "value": 0.8, "interval": [0.7, 0.9]});
            runs[affected].iter_mut().for_each(|run| set_every_fraction(run, &odd));
            let out = Out::with(&results(&runs));
            out.write("timelines.json", timelines(2e6 * odd.as_f64().unwrap_or(0.0).min(0.5)));
            let text = out.page() + " " + &out.read("results.csv");
            let mut words = text.split(|letter: char| !letter.is_ascii_alphabetic());
            assert!(!words.any(|word| word == "NaN" || word == "inf"), "{odd}: {text}");
            assert_eq!(out.rows().len(), 2);
        }
    }
}

#[test]
fn a_very_long_name_is_shortened_in_the_page_and_whole_in_the_csv() {
    let name = format!("start{}end", "é".repeat(100_000));
    let out = Out::with(&results(&[run(&name, &name, 1e6, 1e6)]));
    let page = out.page();
    shows(&page, "éend takes 1.000 ms");
    assert!(page.len() < 20_000);
    assert_eq!(out.rows()[0]["workload"], name);
}
