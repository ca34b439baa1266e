//! Latencies by working set, the reach of the window and the TLBs, and bandwidth.

use super::kernel::{Kernel, Scratch, Timer};
use super::median;
use memmap2::{Advice, MmapMut};
use std::hint::black_box;
use std::io;
use std::time::Instant;

/// Well past any one core's share of a last-level cache.
const LARGEST: usize = 512 << 20;
const LINE: usize = 64;
const PAGE: usize = 4096;
/// `mov rax, [rax]` and `mov rdx, [rdx]`.
const CHASE: [[u8; 3]; 2] = [[0x48, 0x8B, 0x00], [0x48, 0x8B, 0x12]];
/// `lea r8, [rcx + 1]`. Some cores pack several `nop`s into an entry, and run out of registers before entries.
const INDEPENDENT: Filler = [[0x4C, 0x8D, 0x41, 0x01]; 2];
/// `lea r8, [rax + 1]` and `lea r8, [rdx + 1]`, which wait for the miss before them.
const DEPENDENT: Filler = [[0x4C, 0x8D, 0x40, 0x01], [0x4C, 0x8D, 0x42, 0x01]];
const LOAD: Filler = [[0x44, 0x8B, 0x46, 0x40]; 2];
const STORE: Filler = [[0x48, 0x89, 0x4E, 0x40]; 2];
const SEARCHES: usize = 9;
const MAX_WINDOW: usize = 1024;

/// The instruction that follows each of two misses.
type Filler = [[u8; 4]; 2];

#[derive(Clone, Debug)]
pub struct MemoryFigures {
    /// The cycles of a dependent load, by the bytes that such loads range over, ascending.
    pub latencies: Vec<(u64, f64)>,
    /// What translation adds to a load, by the small pages that the loads range over.
    pub translations: Vec<(u64, f64)>,
    pub rob: u32,
    pub scheduler: u32,
    pub load_queue: u32,
    pub store_queue: u32,
    /// Misses to memory that one core keeps in flight without a prefetcher's help.
    pub parallel_misses: f64,
    /// Bytes per second that one thread streams, and that all the host's threads do.
    pub bandwidth: [f64; 2],
}

fn shuffled(count: usize) -> Vec<usize> {
    let (mut order, mut state): (Vec<usize>, u64) = ((0..count).collect(), 1);
    for index in 1..count {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        order.swap(index, (state >> 33) as usize % (index + 1));
    }
    order
}

/// Links the words at `offsets` into a ring, and returns the address of each.
fn link(memory: &mut [u8], offsets: impl Iterator<Item = usize>) -> Vec<u64> {
    let (base, offsets): (u64, Vec<usize>) = (memory.as_ptr() as u64, offsets.collect());
    for (&from, &to) in offsets.iter().zip(offsets.iter().cycle().skip(1)) {
        memory[from..from + 8].copy_from_slice(&(base + to as u64).to_le_bytes());
    }
    offsets.into_iter().map(|offset| base + offset as u64).collect()
}

/// The cycles of one iteration of `body`, with `rax` and `rdx` half a ring apart.
fn time_on_ring(timer: &Timer, body: &[u8], positions: &mut Scratch, warm_up: usize) -> io::Result<f64> {
    // SAFETY: each body in this file follows the ring from `rax` or `rdx`, changes `r8` at most
    // besides, and otherwise touches the scratch memory only. The ring outlives this call.
    let kernel = unsafe { Kernel::new(body) }?;
    kernel.run(warm_up as u64, positions);
    Ok(timer.cycles(&kernel, positions))
}

fn start_on(ring: &[u64]) -> Scratch {
    Scratch(std::array::from_fn(|index| ring[index % 2 * ring.len() / 2]))
}

fn chase(timer: &Timer, ring: &[u64]) -> io::Result<f64> {
    Ok(time_on_ring(timer, &CHASE[0].repeat(8), &mut start_on(ring), ring.len().min(1 << 21) / 4)? / 8.0)
}

/// How many fillers fit between two misses that still overlap (Henry Wong's method).
fn reach(timer: &Timer, filler: Filler, positions: &mut Scratch) -> io::Result<u32> {
    let mut time = |count: usize| {
        let gaps = filler.map(|instruction| instruction.repeat(count));
        time_on_ring(timer, &[&CHASE[0][..], &gaps[0], &CHASE[1], &gaps[1]].concat(), positions, 1)
    };
    // The fillers' own time must not pass for lost overlap.
    let (overlapped, beyond, far_beyond) = (time(8)?, time(MAX_WINDOW)?, time(2 * MAX_WINDOW)?);
    let slope = (far_beyond - beyond).max(0.0) / MAX_WINDOW as f64;
    let (mut fits, mut exceeds) = (8, MAX_WINDOW);
    while exceeds - fits > 4 {
        let middle = (fits + exceeds) / 2;
        let apart = beyond - slope * (MAX_WINDOW - middle) as f64;
        *(if time(middle)? < overlapped.midpoint(apart) { &mut fits } else { &mut exceeds }) = middle;
    }
    Ok(exceeds.next_multiple_of(4) as u32)
}

fn parallel_misses(timer: &Timer, memory: &[u8], ring: &[u64], latency: f64) -> f64 {
    let base = memory.as_ptr() as u64;
    let trial = |addresses: &[u64]| {
        let started = Instant::now();
        black_box(addresses.iter().fold(0, |sum, address| sum ^ memory[(address - base) as usize]));
        started.elapsed().as_secs_f64() * timer.hertz / addresses.len() as f64
    };
    latency / median(ring.chunks_exact(1 << 14).take(64).map(trial)).expect("the ring is long")
}

fn stream(memory: &[u8], threads: usize) -> f64 {
    let read = |part: &[u8]| black_box(part.as_chunks::<LINE>().0.iter().fold(0, |sum, line| sum ^ line[0]));
    let pass = |_| {
        let started = Instant::now();
        std::thread::scope(|scope| {
            memory.chunks(memory.len().div_ceil(threads)).for_each(|part| drop(scope.spawn(move || read(part))))
        });
        memory.len() as f64 / started.elapsed().as_secs_f64()
    };
    median((0..12).map(pass)).expect("there are passes")
}

/// From `first` up to `last`, in steps of a quarter of a power of two.
fn steps(first: usize, last: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(first), |size| Some(size + (1 << size.ilog2()) / 4))
        .take_while(move |&size| size <= last)
}

pub fn measure(timer: &Timer) -> io::Result<MemoryFigures> {
    // Huge pages keep translation out of the latencies, where the host grants them.
    let (mut large, mut small) = (MmapMut::map_anon(LARGEST)?, MmapMut::map_anon(LARGEST / 4)?);
    large.advise(Advice::HugePage).and_then(|()| small.advise(Advice::NoHugePage)).ok();
    large.fill(1);
    let ring_of =
        |memory: &mut [u8], size: usize| link(memory, shuffled(size / LINE).into_iter().map(|line| line * LINE));

    let mut translations = Vec::new();
    for pages in steps(16, small.len() / PAGE / 2) {
        // One line of each page, spread over the cache's sets.
        let scattered =
            link(&mut small, shuffled(pages).into_iter().map(|page| page * PAGE + (page + page / 64) % 64 * LINE));
        translations.push((
            pages as u64,
            (chase(timer, &scattered)? - chase(timer, &ring_of(&mut large, pages * LINE))?).max(0.0),
        ));
    }
    let mut latencies = Vec::new();
    for size in steps(8 << 10, 4 << 20).chain(steps(6 << 20, LARGEST / 4).step_by(2)) {
        latencies.push((size as u64, chase(timer, &ring_of(&mut large, size))?));
    }
    let ring = ring_of(&mut large, LARGEST);
    let latency = chase(timer, &ring)?;
    latencies.push((LARGEST as u64, latency));

    let mut positions = start_on(&ring);
    let mut reaches = Vec::new();
    for filler in [[INDEPENDENT, DEPENDENT, LOAD, STORE]; SEARCHES].concat() {
        reaches.push(f64::from(reach(timer, filler, &mut positions)?));
    }
    let [rob, scheduler, load_queue, store_queue] =
        std::array::from_fn(|first| median(reaches.iter().copied().skip(first).step_by(4)).unwrap_or(0.0) as u32);
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    Ok(MemoryFigures {
        latencies,
        translations,
        rob,
        scheduler,
        load_queue,
        store_queue,
        parallel_misses: parallel_misses(timer, &large, &ring, latency),
        bandwidth: [1, threads].map(|threads| stream(&large, threads)),
    })
}
