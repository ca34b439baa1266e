//! The whole simulator, on hand-built sources.

use crate::machine::example::machine;
use crate::{Cause, Counters, Registry, Simulator};
use dunlin_trace::script::Script;
use dunlin_trace::{Event, MicroOp, OpClass, Reg, Stop, ThreadId};

const MAIN: ThreadId = ThreadId(0);
const MODELS: [&str; 3] = ["core.model=one-ipc", "core.model=interval", "core.model=window"];

fn simulate(changes: &str, cores: u32, script: &Script) -> Counters {
    let (mut simulator, mut script) =
        (Simulator::at_start(&machine(changes), &Registry::built_in(), cores), script.clone());
    while simulator.step(&mut script).unwrap().is_some() {}
    simulator.counters()
}

/// The cycles of one more execution of a block, with start-up taken out.
fn pace(changes: &str, uops: &[MicroOp], addresses: impl Fn(u64) -> Vec<u64>) -> f64 {
    let cycles = |times: u64| {
        let mut script = Script::default();
        let block = script.block(uops, None);
        (0..times).for_each(|time| script.execute(MAIN, block, &addresses(time)));
        simulate(changes, 1, &script).cycles
    };
    ((cycles(3072) - cycles(1024)) / 2048.0 * 10.0).round() / 10.0
}

fn op(class: OpClass, sources: &[u8], destination: u8) -> MicroOp {
    MicroOp::new(
        class,
        &sources.iter().map(|&number| Reg::general(number)).collect::<Vec<_>>(),
        &[Reg::general(destination)],
    )
}

fn on_every_model(changes: &str, uops: &[MicroOp], addresses: impl Fn(u64) -> Vec<u64>) -> [f64; 3] {
    MODELS.map(|model| pace(&format!("{model} {changes}"), uops, &addresses))
}

#[test]
fn a_chain_runs_at_its_latency_except_on_the_one_ipc_core() {
    assert_eq!(on_every_model("multiply.latency=3", &[op(OpClass::Multiply, &[0], 0)], |_| vec![]), [1.0, 3.0, 3.0]);
}

#[test]
fn independent_micro_ops_are_limited_by_ports_and_then_by_width() {
    let uops = [op(OpClass::Alu, &[], 0); 12];
    assert_eq!(on_every_model("", &uops, |_| vec![]), [12.0, 4.0, 4.0]);
    assert_eq!(on_every_model("issue_contention=false", &uops, |_| vec![]), [12.0, 3.0, 3.0]);
}

#[test]
fn an_unpipelined_divider_takes_one_division_at_a_time() {
    let changes = "divide.latency=20 divide.occupancy=12 divide.ports=0";
    assert_eq!(on_every_model(changes, &[op(OpClass::Divide, &[], 0)], |_| vec![])[1..], [12.0, 12.0]);
}

#[test]
fn a_value_goes_through_memory_in_the_forwarding_time() {
    let store = MicroOp::new(OpClass::Store, &[Reg::NONE, Reg::NONE, Reg::general(0)], &[]);
    let uops = [op(OpClass::Load, &[], 0), op(OpClass::Alu, &[0], 0), store];
    assert_eq!(on_every_model("store_forwarding=7", &uops, |_| vec![4096, 4096])[1..], [8.0, 8.0]);
}

#[test]
fn independent_misses_overlap_within_the_window_and_dependent_ones_never() {
    let new_line = |time: u64| vec![4096 + 64 * time];
    let padded = |load: MicroOp| [[load].as_slice(), &[op(OpClass::Nop, &[], 1); 31]].concat();
    let changes = "nop.ports=none dram.latency=956";
    let [one_ipc, interval, window] = on_every_model(changes, &padded(op(OpClass::Load, &[], 0)), new_line);
    assert!((one_ipc - (1000.0 - 4.0 + 32.0)).abs() <= 2.0, "{one_ipc}");
    // Four of the loads fit in the ROB's 128 entries. The interval model adds the 8 cycles to dispatch 32.
    assert!((window - 250.0).abs() <= 8.0 && (interval - 258.0).abs() <= 8.0, "{interval} {window}");
    let [_, interval, window] = on_every_model(changes, &padded(op(OpClass::Load, &[0], 0)), new_line);
    assert!((window - 1000.0).abs() <= 8.0 && (interval - 1008.0).abs() <= 8.0, "{interval} {window}");
}

#[test]
fn micro_ops_that_wait_for_a_miss_fill_the_scheduler_and_hold_up_the_next_miss() {
    let pace = |waiting: usize| {
        let uops = [vec![op(OpClass::Load, &[], 0)], vec![op(OpClass::Alu, &[0], 1); waiting]].concat();
        pace("core.scheduler=16 dram.latency=956", &uops, |time| vec![4096 + 64 * time])
    };
    // Twelve leave room for a second load, and sixteen for none.
    assert!((pace(12) - 500.0).abs() <= 8.0 && (pace(16) - 1000.0).abs() <= 8.0, "{} {}", pace(12), pace(16));
}

#[test]
fn an_access_to_two_lines_counts_once_in_the_first_level() {
    let mut script = Script::default();
    let block = script.block(&[op(OpClass::Load, &[], 0)], None);
    [4096 + 60, 4096 + 60, 4096 + 124].into_iter().for_each(|address| script.execute(MAIN, block, &[address]));
    let counters = simulate("", 1, &script);
    assert_eq!(["l1d.accesses", "l1d.misses"].map(|name| counters.events.total(name)), [3.0, 2.0]);
}

#[test]
fn a_serialising_instruction_waits_for_all_before_it() {
    let uops = [op(OpClass::Multiply, &[], 0), op(OpClass::Serialize, &[], 1)];
    let [_, interval, window] = on_every_model("multiply.latency=20 serialize.latency=30", &uops, |_| vec![]);
    assert!([interval, window].iter().all(|cycles| (cycles - 50.0).abs() <= 1.0), "{interval} {window}");
}

/// The first thread starts the others and sleeps until the last of them wakes it. Thread `n` runs
/// a chain of `work[n - 1]` cycles.
fn fork_and_join(work: &[u64]) -> Script {
    let mut script = Script::default();
    let block = script.block(&[op(OpClass::Alu, &[0], 0); 10], None);
    let others = || (1..).map(ThreadId).zip(work);
    script.stop(
        MAIN,
        Stop::Slept { until: None },
        &others().map(|(thread, _)| Event::Spawned(thread)).collect::<Vec<_>>(),
    );
    others().for_each(|(thread, work)| (0..work / 10).for_each(|_| script.execute(thread, block, &[])));
    script.stop(ThreadId(work.len() as u32), Stop::ThreadExited, &[Event::Woke(MAIN)]);
    script
}

#[test]
fn a_stack_tells_work_from_sleep_and_from_imbalance() {
    for model in MODELS {
        let counters = simulate(model, 3, &fork_and_join(&[100_000, 400_000]));
        let cycles = counters.cycles;
        // Two reschedules and three system calls lie on the critical path.
        assert!((cycles - 402_300.0).abs() < 400.0, "{model}: {cycles}");
        let near = |thread: usize, part: Cause, expected: f64| {
            (counters.threads[thread].stack.filled_to(cycles)[part] - expected).abs() < 1500.0
        };
        assert!(near(0, Cause::Sync, 401_000.0) && near(2, Cause::Base, 400_000.0), "{model}");
        assert!(near(1, Cause::Base, 100_000.0) && near(1, Cause::Imbalance, 301_000.0), "{model}");
        // The first thread lives from start to end, so its own parts leave nothing to fill.
        assert_eq!(counters.threads[0].stack.total(), cycles);
    }
}

#[test]
fn a_wake_costs_the_waker_and_a_reschedule_the_sleeper() {
    let cycles = |changes: &str| simulate(changes, 2, &fork_and_join(&[1000])).cycles;
    assert_eq!(cycles("os.reschedule=6000") - cycles(""), 2.0 * 5000.0);
    let in_kernel = |changes: &str| simulate(changes, 2, &fork_and_join(&[1000])).threads[1].stack[Cause::Os];
    assert_eq!(in_kernel("os.wake=700") - in_kernel(""), 700.0);
}

#[test]
fn more_threads_than_cores_share_them() {
    let work = [[200_000; 7].as_slice(), &[260_000]].concat();
    let cycles = |cores: u32| simulate("os.reschedule=0", cores, &fork_and_join(&work)).cycles;
    assert!((cycles(1) / 1_660_000.0 - 1.0).abs() < 0.02 && (cycles(2) / 860_000.0 - 1.0).abs() < 0.02);
}

#[test]
fn two_hundred_and_fifty_six_cores_run_side_by_side() {
    let cycles = simulate("", 256, &fork_and_join(&[20_000; 255])).cycles;
    assert!((22_000.0..24_000.0).contains(&cycles), "{cycles}");
}

#[test]
fn operands_beyond_the_third_source_and_the_second_result_are_waited_for() {
    let register = Reg::general;
    let third_result = MicroOp::new(OpClass::Multiply, &[register(2)], &[register(0), register(1), register(2)]);
    let fourth_source = MicroOp::new(OpClass::Multiply, &[1, 2, 3, 0].map(register), &[register(0)]);
    for uop in [third_result, fourth_source] {
        assert_eq!(on_every_model("multiply.latency=7", &[uop], |_| vec![])[1..], [7.0, 7.0]);
    }
}

#[test]
fn a_fence_takes_the_next_line_for_writing_only_if_it_is_locked() {
    let upgrades = |locked: bool| {
        let fence = MicroOp { locked, ..MicroOp::new(OpClass::Fence, &[], &[]) };
        let addition = MicroOp { fused: true, ..op(OpClass::Alu, &[0], 0) };
        let mut script = Script::default();
        let block = script.block(&[fence, op(OpClass::Load, &[], 0), addition], None);
        script.execute(MAIN, block, &[4096]);
        simulate("", 1, &script).events.total("l1d.accesses") - 1.0
    };
    assert_eq!([upgrades(false), upgrades(true)], [0.0, 1.0]);
}

#[test]
fn micro_ops_are_counted_by_class_and_by_core() {
    let counters = simulate("", 3, &fork_and_join(&[1000, 4000]));
    let by_core = |wanted: &str| counters.events.iter().find(|(name, _)| *name == wanted).unwrap().1.to_vec();
    assert_eq!(by_core("core.uops.alu"), [0.0, 1000.0, 4000.0]);
    assert_eq!(by_core("core.uops.load"), [0.0; 3]);
}

#[test]
fn every_counter_has_a_meaning() {
    let changes = "predictor=perceptron l2.replacement=drrip l3.replacement=ship prefetcher=best-offset";
    let meanings = crate::counter_meanings(&Registry::built_in());
    for (name, _) in simulate(changes, 1, &fork_and_join(&[10])).events.iter() {
        assert!(meanings.iter().any(|info| info.name == name), "{name}");
    }
}

#[test]
fn the_untimed_path_moves_the_same_lines_as_detail_does() {
    use rand::{Rng, SeedableRng};
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(0);
    let mut script = Script::default();
    let store = MicroOp::new(OpClass::Store, &[], &[]);
    let plain = script.block(&[op(OpClass::Load, &[], 0), store, op(OpClass::Load, &[], 1)], None);
    let lock = MicroOp { locked: true, ..MicroOp::new(OpClass::Fence, &[], &[]) };
    let atomic = script.block(&[lock, op(OpClass::Load, &[], 0), store], None);
    script.stop(MAIN, Stop::Syscall, &[Event::Spawned(ThreadId(1)), Event::Woke(ThreadId(1))]);
    // The threads take turns, so that they meet in the caches in the same order with any timing.
    for (thread, other) in [(0, 1), (1, 0)].map(|(own, other)| (ThreadId(own), ThreadId(other))) {
        for turn in 0..40 {
            if turn > 0 || thread != MAIN {
                script.stop(thread, Stop::Slept { until: None }, &[]);
            }
            for _ in 0..2000 {
                let range = [1u64 << 9, 1 << 14, 1 << 21][random.gen_range(0..3)];
                let [a, b, c] = [(); 3].map(|()| (1 << 30) + 8 * random.gen_range(0..range));
                if random.gen_ratio(1, 3) {
                    script.execute(thread, atomic, &[a, a]);
                } else {
                    script.execute(thread, plain, &[a, b, c]);
                }
            }
            script.stop(thread, Stop::Syscall, &[Event::Woke(other)]);
        }
    }
    script.stop(MAIN, Stop::Slept { until: None }, &[]);
    let timed = simulate("", 2, &script);
    let mut simulator = Simulator::at_start(&machine(""), &Registry::built_in(), 2);
    while simulator.fast_forward(&mut script, dunlin_trace::Cycles(u64::MAX), |_| 1.0).unwrap().is_some() {}
    let untimed = simulator.counters();
    // The filter does not see a line that the tiny caches below take back within a batch.
    for name in ["l1d.fills", "l1d.writebacks", "l2.fills", "l3.recalls", "l3.fills", "dram.accesses"] {
        let [timed, untimed] = [&timed, &untimed].map(|counters| counters.events.total(name));
        assert!(timed > 1000.0 && (untimed / timed - 1.0).abs() < 0.005, "{name}: {timed} {untimed}");
    }
}
