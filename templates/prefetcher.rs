//! A prefetcher to start from: fetches the line at a fixed distance from each miss.

use dunlin::{Access, CacheSite, Component, Description, Key, Keys, LineAddr, Lookup, Prefetcher, Prefetches};

const DISTANCE: Key<u64> = Key::count("distance", 1..=1024, "How far ahead it fetches.").unit("lines").default("4");

pub struct MyPrefetcher {
    distance: u64,
    triggers: u64,
}

impl Component for MyPrefetcher {
    type Site = CacheSite;

    fn describe() -> Description<Self> {
        Description::new("example", "Fetches the line at a fixed distance from each miss.").key(&DISTANCE).counter(
            "triggers",
            "Accesses that it answered with a prefetch.",
            |prefetcher: &Self| prefetcher.triggers,
        )
    }

    fn new(_site: &CacheSite, keys: &Keys<'_>) -> Self {
        Self { distance: keys.get(&DISTANCE), triggers: 0 }
    }
}

// The trait also has `fill` and `evict`. An `Access` has the instruction's address, the core, the kind of
// access and the time. `Prefetches::push_to` fetches into another level.
impl Prefetcher for MyPrefetcher {
    fn access(&mut self, access: &Access, lookup: Lookup, prefetches: &mut Prefetches) {
        // The first use of a prefetched line stands for the miss that it has spared.
        if lookup != Lookup::Hit {
            self.triggers += 1;
            prefetches.push(LineAddr(access.line.0 + self.distance));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::MyPrefetcher;

    #[test]
    fn a_stream_misses_only_until_the_first_prefetch_is_reached() {
        let registry = dunlin::Registry::built_in().with_prefetcher::<MyPrefetcher>();
        let mut rig = dunlin::rig(registry, &[("l2.prefetcher", "example"), ("l2.example.distance", "8")]);
        for line in 0..1000 {
            rig.load(0x40_1000, 0x10_0000 + 64 * line);
        }
        assert_eq!(rig.counter("l2.misses"), 8);
        assert_eq!(rig.counter("l2.prefetches_useful"), 992);
    }
}
