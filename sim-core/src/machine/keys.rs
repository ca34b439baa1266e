//! Every key of a machine, under the place that it describes.
//!
//! A key that is added needs a default under which the machine behaves as before. Stored results
//! then still count, since a machine's identity leaves out the keys that are at their default.

use super::key::{Domain, Key, KeySpec};
use super::{Level, MAX_CORES, Machine};
use crate::component::{Kind, Registry};
use dunlin_trace::{Bytes, Cycles, Frequency, OpClass};

const MAX_LATENCY: u64 = 1_000_000;
const MAX_OP_LATENCY: u64 = 10_000;
const MAX_OS_CYCLES: u64 = 1 << 40;

/// Declares a module of keys, with `ALL` as their list.
macro_rules! keys {
    ($place:ident { $($constant:ident: $type:ty = $key:expr;)* }) => {
        pub mod $place {
            use super::*;
            $(pub const $constant: Key<$type> = $key;)*
            pub const ALL: &[KeySpec] = &[$($constant.spec),*];
        }
    };
}

keys!(core {
    MODEL: &str = Key::choice("model", &["one-ipc", "interval", "window"], "The core model.");
    FREQUENCY: Frequency = Key::of("frequency", Domain::Frequency, "The clock.");
    WIDTH: u64 = Key::count("width", 1..=64, "Dispatched and committed in a cycle.").unit("micro-ops");
    ROB: u64 = Key::count("rob", 1..=16_384, "The reorder buffer.").unit("entries");
    SCHEDULER: u64 =
        Key::count("scheduler", 0..=16_384, "Reservation stations, shared by all ports; 0 for no limit.").unit("entries");
    LOAD_QUEUE: u64 = Key::count("load_queue", 1..=16_384, "Loads in flight.").unit("entries");
    STORE_QUEUE: u64 = Key::count("store_queue", 1..=16_384, "Stores that have yet to reach the cache.").unit("entries");
    STORE_FORWARDING: Cycles =
        Key::latency("store_forwarding", 0..=MAX_OP_LATENCY, "From a store's data to a load of the same address.");
    ISSUE_CONTENTION: bool = Key::flag("issue_contention", "If false, every micro-op finds a free port.");
});

keys!(branch {
    PREDICTOR: &str = Key::of("predictor", Domain::Component(Kind::Predictor), "Predicts directions.");
    ENTRIES: u64 = Key::count("entries", 64..=1 << 22, "The predictor's base table.").unit("entries").power_of_two();
    PENALTY: Cycles = Key::latency("penalty", 0..=MAX_OP_LATENCY, "To refill once a misprediction has resolved.");
    RESTEER: Cycles = Key::latency("resteer", 0..=MAX_OP_LATENCY, "To refill after a miss in the target buffer.");
    TARGETS: u64 = Key::count("targets", 4..=1 << 20, "The branch target buffer.").unit("entries").power_of_two();
    INDIRECT_TARGETS: u64 =
        Key::count("indirect_targets", 1..=1 << 20, "The predictor of indirect targets.").unit("entries").power_of_two();
    RETURN_STACK: u64 = Key::count("return_stack", 1..=1024, "The return address stack.").unit("entries");
});

keys!(cache {
    SIZE: Bytes = Key::size("size", Bytes(0)..=Bytes(4 << 30), "The capacity; 0 removes `l2` or `l3`.");
    WAYS: u64 = Key::count("ways", 1..=1024, "The associativity.");
    LATENCY: Cycles = Key::latency("latency", 1..=MAX_LATENCY, "Of a hit, beyond that of the levels above.");
    SHARED_BY: u64 = Key::count("shared_by", 1..=MAX_CORES as u64, "The cores that share one cache.").unit("cores");
    REPLACEMENT: &str = Key::of("replacement", Domain::Component(Kind::Replacement), "The replacement policy.");
    INDEXING: &str = Key::choice("indexing", &["plain", "hashed"], "`hashed` scatters lines as physical pages would.");
    MSHRS: u64 = Key::count("outstanding_misses", 0..=1024, "The MSHRs; 0 for no limit.");
    PREFETCHER: &str = Key::of("prefetcher", Domain::Component(Kind::Prefetcher), "The prefetcher.");
    PREFETCH_DEGREE: u64 =
        Key::count("prefetch_degree", 1..=64, "How many lines or strides `next-line` and `stride` run ahead.");
});

keys!(tlb_array {
    ENTRIES: u64 = Key::count("entries", 0..=1 << 20, "With 0, `itlb` and `dtlb` never miss, and `stlb` is absent.");
    WAYS: u64 = Key::count("ways", 1..=1024, "The associativity.");
});

keys!(stlb {
    LATENCY: Cycles = Key::latency("latency", 0..=MAX_LATENCY, "Of a lookup in the second-level TLB.");
});

keys!(tlb {
    PAGE_SIZE: Bytes = Key::size("page_size", Bytes::kib(4)..=Bytes::mib(1024), "A power of two.");
    WALK_LATENCY: Cycles = Key::latency("walk_latency", 0..=MAX_LATENCY, "Of a page walk.");
});

keys!(coherence {
    PROTOCOL: &str = Key::choice("protocol", &["msi", "mesi"], "The protocol.");
    LATENCY: Cycles = Key::latency("latency", 0..=MAX_LATENCY, "Added when another cache must give up or share a line.");
});

keys!(socket {
    CORES: u64 = Key::count("cores", 1..=MAX_CORES as u64, "A socket grows to hold its most widely shared cache.");
});

keys!(link {
    LATENCY: Cycles = Key::latency("latency", 0..=MAX_LATENCY, "From one socket to another.");
    BANDWIDTH: f64 = Key::of("bandwidth", Domain::Bandwidth, "Of the data that leaves each socket.");
});

keys!(dram {
    LATENCY: Cycles = Key::latency("latency", 0..=MAX_LATENCY, "Of an access that does not queue.");
    BANDWIDTH: f64 = Key::of("bandwidth", Domain::Bandwidth, "Of each socket's controller.");
});

keys!(os {
    SYSCALL: Cycles = Key::latency("syscall", 1..=MAX_OS_CYCLES, "A system call.");
    WAKE: Cycles = Key::latency("wake", 0..=MAX_OS_CYCLES, "What each woken thread adds to a system call.");
    RESCHEDULE: Cycles = Key::latency("reschedule", 0..=MAX_OS_CYCLES, "From a wake-up until the thread runs.");
    TIME_SLICE: Cycles =
        Key::latency("time_slice", 1000..=MAX_OS_CYCLES, "How long a thread keeps a core that others wait for.");
});

keys!(op {
    PORTS: u64 = Key::of("ports", Domain::Ports, "Where the class issues.");
});

keys!(computing_op {
    LATENCY: Cycles = Key::latency("latency", 0..=MAX_OP_LATENCY, "Until its result is ready.");
    OCCUPANCY: Cycles =
        Key::latency("occupancy", 1..=MAX_OP_LATENCY, "How long it blocks an unpipelined unit.").default("1");
    UOPS: u64 = Key::count("uops", 1..=64, "The dispatch slots that it takes.").default("1");
});

/// The keys that stand beside those of a component.
pub fn keys_beside(kind: Kind) -> impl Iterator<Item = &'static KeySpec> {
    if kind == Kind::Predictor { branch::ALL.iter() } else { cache::ALL.iter() }
}

/// What users are told of a key.
#[derive(Clone, Debug)]
pub struct KeyInfo {
    /// As in `l2.size`.
    pub name: String,
    /// The name that it shares with its like in other places, as in `CACHE.size`.
    pub pattern: String,
    pub meaning: &'static str,
    pub unit: Option<&'static str>,
    pub default: Option<&'static str>,
    /// Its named values, if it has such.
    pub choices: Vec<&'static str>,
    /// Otherwise the values that it takes, in words.
    pub bounds: String,
    /// The key and value that choose the component whose key it is.
    pub component: Option<(String, &'static str)>,
}

impl KeyInfo {
    /// False for the key of a component that the machine does not have there.
    pub fn applies_to(&self, machine: &Machine) -> bool {
        self.component.as_ref().is_none_or(|(chooser, name)| machine.identity().any(|own| own == (chooser, name)))
    }
}

struct Listing<'a> {
    registry: &'a Registry,
    keys: Vec<KeyInfo>,
}

impl Listing<'_> {
    fn info(&self, place: &str, pattern: &str, key: &KeySpec) -> KeyInfo {
        let choices = match key.domain {
            Domain::Flag => vec!["true", "false"],
            Domain::Choice(names) => names.to_vec(),
            Domain::Component(kind) => self.registry.of_kind(kind).map(|component| component.name).collect(),
            _ => Vec::new(),
        };
        KeyInfo {
            name: format!("{place}.{}", key.name),
            pattern: format!("{pattern}.{}", key.name),
            meaning: key.meaning,
            unit: key.unit,
            default: key.default,
            choices,
            bounds: key.bounds(),
            component: None,
        }
    }

    /// Adds a place's own keys, and then those of the components that it may hold.
    fn add(&mut self, place: &str, pattern: &str, keys: &[KeySpec]) {
        for key in keys {
            self.keys.push(self.info(place, pattern, key));
        }
        for chooser in keys {
            let Domain::Component(kind) = chooser.domain else { continue };
            for component in self.registry.of_kind(kind) {
                let name = component.key_name();
                for key in &component.keys {
                    let info = self.info(&format!("{place}.{name}"), &format!("{pattern}.{name}"), key);
                    let component = Some((format!("{place}.{}", chooser.name), component.name));
                    self.keys.push(KeyInfo { component, ..info });
                }
            }
        }
    }
}

impl Machine {
    /// Every key that a machine has, with those of the registry's components.
    pub fn keys(registry: &Registry) -> Vec<KeyInfo> {
        let mut listing = Listing { registry, keys: Vec::new() };
        listing.add("core", "core", core::ALL);
        listing.add("branch", "branch", branch::ALL);
        for level in Level::ALL {
            listing.add(level.name(), "CACHE", cache::ALL);
        }
        for place in ["itlb", "dtlb", "stlb"] {
            listing.add(place, "TLB", tlb_array::ALL);
        }
        for (place, keys) in [
            ("stlb", stlb::ALL),
            ("tlb", tlb::ALL),
            ("coherence", coherence::ALL),
            ("socket", socket::ALL),
            ("link", link::ALL),
            ("dram", dram::ALL),
            ("os", os::ALL),
        ] {
            listing.add(place, place, keys);
        }
        for class in OpClass::ALL {
            let place = format!("ops.{}", class.name());
            listing.add(&place, "ops.CLASS", op::ALL);
            if !class.takes_address() {
                listing.add(&place, "ops.CLASS", computing_op::ALL);
            }
        }
        listing.keys
    }
}
