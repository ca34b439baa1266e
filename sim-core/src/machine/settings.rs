//! Builds a machine from dotted keys, and refuses one that cannot exist.

use super::{
    BranchConfig, CacheConfig, Channel, CoherenceConfig, CoreConfig, CoreKind, Level, MAX_CORES, Machine, OpTiming,
    Protocol, Replacement, TlbConfig, TlbSize, quantity,
};
use crate::{branch, memory};
use dunlin_trace::{Bytes, Cycles, Frequency, LineAddr, OpClass, OsCosts};
use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::RangeInclusive;

/// Values as the user wrote them, by key.
pub type Settings = BTreeMap<String, String>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{key}` {reason}")]
pub struct MachineError {
    pub key: String,
    pub reason: String,
}

type Checked<T> = Result<T, MachineError>;

const MAX_CACHE: Bytes = Bytes(4 << 30);
const MAX_LATENCY: u64 = 1_000_000;
const MAX_OP_LATENCY: u64 = 10_000;
const MAX_OS_CYCLES: u64 = 1 << 40;

fn refuse<T>(key: &str, reason: impl Display) -> Checked<T> {
    Err(MachineError { key: key.into(), reason: reason.to_string() })
}

struct Reader<'a> {
    settings: &'a Settings,
    frequency: Frequency,
}

impl Reader<'_> {
    fn value<T>(&self, key: &str, parse: impl FnOnce(&str) -> Result<T, String>) -> Checked<T> {
        let Some(text) = self.settings.get(key) else { return refuse(key, "is missing") };
        parse(text).or_else(|reason| refuse(key, format!("is `{text}`, which {reason}")))
    }

    fn bounded(
        &self,
        key: &str,
        range: RangeInclusive<u64>,
        unit: &str,
        parse: impl FnOnce(&str) -> Result<u64, String>,
    ) -> Checked<u64> {
        let outside = || format!("is not between {} and {}{unit}", range.start(), range.end());
        self.value(key, |text| Some(parse(text)?).filter(|value| range.contains(value)).ok_or_else(outside))
    }

    fn count(&self, key: &str, range: RangeInclusive<u64>) -> Checked<u32> {
        self.bounded(key, range, "", quantity::count).map(|count| count as u32)
    }

    fn power_of_two(&self, key: &str, range: RangeInclusive<u64>) -> Checked<u32> {
        let count = self.count(key, range)?;
        if count.is_power_of_two() {
            Ok(count)
        } else {
            refuse(key, format!("is {count}, which is not a power of two"))
        }
    }

    fn latency(&self, key: &str, range: RangeInclusive<u64>) -> Checked<Cycles> {
        self.bounded(key, range, " cycles", |text| Ok(quantity::latency(text, self.frequency)?.0)).map(Cycles)
    }

    fn choice<T: Clone>(&self, key: &str, choices: &[(&str, T)]) -> Checked<T> {
        self.value(key, |text| quantity::choice(text, choices))
    }

    fn name(&self, key: &str, names: impl Iterator<Item = &'static str>) -> Checked<String> {
        self.choice(key, &names.map(|name| (name, name.to_owned())).collect::<Vec<(&str, String)>>())
    }

    fn core(&self) -> Checked<CoreConfig> {
        let models = [("one-ipc", CoreKind::OneIpc), ("interval", CoreKind::Interval), ("window", CoreKind::Window)];
        let (width, rob) = (self.count("core.width", 1..=64)?, self.count("core.rob", 1..=16_384)?);
        if rob < width {
            return refuse(
                "core.rob",
                format!("is {rob}, too small to hold one cycle's {width} micro-ops (`core.width`)"),
            );
        }
        Ok(CoreConfig {
            model: self.choice("core.model", &models)?,
            frequency: self.frequency,
            width,
            rob,
            scheduler: self.count("core.scheduler", 0..=16_384)?,
            load_queue: self.count("core.load_queue", 1..=16_384)?,
            store_queue: self.count("core.store_queue", 1..=16_384)?,
            store_forwarding: self.latency("core.store_forwarding", 0..=MAX_OP_LATENCY)?,
            issue_contention: self.value("core.issue_contention", quantity::boolean)?,
        })
    }

    fn timing(&self, class: OpClass) -> Checked<OpTiming> {
        let key = |field: &str| format!("ops.{}.{field}", class.name());
        let ports = |text: &str| {
            let numbers = text.split([',', ' ', '[', ']']).filter(|word| !word.is_empty() && *word != "none");
            let bits = numbers.map(|number| number.parse::<u32>().ok().and_then(|port| 1u16.checked_shl(port)));
            bits.into_iter()
                .try_fold(0, |ports, bit| Some(ports | bit?))
                .ok_or_else(|| "is not a list of ports from 0 to 15".into())
        };
        let given = |field: &str| Some(key(field)).filter(|key| self.settings.contains_key(key));
        Ok(OpTiming {
            ports: self.value(&key("ports"), ports)?,
            latency: if class.takes_address() { Cycles(0) } else { self.latency(&key("latency"), 0..=MAX_OP_LATENCY)? },
            occupancy: given("occupancy").map_or(Ok(Cycles(1)), |key| self.latency(&key, 1..=MAX_OP_LATENCY))?,
            uops: given("uops").map_or(Ok(1), |key| self.count(&key, 1..=64))?,
        })
    }

    fn branch(&self) -> Checked<BranchConfig> {
        Ok(BranchConfig {
            predictor: self.name("branch.predictor", branch::PREDICTORS.iter().map(|&(name, _)| name))?,
            entries: self.power_of_two("branch.entries", 64..=1 << 22)?,
            penalty: self.latency("branch.penalty", 0..=MAX_OP_LATENCY)?,
            resteer: self.latency("branch.resteer", 0..=MAX_OP_LATENCY)?,
            targets: self.power_of_two("branch.targets", 4..=1 << 20)?,
            indirect_targets: self.power_of_two("branch.indirect_targets", 1..=1 << 20)?,
            return_stack: self.count("branch.return_stack", 1..=1024)?,
        })
    }

    fn cache(&self, level: Level) -> Checked<Option<CacheConfig>> {
        let key = |field: &str| format!("{}.{field}", level.name());
        let (size, ways) = (self.value(&key("size"), quantity::size)?, self.count(&key("ways"), 1..=1024)?);
        let set = Bytes(u64::from(ways) * LineAddr::SIZE.0);
        match size {
            Bytes(0) if matches!(level, Level::L2 | Level::L3) => return Ok(None),
            Bytes(0) => return refuse(&key("size"), "is 0, but only `l2` and `l3` can be left out"),
            _ if size > MAX_CACHE => return refuse(&key("size"), format!("is {size}, and the limit is {MAX_CACHE}")),
            _ if !size.0.is_multiple_of(set.0) => {
                return refuse(
                    &key("size"),
                    format!("is {size}, which is no whole number of sets of {ways} ways ({set} each)"),
                );
            }
            _ => {}
        }
        let policies = [("lru", Replacement::Lru), ("random", Replacement::Random), ("srrip", Replacement::Srrip)];
        Ok(Some(CacheConfig {
            size,
            ways,
            latency: self.latency(&key("latency"), 1..=MAX_LATENCY)?,
            shared_by: self.count(&key("shared_by"), 1..=MAX_CORES.into())?,
            replacement: self.choice(&key("replacement"), &policies)?,
            hashed: self.choice(&key("indexing"), &[("plain", false), ("hashed", true)])?,
            outstanding_misses: self.count(&key("outstanding_misses"), 0..=1024)?,
            prefetcher: self.name(&key("prefetcher"), memory::PREFETCHERS.iter().map(|&(name, _)| name))?,
            prefetch_degree: self.count(&key("prefetch_degree"), 1..=64)?,
        }))
    }

    fn tlb(&self) -> Checked<TlbConfig> {
        let size = |name: &str| {
            let key = format!("{name}.entries");
            let (entries, ways) = (self.count(&key, 0..=1 << 20)?, self.count(&format!("{name}.ways"), 1..=1024)?);
            if !entries.is_multiple_of(ways) {
                return refuse(&key, format!("is {entries}, which is no whole number of sets of {ways} ways"));
            }
            Ok(TlbSize { entries, ways })
        };
        let page_size = self.value("tlb.page_size", quantity::size)?;
        if !page_size.0.is_power_of_two() || !(Bytes::kib(4)..=Bytes::mib(1024)).contains(&page_size) {
            return refuse("tlb.page_size", format!("is {page_size}, which is not a power of two from 4KiB to 1GiB"));
        }
        Ok(TlbConfig {
            page_size,
            instruction: size("itlb")?,
            data: size("dtlb")?,
            second: size("stlb")?,
            second_latency: self.latency("stlb.latency", 0..=MAX_LATENCY)?,
            walk_latency: self.latency("tlb.walk_latency", 0..=MAX_LATENCY)?,
        })
    }

    fn channel(&self, name: &str) -> Checked<Channel> {
        let key = format!("{name}.bandwidth");
        let bytes_per_second = self.value(&key, quantity::bandwidth)?;
        if bytes_per_second * 1000.0 < self.frequency.0 as f64 {
            return refuse(&key, "is less than a byte in 1000 cycles");
        }
        Ok(Channel { latency: self.latency(&format!("{name}.latency"), 0..=MAX_LATENCY)?, bytes_per_second })
    }
}

/// Each cache holds all that the caches above it hold, so it must be as large and as widely shared.
fn check_inclusion(machine: &Machine) -> Checked<()> {
    let present = || Level::ALL.into_iter().filter_map(|level| Some((level, machine.cache(level)?)));
    for (upper, above) in present() {
        for (lower, below) in present().filter(|&(lower, _)| lower as usize > (upper as usize).max(Level::L1d as usize))
        {
            let (upper, lower) = (upper.name(), lower.name());
            if below.size < above.size {
                let reason =
                    format!("is {}, too small to include `{upper}` ({}); 0 removes the level", below.size, above.size);
                return refuse(&format!("{lower}.size"), reason);
            }
            if !below.shared_by.is_multiple_of(above.shared_by) {
                let reason = format!(
                    "is {}, which is no multiple of `{upper}.shared_by` ({})",
                    below.shared_by, above.shared_by
                );
                return refuse(&format!("{lower}.shared_by"), reason);
            }
        }
    }
    Ok(())
}

impl Machine {
    /// Every key that a machine has.
    pub fn keys() -> Vec<String> {
        let mut keys = Vec::new();
        let mut group =
            |name: &str, fields: &str| keys.extend(fields.split(' ').map(|field| format!("{name}.{field}")));
        group("core", "model frequency width rob scheduler load_queue store_queue store_forwarding issue_contention");
        group("branch", "predictor entries penalty resteer targets indirect_targets return_stack");
        for level in Level::ALL {
            group(
                level.name(),
                "size ways latency shared_by replacement indexing outstanding_misses prefetcher prefetch_degree",
            );
        }
        ["itlb", "dtlb"].into_iter().for_each(|name| group(name, "entries ways"));
        group("stlb", "entries ways latency");
        group("tlb", "page_size walk_latency");
        group("coherence", "protocol latency");
        group("socket", "cores");
        ["link", "dram"].into_iter().for_each(|name| group(name, "latency bandwidth"));
        group("os", "syscall wake reschedule time_slice");
        for class in OpClass::ALL {
            group(
                &format!("ops.{}", class.name()),
                if class.takes_address() { "ports" } else { "ports latency occupancy uops" },
            );
        }
        keys
    }

    pub fn from_settings(settings: &Settings) -> Result<Self, MachineError> {
        let mut reader = Reader { settings, frequency: Frequency(0) };
        reader.frequency = reader.value("core.frequency", |text| {
            let possible = |frequency: &Frequency| (1_000_000..=1_000_000_000_000).contains(&frequency.0);
            Some(quantity::frequency(text)?).filter(possible).ok_or_else(|| "is not between 1MHz and 1000GHz".into())
        })?;
        let [l1i, l1d, l2, l3] = Level::ALL.map(|level| reader.cache(level));
        let machine = Self {
            core: reader.core()?,
            ops: OpClass::ALL.iter().map(|&class| reader.timing(class)).collect::<Checked<_>>()?,
            branch: reader.branch()?,
            caches: [l1i?, l1d?, l2?, l3?],
            tlb: reader.tlb()?,
            coherence: CoherenceConfig {
                protocol: reader.choice("coherence.protocol", &[("msi", Protocol::Msi), ("mesi", Protocol::Mesi)])?,
                latency: reader.latency("coherence.latency", 0..=MAX_LATENCY)?,
            },
            socket_cores: reader.count("socket.cores", 1..=MAX_CORES.into())?,
            link: reader.channel("link")?,
            dram: reader.channel("dram")?,
            os: OsCosts {
                syscall: reader.latency("os.syscall", 1..=MAX_OS_CYCLES)?,
                wake: reader.latency("os.wake", 0..=MAX_OS_CYCLES)?,
                reschedule: reader.latency("os.reschedule", 0..=MAX_OS_CYCLES)?,
                time_slice: reader.latency("os.time_slice", 1000..=MAX_OS_CYCLES)?,
            },
        };
        check_inclusion(&machine).map(|()| machine)
    }
}
