//! What the page says, and where the plots put things.

use crate::study::{Out, results, run, shows, swept, timelines};
use serde_json::{Value, json};

/// The corners of each line and polygon of a colour.
fn corners(svg: &str, colour: &str) -> Vec<Vec<(f64, f64)>> {
    let corner = |text: &str| text.split_once(',').map(|(x, y)| (x.parse().unwrap(), y.parse().unwrap()));
    let lists = svg.lines().filter(|line| line.contains(colour)).filter_map(|line| line.split_once("points=\""));
    lists.map(|(_, list)| list.split(' ').filter_map(corner).collect()).collect()
}

/// Where the text with these words stands.
fn place(svg: &str, words: &str, coordinate: &str) -> f64 {
    let tag = svg.split(&format!(">\n{words}\n</text>")).next().unwrap().lines().last().unwrap();
    tag.split_once(&format!(" {coordinate}=\"")).unwrap().1.split('"').next().unwrap().parse().unwrap()
}

const BLUE: &str = "#0072B2";

#[test]
fn the_page_opens_with_the_runtime_and_its_interval() {
    let page = Out::with(&results(&[run("cg", "nehalem", 1.5e6, 1.2e6)])).page();
    shows(&page, "Answer cg takes 1.500 ms ± 2.00% on nehalem with 2 threads.");
    shows(&page, "The 95% interval holds the full runtime in 0 of 1 run");
}

#[test]
fn every_metric_has_its_error() {
    let page = Out::with(&results(&[run("cg", "a", 1.5e6, 1.2e6), run("ft", "a", 0.95e6, 1e6)])).page();
    for row in ["runtime 1.500 ms 1.200 ms +25.00%", "IPC 1.33 1.67 −20.00%", "L2 misses 95 100 −5.00%"] {
        shows(&page, row);
    }
    shows(&page, "runtime 15.00% 25.00% 2");
}

#[test]
fn a_full_simulation_claims_no_accuracy_against_itself() {
    let mut exact = run("cg", "a", 1e6, 1e6);
    (exact["method"], exact["points"]) = (json!("full"), json!([]));
    let page = Out::with(&results(&[exact])).page();
    shows(&page, "there is no sampling error");
    assert!(!page.contains("against the full simulation"));
}

#[test]
fn a_light_point_is_called_insignificant() {
    let page = Out::with(&results(&[run("cg", "a", 1e6, 1e6)])).page();
    shows(&page, "0 0 99.95% a+0x20");
    shows(&page, "2 1 0.05% insignificant a+0x40");
}

#[test]
fn a_sweep_gives_each_ratio_with_its_interval_and_error() {
    let mut runs = [("1MiB", 1000.0, 1000.0), ("2MiB", 600.0, 500.0), ("4MiB", 550.0, 550.0)]
        .map(|(size, estimate, full)| swept("l2.size", size, estimate, full));
    runs[1]["ratio"] = json!({"baseline": "base l2.size=1MiB", "value": 0.6, "interval": [0.58, 0.62]});
    runs[2]["ratio"] = json!({"baseline": "another", "value": 9.0, "interval": [8.0, 10.0]});
    let out = Out::with(&results(&runs));
    let page = out.page();
    shows(
        &page,
        "Of 3 machines, base l2.size=4MiB is estimated fastest, at 0.550 of the runtime of base l2.size=1MiB.",
    );
    shows(&page, "l2.size=2MiB 600.0 ns 0.600 0.580 to 0.620 0.500 +20.00%");
    shows(&page, "off by 10.00% on average, and by 20.00% at worst");
    shows(&page, "the same way in 2 of 3 pairs");

    let svg = out.read("plots/sweep-1-1.svg");
    let (one, half) = (place(&svg, "1.0", "y"), place(&svg, "0.5", "y"));
    let ratio = |y: f64| (1000.0 - 500.0 * (y - one) / (half - one)).round();
    let lines = corners(&svg, BLUE);
    let ratios: Vec<Vec<f64>> = lines.iter().map(|line| line.iter().map(|&(_, y)| ratio(y)).collect()).collect();
    assert_eq!(ratios[..2], [vec![1000.0, 600.0, 550.0], vec![580.0, 620.0]]);
    assert!((lines[0][1].0 - place(&svg, "2MiB", "x")).abs() <= 1.0);
}

#[test]
fn the_timeline_and_the_ipc_stand_where_their_axes_say() {
    let out = Out::with(&results(&[run("cg", "a", 5e5, 5e5)]));
    out.write("timelines.json", timelines(5e5));
    shows(&out.page(), "3 regions in 2 clusters, with 2 points marked");
    let (timeline, ipc) = (out.read("plots/timeline-1.svg"), out.read("plots/ipc-1.svg"));
    let end_of_cluster_0 = corners(&timeline, BLUE)[0].last().unwrap().0;
    assert!((end_of_cluster_0 - place(&timeline, "400", "x")).abs() <= 1.0);
    // 1.6 million instructions in 200 µs at 2 GHz.
    assert!(corners(&ipc, BLUE)[1].iter().all(|&(_, y)| (y - place(&ipc, "4", "y")).abs() <= 1.0));
}

#[test]
fn a_timeline_that_cannot_be_used_costs_only_its_section() {
    let out = Out::with(&results(&[run("cg", "a", 1e6, 1e6)]));
    shows(&out.page(), "timelines.json does not exist");
    for (text, reason) in [(timelines(1.01e6).to_string(), "belongs to other results"), ("{".into(), "is damaged")] {
        out.write("timelines.json", text);
        shows(&out.page(), &format!("timelines.json {reason}"));
        assert!(!out.path("plots/timeline-1.svg").exists());
    }
}

#[test]
fn a_thousand_machines_make_a_small_page_that_says_what_it_leaves_out() {
    let machine = |n: u32| swept("core.rob", &n.to_string(), 1e6 + 1e6 / f64::from(n), 1e6 + 1.1e6 / f64::from(n));
    let out = Out::with(&results(&(1..=1000).map(machine).collect::<Vec<Value>>()));
    let page = out.page();
    shows(&page, "Showing 200 of 1,000 runs; results.csv has all.");
    shows(&page, "Showing 16 of 1,000 runs in detail");
    shows(&page, "base core.rob=1000 is estimated fastest");
    assert!(out.read("report.html").len() < 1_000_000);
    assert_eq!(out.rows().len(), 1000);
}

#[test]
fn failures_are_announced_and_a_repeated_warning_stands_once() {
    let mut study = results(&[run("cg", "a", 1e6, 1e6), run("cg", "b", 1e6, 1e6)]);
    study["failures"] = json!([{"workload": "ft", "threads": 4, "message": "it crashed"}]);
    (0..2).for_each(|run| study["runs"][run]["warnings"] = json!(["take care"]));
    let page = Out::with(&study).page();
    shows(&page, "The study has 1 failure and 1 warning.");
    shows(&page, "Failed: ft, 4 threads it crashed Warning: cg, 2 runs take care Simulated by");
}

#[test]
fn an_analysis_is_shown_only_beside_the_run_that_it_is_of() {
    let sampling = json!({"detailed_ns": 10_000, "fast_forward_ns": 50_000, "placement": "inside"});
    let analysis = |instructions: u64| {
        results(&[json!({
            "workload": "cg", "threads": 2, "instructions": instructions, "spin_instructions": 0,
            "thread_instructions": [], "blocks": 9, "barriers": 2, "regions": 3, "longest_region": 9, "points": [],
            "warnings": [], "periods": [250_000], "length": 2_000_000, "regular": true, "loops": [], "machine": "a",
            "sampling": sampling, "candidates": [sampling], "autocorrelation": [[10_000, 0.5], [250_000, 1.0]],
        })])
    };
    let mut timed = run("cg", "a", 1e6, 1e6);
    timed["sampling"] = json!({"detailed_ns": 20_000, "fast_forward_ns": 80_000, "random": false, "intervals": 10, "detailed_share": 0.2});
    let out = Out::with(&results(&[timed]));
    out.write("analysis.json", analysis(4_000_000));
    shows(&out.page(), "Periods, in instructions of one thread: 250k. Valid on a: D = 10.00 µs");
    shows(&out.page(), "20.00 µs 80.00 µs not known to be valid evenly 10 20.00%");
    out.write("analysis.json", analysis(5_000_000));
    assert!(!out.page().contains("250k"));
}
