//! The one list of metrics that every report shows.

use dunlin_runner::results::{Metrics, STACK_COMPONENTS};

pub struct Metric {
    /// In `results.csv`.
    pub column: String,
    pub read: Reader,
}

type Reader = Box<dyn Fn(&Metrics) -> Option<f64>>;

pub fn all() -> Vec<Metric> {
    let metric = |column: &str, read: Reader| Metric { column: column.into(), read };
    let mut all = vec![
        metric("runtime_ns", Box::new(|of| Some(of.runtime_ns))),
        metric("cycles", Box::new(|of| Some(of.cycles))),
        metric("instructions", Box::new(|of| Some(of.instructions))),
        metric("ipc", Box::new(|of| Some(of.ipc))),
        metric("dram_apki", Box::new(|of| Some(of.dram_apki))),
        metric("branch_mpki", Box::new(|of| Some(of.branch_mpki))),
        metric("page_walks_pki", Box::new(|of| Some(of.page_walks_pki))),
        metric("fallback_percent", Box::new(|of| Some(of.fallback_percent))),
    ];
    for level in ["l1i", "l1d", "l2", "l3"] {
        all.push(metric(&format!("{level}_accesses"), Box::new(move |of| Some(of.caches.get(level)?.accesses))));
        all.push(metric(&format!("{level}_misses"), Box::new(move |of| Some(of.caches.get(level)?.misses))));
    }
    for part in STACK_COMPONENTS {
        all.push(metric(&format!("cpi_{part}"), Box::new(move |of| of.cpi_stack.get(part).copied())));
    }
    all
}
