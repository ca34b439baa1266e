//! The files under `/sys` that describe processors, caches and memory nodes.

use super::resolve::Synthetic;
use crate::cpuid::CACHES;
use std::ops::Range;

pub fn core_list(cores: Range<u32>) -> String {
    if cores.len() == 1 { cores.start.to_string() } else { format!("{}-{}", cores.start, cores.end - 1) }
}

/// Words of 32 cores in hexadecimal, the highest first.
pub fn core_mask(all: u32, cores: Range<u32>) -> String {
    let word =
        |index: u32| (0..32).filter(|bit| cores.contains(&(32 * index + bit))).fold(0u32, |word, bit| word | 1 << bit);
    (0..all.div_ceil(32)).rev().map(|index| format!("{:08x}", word(index))).collect::<Vec<String>>().join(",")
}

fn numbered(name: &str, prefix: &str, count: u32) -> Option<u32> {
    name.strip_prefix(prefix)?.parse().ok().filter(|&number| number < count)
}

fn with_numbered(names: &str, prefix: &str, count: u32) -> Synthetic {
    Synthetic::Directory(
        (0..count).map(|n| format!("{prefix}{n}")).chain(names.split_whitespace().map(String::from)).collect(),
    )
}

pub fn entry(cores: u32, path: &[&str]) -> Synthetic {
    match path {
        [] => Synthetic::directory("devices kernel"),
        ["kernel"] => Synthetic::directory("mm"),
        ["kernel", "mm"] => Synthetic::directory("transparent_hugepage"),
        ["kernel", "mm", "transparent_hugepage"] => Synthetic::directory("enabled"),
        ["kernel", "mm", "transparent_hugepage", "enabled"] => Synthetic::line("always madvise [never]"),
        ["devices"] => Synthetic::directory("system"),
        ["devices", "system"] => Synthetic::directory("cpu node"),
        ["devices", "system", "cpu", rest @ ..] => match rest {
            [] => with_numbered("kernel_max offline online possible present", "cpu", cores),
            ["online" | "possible" | "present"] => Synthetic::line(core_list(0..cores)),
            ["offline"] => Synthetic::line(""),
            ["kernel_max"] => Synthetic::line(cores.next_multiple_of(64) - 1),
            [name, rest @ ..] => {
                numbered(name, "cpu", cores).map_or(Synthetic::Missing, |core| core_entry(cores, core, rest))
            }
        },
        ["devices", "system", "node", rest @ ..] => match rest {
            [] => Synthetic::directory("node0 online possible"),
            ["online" | "possible"] => Synthetic::line(0),
            ["node0"] => Synthetic::directory("cpulist cpumap distance meminfo"),
            ["node0", "cpulist"] => Synthetic::line(core_list(0..cores)),
            ["node0", "cpumap"] => Synthetic::line(core_mask(cores, 0..cores)),
            ["node0", "distance"] => Synthetic::line(10),
            ["node0", "meminfo"] => {
                Synthetic::line(format!("Node 0 MemTotal: {0} kB\nNode 0 MemFree: {0} kB", super::MEMORY_BYTES / 1024))
            }
            _ => Synthetic::Missing,
        },
        _ => Synthetic::Missing,
    }
}

fn core_entry(cores: u32, core: u32, path: &[&str]) -> Synthetic {
    let (own, all) = (core..core + 1, 0..cores);
    match path {
        [] => Synthetic::directory("cache online topology"),
        ["online"] => Synthetic::line(1),
        ["topology"] => Synthetic::directory(
            "core_cpus core_cpus_list core_id core_siblings core_siblings_list package_cpus package_cpus_list \
             physical_package_id thread_siblings thread_siblings_list",
        ),
        ["topology", "core_id"] => Synthetic::line(core),
        ["topology", "physical_package_id"] => Synthetic::line(0),
        ["topology", "thread_siblings" | "core_cpus"] => Synthetic::line(core_mask(cores, own)),
        ["topology", "thread_siblings_list" | "core_cpus_list"] => Synthetic::line(core_list(own)),
        ["topology", "core_siblings" | "package_cpus"] => Synthetic::line(core_mask(cores, all)),
        ["topology", "core_siblings_list" | "package_cpus_list"] => Synthetic::line(core_list(all)),
        ["cache"] => with_numbered("", "index", CACHES.len() as u32),
        ["cache", name, rest @ ..] => {
            let Some(index) = numbered(name, "index", CACHES.len() as u32) else { return Synthetic::Missing };
            let cache = &CACHES[index as usize];
            let sharers = if cache.level == 3 { all } else { own };
            match rest {
                [] => Synthetic::directory(
                    "coherency_line_size id level number_of_sets shared_cpu_list shared_cpu_map size type ways_of_associativity",
                ),
                ["coherency_line_size"] => Synthetic::line(64),
                ["id"] => Synthetic::line(sharers.start),
                ["level"] => Synthetic::line(cache.level),
                ["number_of_sets"] => Synthetic::line(cache.sets()),
                ["shared_cpu_list"] => Synthetic::line(core_list(sharers)),
                ["shared_cpu_map"] => Synthetic::line(core_mask(cores, sharers)),
                ["size"] => Synthetic::line(format!("{}K", cache.kib)),
                ["type"] => Synthetic::line(cache.kind),
                ["ways_of_associativity"] => Synthetic::line(cache.ways),
                _ => Synthetic::Missing,
            }
        }
        _ => Synthetic::Missing,
    }
}
