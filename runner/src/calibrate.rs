//! Turns measurements of the host into a machine file.

use dunlin_engine::probe::{CoreFigures, HostFigures, measure_host};
use dunlin_sim_core::Level;
use dunlin_trace::{Bytes, OpClass};
use std::ops::Range;

/// A level ends where its latency has risen this part of the way to the next one's.
const KNEE: f64 = 0.5;
/// A rise of latency by this factor, from one working set to a twice as large one, is a new level.
const LEVEL_STEP: f64 = 1.6;
/// Within a level it rises by less. A cache that neighbours share is no more than a shoulder.
const LEVEL_SLOPE: f64 = 1.5;
/// Of the model's own: a mispredicted branch resolves in a cycle, and a locked instruction also
/// loads, operates and stores.
const BRANCH_LATENCY: f64 = 1.0;
const LOCKED_OPERATION: f64 = 2.0;
const MAX_PORTS: u32 = 16;

/// A stretch of working sets with about the same latency.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Plateau {
    latency: f64,
    /// The largest working set that it serves.
    size: u64,
}

/// The levels in a curve of latency over working set. The last one is whatever lies beyond.
fn plateaus(curve: &[(u64, f64)]) -> Vec<Plateau> {
    // Noise only adds time, and a larger working set is never faster.
    let mut curve = curve.to_vec();
    curve.iter_mut().rev().fold(f64::INFINITY, |least, (_, latency)| {
        *latency = latency.min(least);
        *latency
    });
    let at = |size: u64| curve.iter().find(|point| point.0 >= size).unwrap_or(&curve[curve.len() - 1]).1;
    let is_flat = |&&(size, latency): &&(u64, f64)| at(2 * size) < latency * LEVEL_SLOPE;
    let mut latencies: Vec<f64> = Vec::new();
    for &(size, latency) in curve.iter().filter(is_flat) {
        if latencies.last().is_none_or(|last| latency > last * LEVEL_STEP) {
            latencies.push(at(size * 3 / 2));
        }
    }
    let plateau = |(index, &latency): (usize, &f64)| {
        let limit = latencies.get(index + 1).map_or(f64::INFINITY, |next| latency + KNEE * (next - latency));
        Plateau { latency, size: curve.iter().rfind(|point| point.1 <= limit).map_or(0, |point| point.0) }
    };
    latencies.iter().enumerate().map(plateau).collect()
}

fn cycles(value: f64) -> u64 {
    value.round().max(1.0) as u64
}

/// Loop overhead and neighbours on the host keep a measured throughput below the true one.
fn units(per_cycle: f64) -> u32 {
    (per_cycle - 0.2).ceil().max(1.0) as u32
}

fn operations(core: &CoreFigures, load_latency: f64) -> String {
    let figures = |class: OpClass| core.ops.iter().find(|op| op.class == class);
    let count = |class: OpClass| figures(class).map_or(1, |op| units(op.per_cycle));
    let (loads, stores, integers) =
        (count(OpClass::Load).min(3), count(OpClass::Store).min(2), count(OpClass::Alu).min(6));
    let first_integer = loads + stores;
    // Vector units have ports of their own if a mix runs faster than the integer units alone could.
    let first_vector = first_integer + if core.integers_with_floats > f64::from(integers) + 0.3 { integers } else { 0 };
    let multipliers = count(OpClass::FloatMultiply);
    let first_adder =
        first_vector + if core.adds_with_multiplies > f64::from(multipliers) + 0.3 { multipliers } else { 0 };
    let ports = |first: u32, count: u32| {
        let ports: Range<u32> = first.min(MAX_PORTS - 1)..(first + count).min(MAX_PORTS);
        format!("{:?}", ports.collect::<Vec<u32>>())
    };
    let mut text =
        format!("ops:\n  branch: {{ports: {}}}\n", ports(first_integer + integers.saturating_sub(2), integers.min(2)));
    text += &format!(
        "  load: {{ports: {0}}}\n  prefetch: {{ports: {0}}}\n  store: {{ports: {1}}}\n",
        ports(0, loads),
        ports(loads, stores)
    );
    text += &format!("  fence: {{latency: {}}}\n", cycles(core.locked_instruction - load_latency - LOCKED_OPERATION));
    for op in core.ops.iter().filter(|op| !op.class.takes_address()) {
        use OpClass::{Alu, BitCount, Convert, Divide, FloatAdd, Move, Multiply, Pause, Shift, VectorMove};
        let first = match op.class {
            Move | Alu | Shift | BitCount | Multiply | Divide => first_integer,
            FloatAdd | Convert => first_adder,
            _ => first_vector,
        };
        let timing = match op.class {
            // The renamer does such moves itself.
            Move | VectorMove if op.latency < 0.7 => "ports: [], latency: 0".into(),
            Pause => format!("latency: {}", cycles(op.latency)),
            _ => format!(
                "ports: {}, latency: {}, occupancy: {}",
                ports(first, units(op.per_cycle)),
                cycles(op.latency),
                cycles((1.0 / op.per_cycle).floor())
            ),
        };
        text += &format!("  {}: {{{timing}}}\n", op.class.name());
    }
    text
}

/// The keys of the caches and of DRAM, and the caches as they were measured.
fn memory(host: &HostFigures) -> Result<(String, Vec<Plateau>), String> {
    let levels = plateaus(&host.memory.latencies);
    let Some((dram, caches)) = levels.split_last().filter(|(_, caches)| !caches.is_empty()) else {
        return Err("the host's latencies show no cache; it may be too busy to be measured".into());
    };
    // The simulator has three levels, so the last stands for any further ones.
    let caches: Vec<Plateau> = caches.iter().take(2).chain(caches.iter().skip(2).last()).copied().collect();
    let [one_thread, all_threads] = host.memory.bandwidth;
    let lines_in_flight = (one_thread / host.hertz * dram.latency / 64.0).ceil().clamp(1.0, 64.0);
    let (mut text, mut above) = (String::new(), 0);
    for (index, level) in [Level::L1d, Level::L2, Level::L3].into_iter().enumerate() {
        let Some(cache) = caches.get(index) else {
            text += &format!("{}: {{size: 0}}\n", level.name());
            continue;
        };
        let latency = cycles(cache.latency - above as f64);
        above += latency;
        let details = match level {
            Level::L1d => format!(
                "outstanding_misses: {}, prefetcher: stride, prefetch_degree: 4",
                cycles(host.memory.parallel_misses)
            ),
            Level::L2 => format!("prefetcher: stride, prefetch_degree: {lines_in_flight}"),
            _ => format!("shared_by: {}", host.system.cores.min(256)),
        };
        let size = Bytes(if level == Level::L1d { cache.size } else { cache.size.max(32 << 10) });
        text += &format!("{}: {{size: {size}, latency: {latency}, {details}}}\n", level.name());
    }
    let bandwidth = all_threads.max(one_thread) / 1e9;
    text += &format!("dram: {{latency: {}, bandwidth: {bandwidth:.1}GB/s}}\n", cycles(dram.latency - above as f64));
    Ok((text, caches))
}

fn translation(host: &HostFigures) -> String {
    // With a load's own time added, a level without cost has a latency to rise from.
    let base = host.memory.latencies[0].1;
    let curve: Vec<(u64, f64)> = host.memory.translations.iter().map(|&(pages, added)| (pages, base + added)).collect();
    let measured = || {
        let [first, second, ..] = plateaus(&curve)[..] else { return None };
        // Walks grow slower as their tables leave the caches, so no plateau follows the last TLB.
        let &(reach, _) = curve.iter().rfind(|point| point.1 <= second.latency * LEVEL_STEP)?;
        let walk = curve.iter().filter(|point| point.0 >= 2 * reach).map(|point| point.1).reduce(f64::min)?;
        Some(format!(
            "dtlb: {{entries: {}, ways: 8}}\nstlb: {{entries: {}, ways: 8, latency: {}}}\ntlb: {{walk_latency: {}}}\n",
            first.size.next_multiple_of(8),
            reach.next_multiple_of(8),
            cycles(second.latency - first.latency),
            cycles(walk - second.latency)
        ))
    };
    measured().unwrap_or_else(|| "# The TLBs could not be told apart, and are those of the base.\n".into())
}

fn machine_file(host: &HostFigures) -> Result<String, String> {
    let (HostFigures { core, system, .. }, (hierarchy, caches)) = (host, memory(host)?);
    let (rob, width) = (host.memory.rob, cycles(core.width.max(core.integers_with_floats)) as u32);
    let mut text = format!(
        "# Measured by `dunlin calibrate`, as a program finds the host: neighbours on it take their share of\n\
         # the caches and the cores. Predictor and prefetcher kinds, and associativities, are assumed.\n\
         description: a measured host\nbase: nehalem\n\
         core: {{frequency: {:.2}GHz, width: {width}, rob: {}, scheduler: {}, load_queue: {}, store_queue: {}, \
         store_forwarding: {}}}\n\
         branch: {{predictor: tage, entries: 16384, penalty: {}, targets: 8192, indirect_targets: 1024, return_stack: 32}}\n\
         l1i: {{ways: 8}}\n{hierarchy}{}socket: {{cores: {}}}\n",
        host.hertz / 1e9,
        rob.max(width),
        host.memory.scheduler,
        host.memory.load_queue,
        host.memory.store_queue,
        cycles(core.store_forwarding),
        cycles(core.misprediction - BRANCH_LATENCY),
        translation(host),
        system.cores.min(256),
    );
    // A transfer goes down to the shared cache and up to the owner, which the levels' latencies cover.
    let through_caches: f64 = caches.iter().rev().take(2).map(|cache| cache.latency).sum();
    let snoop = system.line_transfer.map_or(0, |transfer| cycles(transfer - through_caches - core.locked_instruction));
    text += &format!("coherence: {{protocol: mesi, latency: {snoop}}}\n");
    let waking = system.wake.map(|wake| {
        format!(", wake: {}, reschedule: {}", cycles(wake.call - system.syscall), cycles(wake.delay - system.syscall))
    });
    text += &format!("os: {{syscall: {}{}}}\n", cycles(system.syscall), waking.unwrap_or_default());
    Ok(text + &operations(core, caches[0].latency))
}

/// Measures the host, which takes about twenty seconds, and returns the text of its machine file.
pub fn calibrate() -> Result<String, String> {
    machine_file(&measure_host().map_err(|error| format!("cannot measure the host: {error}"))?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cache_levels_are_read_off_a_noisy_curve() {
        let latency = |kib: u64| match kib {
            20 => 30.0,
            ..=48 => 5.0,
            49..=1280 => 15.0,
            1281..=1536 => 45.0,
            1537..=24_576 => 60.0,
            _ => 300.0,
        };
        let sizes = std::iter::successors(Some(8u64), |kib| Some(kib + (1 << kib.ilog2()) / 4))
            .take_while(|&kib| kib <= 1 << 19);
        let found = plateaus(&sizes.map(|kib| (kib, latency(kib))).collect::<Vec<_>>());
        let expected = [(5.0, 48), (15.0, 1280), (60.0, 24_576), (300.0, 1 << 19)];
        assert_eq!(found, expected.map(|(latency, size)| Plateau { latency, size }));
    }

    #[test]
    fn a_shared_cache_is_found_where_its_latency_never_stops_rising() {
        let private = [(8, 4.0), (16, 4.0), (32, 4.0), (64, 14.0), (128, 14.0), (256, 15.0), (512, 20.0)];
        let shared = [(1024, 41.0), (2048, 55.0), (4096, 76.0), (8192, 420.0), (16_384, 450.0), (32_768, 480.0)];
        let sizes: Vec<u64> = plateaus(&[&private[..], &shared].concat()).iter().map(|level| level.size).collect();
        assert_eq!(sizes, [32, 512, 4096, 32_768]);
    }
}
