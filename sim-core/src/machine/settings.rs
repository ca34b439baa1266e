//! Builds a machine from dotted keys, and refuses one that cannot exist.

use super::keys::{branch, cache, coherence, computing_op, core, dram, link, op, os, socket, stlb, tlb, tlb_array};
use super::reader::{Checked, Reader, refuse};
use super::{
    BranchConfig, CacheConfig, Channel, CoherenceConfig, Config, CoreConfig, CoreKind, Key, Level, OpTiming, Protocol,
    TlbConfig, TlbSize,
};
use dunlin_trace::{Bytes, Cycles, LineAddr, OpClass, OsCosts};

impl Reader<'_> {
    pub fn config(&mut self) -> Checked<Config> {
        self.frequency = self.get("core", &core::FREQUENCY)?;
        let config = Config {
            core: self.core()?,
            ops: OpClass::ALL.iter().map(|&class| self.timing(class)).collect::<Checked<_>>()?,
            branch: self.branch()?,
            caches: [self.cache(Level::L1i)?, self.cache(Level::L1d)?, self.cache(Level::L2)?, self.cache(Level::L3)?],
            tlb: self.tlb()?,
            coherence: CoherenceConfig {
                protocol: if self.get("coherence", &coherence::PROTOCOL)? == "msi" {
                    Protocol::Msi
                } else {
                    Protocol::Mesi
                },
                latency: self.get("coherence", &coherence::LATENCY)?,
            },
            socket_cores: self.count("socket", &socket::CORES)?,
            link: self.channel("link", &link::LATENCY, &link::BANDWIDTH)?,
            dram: self.channel("dram", &dram::LATENCY, &dram::BANDWIDTH)?,
            os: OsCosts {
                syscall: self.get("os", &os::SYSCALL)?,
                wake: self.get("os", &os::WAKE)?,
                reschedule: self.get("os", &os::RESCHEDULE)?,
                time_slice: self.get("os", &os::TIME_SLICE)?,
            },
        };
        check_inclusion(&config).map(|()| config)
    }

    fn core(&mut self) -> Checked<CoreConfig> {
        let width = self.count("core", &core::WIDTH)?;
        let rob = self.count("core", &core::ROB)?;
        if rob < width {
            return refuse(
                "core.rob",
                format!("is {rob}, too small to hold one cycle's {width} micro-ops (`core.width`)"),
            );
        }
        Ok(CoreConfig {
            model: match self.get("core", &core::MODEL)? {
                "one-ipc" => CoreKind::OneIpc,
                "interval" => CoreKind::Interval,
                _ => CoreKind::Window,
            },
            frequency: self.frequency,
            width,
            rob,
            scheduler: self.count("core", &core::SCHEDULER)?,
            load_queue: self.count("core", &core::LOAD_QUEUE)?,
            store_queue: self.count("core", &core::STORE_QUEUE)?,
            store_forwarding: self.get("core", &core::STORE_FORWARDING)?,
            issue_contention: self.get("core", &core::ISSUE_CONTENTION)?,
        })
    }

    fn timing(&mut self, class: OpClass) -> Checked<OpTiming> {
        let place = &format!("ops.{}", class.name());
        let ports = self.get(place, &op::PORTS)? as u16;
        if class.takes_address() {
            return Ok(OpTiming { ports, latency: Cycles(0), occupancy: Cycles(1), uops: 1 });
        }
        Ok(OpTiming {
            ports,
            latency: self.get(place, &computing_op::LATENCY)?,
            occupancy: self.get(place, &computing_op::OCCUPANCY)?,
            uops: self.count(place, &computing_op::UOPS)?,
        })
    }

    fn branch(&mut self) -> Checked<BranchConfig> {
        Ok(BranchConfig {
            predictor: self.component("branch", &branch::PREDICTOR)?,
            entries: self.count("branch", &branch::ENTRIES)?,
            penalty: self.get("branch", &branch::PENALTY)?,
            resteer: self.get("branch", &branch::RESTEER)?,
            targets: self.count("branch", &branch::TARGETS)?,
            indirect_targets: self.count("branch", &branch::INDIRECT_TARGETS)?,
            return_stack: self.count("branch", &branch::RETURN_STACK)?,
        })
    }

    fn cache(&mut self, level: Level) -> Checked<Option<CacheConfig>> {
        let place = level.name();
        let size = self.get(place, &cache::SIZE)?;
        match (size, level) {
            (Bytes(0), Level::L2 | Level::L3) => return Ok(None),
            (Bytes(0), _) => return refuse(format!("{place}.size"), "is 0, but only `l2` and `l3` can be left out"),
            _ => {}
        }
        let ways = self.count(place, &cache::WAYS)?;
        let set = Bytes(u64::from(ways) * LineAddr::SIZE.0);
        if !size.0.is_multiple_of(set.0) {
            let reason = format!("is {size}, which is no whole number of sets of {ways} ways ({set} each)");
            return refuse(format!("{place}.size"), reason);
        }
        Ok(Some(CacheConfig {
            size,
            ways,
            latency: self.get(place, &cache::LATENCY)?,
            shared_by: self.count(place, &cache::SHARED_BY)?,
            replacement: self.component(place, &cache::REPLACEMENT)?,
            hashed: self.get(place, &cache::INDEXING)? == "hashed",
            mshrs: self.count(place, &cache::MSHRS)?,
            prefetcher: self.component(place, &cache::PREFETCHER)?,
            prefetch_degree: self.count(place, &cache::PREFETCH_DEGREE)?,
        }))
    }

    fn tlb_size(&mut self, place: &str) -> Checked<TlbSize> {
        let entries = self.count(place, &tlb_array::ENTRIES)?;
        let ways = self.count(place, &tlb_array::WAYS)?;
        if !entries.is_multiple_of(ways) {
            let reason = format!("is {entries}, which is no whole number of sets of {ways} ways");
            return refuse(format!("{place}.entries"), reason);
        }
        Ok(TlbSize { entries, ways })
    }

    fn tlb(&mut self) -> Checked<TlbConfig> {
        let page_size = self.get("tlb", &tlb::PAGE_SIZE)?;
        if !page_size.0.is_power_of_two() {
            return refuse("tlb.page_size", format!("is {page_size}, which is not a power of two"));
        }
        Ok(TlbConfig {
            page_size,
            instruction: self.tlb_size("itlb")?,
            data: self.tlb_size("dtlb")?,
            second: self.tlb_size("stlb")?,
            second_latency: self.get("stlb", &stlb::LATENCY)?,
            walk_latency: self.get("tlb", &tlb::WALK_LATENCY)?,
        })
    }

    fn channel(&mut self, place: &str, latency: &Key<Cycles>, bandwidth: &Key<f64>) -> Checked<Channel> {
        let bytes_per_second = self.get(place, bandwidth)?;
        if bytes_per_second * 1000.0 < self.frequency.0 as f64 {
            return refuse(format!("{place}.bandwidth"), "is less than a byte in 1000 cycles");
        }
        Ok(Channel { latency: self.get(place, latency)?, bytes_per_second })
    }
}

/// Each cache holds all that the caches above it hold, so it must be as large and as widely shared.
fn check_inclusion(machine: &Config) -> Checked<()> {
    let present = || Level::ALL.into_iter().filter_map(|level| Some((level, machine.cache(level)?)));
    for (upper, above) in present() {
        for (lower, below) in present().filter(|&(lower, _)| lower as usize > (upper as usize).max(Level::L1d as usize))
        {
            let (upper, lower) = (upper.name(), lower.name());
            if below.size < above.size {
                let reason =
                    format!("is {}, too small to include `{upper}` ({}); 0 removes the level", below.size, above.size);
                return refuse(format!("{lower}.size"), reason);
            }
            if !below.shared_by.is_multiple_of(above.shared_by) {
                let reason = format!(
                    "is {}, which is no multiple of `{upper}.shared_by` ({})",
                    below.shared_by, above.shared_by
                );
                return refuse(format!("{lower}.shared_by"), reason);
            }
        }
    }
    Ok(())
}
