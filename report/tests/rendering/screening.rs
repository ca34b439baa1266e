//! A screened sweep's two answers.

use crate::study::{Out, metrics, results, run, shows};
use serde_json::{Value, json};

fn screened(machine: &str, cost: f64, rough_ns: f64, careful: Option<(&str, f64)>) -> Value {
    let mut run = run("cg", machine, rough_ns, rough_ns);
    let confirmation = careful.map(|(reason, careful_ns)| {
        json!({"reasons": [reason], "estimate": metrics(careful_ns), "speedup": {"serial": 10.0, "parallel": 20.0}})
    });
    (run["method"], run["full"], run["points"]) = (json!("statistical"), Value::Null, json!([]));
    (run["cost"], run["confirmation"]) = (json!(cost), json!(confirmation));
    run
}

fn study() -> Out {
    Out::with(&results(&[
        screened("small", 1.0, 4e6, Some(("pareto", 4e6))),
        screened("unseen", 2.0, 5e6, None),
        screened("<b>wide", 3.0, 2e6, Some(("=pareto", 1.6e6))),
        screened("huge", 9.0, 1.8e6, Some(("best", 2e6))),
    ]))
}

#[test]
fn the_page_names_the_machine_that_barrierpoint_finds_fastest() {
    let page = study().page();
    shows(&page, "Of 4 screened machines, BarrierPoint ran 3 again, and finds &lt;b&gt;wide fastest, at 1.600 ms.");
    shows(&page, "the screening gave it 2.000 ms and rank 2");
    // The differences are 0%, 25% and 10%, and the two fastest have changed places.
    shows(&page, "differ by 11.67% on average, and by 25.00% at most");
    shows(&page, "On the 3 confirmed machines, the screening&#x27;s Spearman correlation with BarrierPoint is 0.500.");
    shows(&page, "huge best 9 1 1.800 ms 2.000 ms −10.00%");
}

#[test]
fn the_spreadsheet_has_both_answers() {
    let out = study();
    out.render().unwrap();
    let columns = ["runtime_ns", "cost", "confirmed_as", "confirmed_runtime_ns"];
    let rows: Vec<String> = out.rows().iter().map(|row| columns.map(|column| &row[column][..]).join(" ")).collect();
    assert_eq!(rows[1..3], ["5000000 2  ", "2000000 3 '=pareto 1600000"]);
}
