//! Made-up results, and the folder that they are rendered in.

use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

/// At 2 GHz and 4 million instructions.
pub fn metrics(runtime_ns: f64) -> Value {
    let cache = json!({"accesses": 1000.0, "misses": runtime_ns / 1e4});
    json!({
        "runtime_ns": runtime_ns, "cycles": 2.0 * runtime_ns, "instructions": 4e6, "ipc": 2e6 / runtime_ns,
        "dram_apki": 1.5, "branch_mpki": 2.5, "page_walks_pki": 0.0, "fallback_percent": 0.0,
        "caches": {"l1i": cache, "l1d": cache, "l2": cache, "l3": cache},
        "cpi_stack": {"base": 0.75, "dram": 0.25},
        "thread_stacks": [{"thread": 0, "instructions": 4e6, "cycles": {"base": 3e6, "dram": 1e6}}],
    })
}

/// Three regions: two of cluster 0 that take 40% of the time each, and one of cluster 1.
pub fn run(workload: &str, machine: &str, estimate_ns: f64, full_ns: f64) -> Value {
    let point = |region: u32, cluster: u32, multiplier: f64, share: f64, weight: f64| {
        json!({
            "region": region, "multiplier": multiplier, "instructions": 1000, "runtime_ns": share * estimate_ns,
            "cluster": cluster, "weight": weight, "significant": weight >= 0.001,
            "start": "fork a+0x10 #1", "end": "join a+0x10 #1", "code": format!("a+0x{}0", region + 2),
        })
    };
    json!({
        "workload": workload, "threads": 2, "machine": machine, "method": "barrierpoint", "base_machine": machine,
        "sweep": {}, "seed": 0, "instructions": 4_000_000, "regions": 3,
        "points": [point(0, 0, 2.0, 0.4, 0.9995), point(2, 1, 1.0, 0.2, 0.0005)],
        "estimate": metrics(estimate_ns), "full": metrics(full_ns), "interval_ns": [0.98 * estimate_ns, 1.02 * estimate_ns],
        "error_percent": 100.0 * (estimate_ns / full_ns - 1.0), "speedup": {"serial": 10.0, "parallel": 20.0},
        "host_seconds": {"profile": 1.0, "select": 1.0, "checkpoint": 1.0, "simulate": 1.0, "full": 1.0},
        "warnings": [],
    })
}

pub fn swept(key: &str, value: &str, estimate_ns: f64, full_ns: f64) -> Value {
    let mut run = run("cg", &format!("base {key}={value}"), estimate_ns, full_ns);
    (run["base_machine"], run["sweep"]) = (json!("base"), json!({key: value}));
    run
}

pub fn results(runs: &[Value]) -> Value {
    json!({"format": 1, "version": "0.1.0", "name": "study", "runs": runs, "failures": [], "recipe": {}})
}

/// Of a first run that takes this long.
pub fn timelines(runtime_ns: f64) -> Value {
    let step = |region: u32, instructions: u64, cluster: u32, share: f64| {
        let time = share * runtime_ns;
        json!({"first_region": region, "regions": 1, "instructions": instructions, "estimate_ns": [[cluster, time]], "full_ns": time})
    };
    json!({"format": 1, "runs": [[0, [step(0, 1_600_000, 0, 0.4), step(1, 1_600_000, 0, 0.4), step(2, 800_000, 1, 0.2)]]]})
}

pub struct Out(tempfile::TempDir);

impl Out {
    pub fn with(results: &Value) -> Self {
        let out = Self(tempfile::tempdir().unwrap());
        out.write("results.json", results);
        out
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: impl ToString) {
        fs::write(self.path(name), text.to_string()).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn render(&self) -> Result<usize, String> {
        dunlin_report::render(self.0.path()).map(|results| results.runs.len())
    }

    /// Renders, and returns the page's words with one space between them.
    #[track_caller]
    pub fn page(&self) -> String {
        self.render().unwrap();
        let html = self.read("report.html").replace("&#x2f;", "/");
        let texts = html.split_once("<body>").unwrap().1.split('<').map(|part| part.rsplit('>').next().unwrap());
        texts.flat_map(str::split_whitespace).collect::<Vec<&str>>().join(" ")
    }

    pub fn rows(&self) -> Vec<BTreeMap<String, String>> {
        csv::Reader::from_path(self.path("results.csv")).unwrap().deserialize().map(Result::unwrap).collect()
    }

    pub fn list(&self, folder: &str) -> Vec<String> {
        let entries = self.path(folder).read_dir().unwrap();
        let mut names: Vec<String> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }
}

#[track_caller]
pub fn shows(page: &str, text: &str) {
    assert!(page.contains(text), "expected `{text}` in:\n{page}");
}
