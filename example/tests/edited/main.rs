//! `no-streams` with the same name, key and counter, but other code, which panics for one value of the key.

use dunlin::{Access, CacheSite, Component, Description, Key, Keys, LineAddr, Registry, Replacement, Way};

const RUN_LENGTH: Key<u64> = Key::count("run_length", 1..=1 << 30, "Unused.").default("16");

struct Edited {
    run_length: u64,
}

impl Component for Edited {
    type Site = CacheSite;

    fn describe() -> Description<Self> {
        Description::new("no-streams", "Evicts the first way.").key(&RUN_LENGTH).counter("streams", "None.", |_| 0)
    }

    fn new(_: &CacheSite, keys: &Keys<'_>) -> Self {
        Self { run_length: keys.get(&RUN_LENGTH) }
    }
}

impl Replacement for Edited {
    fn hit(&mut self, _: &Access, _: Way) {}

    fn victim(&mut self, _: &Access, _: usize, _: &[LineAddr]) -> usize {
        assert!(self.run_length != 13, "an unlucky length");
        0
    }

    fn fill(&mut self, _: &Access, _: Way) {}
}

fn main() -> std::process::ExitCode {
    dunlin::main(Registry::built_in().with_replacement::<Edited>())
}
