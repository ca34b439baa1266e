//! The simulated operating system's scheduler: which thread runs on which core, and when.
//!
//! It always advances the core with the smallest clock, so threads meet in simulated-time order.

use crate::{Batch, CoreId, Cycles, Event, Frequency, SourceError, Stop, ThreadId, Time, Turn};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeSet, VecDeque};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OsCosts {
    /// Spent in the kernel by the calling thread.
    pub syscall: Cycles,
    /// Spent by the calling thread, besides, for each thread that it wakes.
    pub wake: Cycles,
    /// From a wake-up, or a change of thread on a core, until the thread runs.
    pub reschedule: Cycles,
    /// How long a thread keeps a core that others wait for.
    pub time_slice: Cycles,
}

/// The next thread to run, and the time on its core.
#[derive(Clone, Copy, Debug)]
pub struct Slot {
    pub thread: ThreadId,
    pub core: CoreId,
    pub clock: Cycles,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum State {
    /// On its core, which has yet to finish rescheduling.
    Starting,
    Running,
    Queued,
    Asleep {
        until: Option<Time>,
    },
    Exited,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Thread {
    state: State,
    /// Where it runs or last ran.
    core: CoreId,
    /// The earliest cycle at which it can run again.
    ready: Cycles,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Core {
    thread: Option<ThreadId>,
    clock: Cycles,
    slice_end: Cycles,
    /// Live threads that last ran here. New threads avoid cores that others will come back to.
    residents: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scheduler {
    frequency: Frequency,
    costs: OsCosts,
    /// The guest's time at cycle 0.
    origin: Time,
    /// When the latest batch ended.
    latest: Cycles,
    cores: Vec<Core>,
    threads: Vec<Thread>,
    queue: VecDeque<ThreadId>,
    alarms: BTreeSet<(Time, ThreadId)>,
}

impl Scheduler {
    /// A machine whose first thread is about to start on core 0.
    pub fn new(cores: u32, frequency: Frequency, costs: OsCosts) -> Self {
        let mut cores = vec![Core::default(); cores.max(1) as usize];
        cores[0] = Core { thread: Some(ThreadId(0)), clock: Cycles(0), slice_end: costs.time_slice, residents: 1 };
        Self {
            frequency,
            costs,
            origin: Time(0),
            latest: Cycles(0),
            cores,
            threads: vec![Thread { state: State::Running, core: CoreId(0), ready: Cycles(0) }],
            queue: VecDeque::new(),
            alarms: BTreeSet::new(),
        }
    }

    /// The same threads in the same states, at cycle 0 of a machine with other timing.
    pub fn retimed(&self, frequency: Frequency, costs: OsCosts) -> Self {
        let origin = self.time(self.latest);
        let mut next = Self { frequency, costs, origin, latest: Cycles(0), ..self.clone() };
        next.threads.iter_mut().for_each(|thread| thread.ready = Cycles(0));
        for core in &mut next.cores {
            let starting = core.thread.is_some_and(|id| self.threads[id.index()].state == State::Starting);
            core.clock = if starting { costs.reschedule } else { Cycles(0) };
            core.slice_end = costs.time_slice;
        }
        next
    }

    pub fn cores(&self) -> u32 {
        self.cores.len() as u32
    }

    pub fn costs(&self) -> OsCosts {
        self.costs
    }

    pub fn busy_cores(&self) -> u32 {
        self.cores.iter().filter(|core| core.thread.is_some()).count() as u32
    }

    /// Where a thread runs or last ran.
    pub fn core_of(&self, thread: ThreadId) -> CoreId {
        self.threads[thread.index()].core
    }

    /// When the latest batch ended, with any system call that ended it.
    pub fn latest(&self) -> Cycles {
        self.latest
    }

    /// The smallest clock of any busy core, before which nothing more can happen.
    pub fn horizon(&self) -> Cycles {
        self.cores.iter().filter(|core| core.thread.is_some()).map(|core| core.clock).min().unwrap_or(self.latest)
    }

    /// Each live thread, and whether it is asleep.
    pub fn live_threads(&self) -> impl Iterator<Item = (ThreadId, bool)> {
        let live = self.threads.iter().zip(0..).filter(|(thread, _)| thread.state != State::Exited);
        live.map(|(thread, index)| (ThreadId(index), matches!(thread.state, State::Asleep { .. })))
    }

    /// Picks the thread that is furthest behind.
    pub fn pick(&mut self) -> Result<Slot, SourceError> {
        loop {
            let busy = self.cores.iter().zip(0..).filter_map(|(core, index)| {
                core.thread.map(|thread| Slot { thread, core: CoreId(index), clock: core.clock })
            });
            let earliest = busy.min_by_key(|slot| slot.clock);
            let alarm = self.alarms.first().map(|&(time, thread)| (self.frequency.cycles(time - self.origin), thread));
            match (earliest, alarm) {
                (_, Some((due, thread))) if earliest.is_none_or(|slot| due <= slot.clock) => self.wake(thread, due),
                (Some(slot), _) => return Ok(slot),
                (None, _) => return Err(SourceError("deadlock: every thread is asleep".into())),
            }
        }
    }

    pub fn turn(&self, slot: Slot, budget: u32) -> Turn {
        Turn { thread: slot.thread, core: slot.core, budget, now: self.time(slot.clock) }
    }

    /// Takes note of a batch whose last instruction ran at `end`.
    pub fn complete(&mut self, slot: Slot, batch: &Batch<'_>, end: Cycles) {
        let in_kernel = !matches!(batch.stop, Stop::Preempted | Stop::Yielded);
        let end = if in_kernel { end + self.costs.syscall } else { end };
        self.threads[slot.thread.index()] = Thread { state: State::Running, core: slot.core, ready: end };
        for event in batch.events {
            match *event {
                Event::Spawned(thread) => self.spawn(thread, end),
                Event::Woke(thread) => self.wake(thread, end),
                Event::Killed(thread) => self.retire(thread),
                Event::Passed { .. } => {}
            }
        }
        let woken = batch.events.iter().filter(|event| matches!(event, Event::Woke(_))).count() as u64;
        let resumed = end + Cycles(woken * self.costs.wake.0);
        (self.latest, self.cores[slot.core.index()].clock, self.threads[slot.thread.index()].ready) =
            (resumed, resumed, resumed);
        let slice_over = end >= self.cores[slot.core.index()].slice_end;
        match batch.stop {
            Stop::Slept { until } => {
                self.threads[slot.thread.index()].state = State::Asleep { until };
                self.alarms.extend(until.map(|time| (time, slot.thread)));
                self.vacate(slot.core);
            }
            Stop::ThreadExited => self.retire(slot.thread),
            stop if !self.queue.is_empty() && (slice_over || stop == Stop::Yielded) => {
                self.enqueue(slot.thread);
                self.vacate(slot.core);
            }
            _ => {}
        }
    }

    fn time(&self, clock: Cycles) -> Time {
        self.origin + self.frequency.time(clock)
    }

    fn spawn(&mut self, thread: ThreadId, at: Cycles) {
        debug_assert_eq!(thread.index(), self.threads.len());
        let (core, index) = self.cores.iter_mut().zip(0..).min_by_key(|(core, _)| core.residents).expect("has a core");
        core.residents += 1;
        self.threads.push(Thread { state: State::Asleep { until: None }, core: CoreId(index), ready: at });
        self.wake(thread, at);
    }

    fn wake(&mut self, id: ThreadId, at: Cycles) {
        let thread = &mut self.threads[id.index()];
        let State::Asleep { until } = thread.state else { return };
        if let Some(time) = until {
            self.alarms.remove(&(time, id));
        }
        thread.ready = thread.ready.max(at);
        let home = thread.core;
        let idle = self.cores.iter().zip(0..).filter(|(core, _)| core.thread.is_none());
        match idle.min_by_key(|&(core, index)| (index != home.0, core.residents)) {
            Some((_, index)) => self.start(id, CoreId(index)),
            None => self.enqueue(id),
        }
    }

    fn enqueue(&mut self, id: ThreadId) {
        self.threads[id.index()].state = State::Queued;
        self.queue.push_back(id);
    }

    fn start(&mut self, id: ThreadId, on: CoreId) {
        let thread = &mut self.threads[id.index()];
        self.cores[thread.core.index()].residents -= 1;
        thread.state = State::Starting;
        thread.core = on;
        let core = &mut self.cores[on.index()];
        core.residents += 1;
        core.thread = Some(id);
        core.clock = core.clock.max(thread.ready) + self.costs.reschedule;
        core.slice_end = core.clock + self.costs.time_slice;
    }

    fn vacate(&mut self, core: CoreId) {
        self.cores[core.index()].thread = None;
        if let Some(waiting) = self.queue.pop_front() {
            self.start(waiting, core);
        }
    }

    fn retire(&mut self, id: ThreadId) {
        let Thread { state, core, .. } = self.threads[id.index()];
        self.threads[id.index()].state = State::Exited;
        self.cores[core.index()].residents -= 1;
        match state {
            State::Starting | State::Running => self.vacate(core),
            State::Queued => self.queue.retain(|&queued| queued != id),
            State::Asleep { until: Some(time) } => drop(self.alarms.remove(&(time, id))),
            State::Asleep { until: None } | State::Exited => {}
        }
    }
}
