//! Timers: those of `alarm`, `setitimer` and `timer_create`, which send signals, and `timerfd`, which is read.

use super::channels::{Channel, wait_for_channel};
use super::clocks::{Clock, NANOSECONDS, Unit};
use super::signals::{SignalInfo, is_signal};
use super::{Kernel, Outcome};
use crate::errno::{EAGAIN, EINVAL, SysResult, require};
use dunlin_trace::{ThreadId, Time};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

const MAX_TIMERS: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum TimerId {
    Interval(i32),
    Posix(i32),
    /// A `timerfd`, by its channel.
    Channel(u32),
}

#[derive(Clone, Serialize, Deserialize)]
struct Timer {
    clock: Clock,
    /// What the clock will show when the timer next fires.
    expiry: Option<Time>,
    period: Time,
    signal: Option<SignalInfo>,
    thread: Option<ThreadId>,
    /// For a `timerfd`, the expiries that have not been read.
    overruns: u64,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Timers(BTreeMap<TimerId, Timer>);

impl Timers {
    /// `timer_getoverrun` tells of the signal that was delivered last.
    pub fn note_delivery(&mut self, info: SignalInfo) {
        if info.code == libc::SI_TIMER
            && let Some(timer) = self.0.get_mut(&TimerId::Posix(info.fields[0] as i32))
        {
            timer.overruns = info.fields[0] >> 32;
        }
    }

    pub fn program_replaced(&mut self) {
        self.0.retain(|id, _| !matches!(id, TimerId::Posix(_)));
    }

    pub fn has_expired(&self, channel: u32) -> bool {
        self.0[&TimerId::Channel(channel)].overruns > 0
    }

    pub fn close(&mut self, channel: u32) {
        self.0.remove(&TimerId::Channel(channel));
    }
}

impl Timer {
    fn new(clock: Clock, signal: Option<SignalInfo>, thread: Option<ThreadId>) -> Self {
        Self { clock, expiry: None, period: Time(0), signal, thread, overruns: 0 }
    }
}

/// The count of expiries that sent no signal of their own follows the timer's id in `siginfo_t`.
fn add_overruns(signal: &mut SignalInfo, count: u64) {
    if signal.code == libc::SI_TIMER {
        let overruns = (signal.fields[0] >> 32).saturating_add(count).min(i32::MAX as u64);
        signal.fields[0] = overruns << 32 | u64::from(signal.fields[0] as u32);
    }
}

impl Kernel {
    /// When a timer next does something that could wake a thread, if none runs until then.
    pub(super) fn next_timer_event(&mut self) -> Option<Time> {
        let unexpired =
            self.timers.0.iter().filter(|(id, timer)| matches!(id, TimerId::Channel(_)) && timer.overruns == 0);
        let readable = unexpired.filter_map(|(_, timer)| Some(timer.clock.to_simulated(timer.expiry?))).min();
        readable.into_iter().chain(self.next_timer_signal()).min()
    }

    fn next_timer_signal(&mut self) -> Option<Time> {
        let running = self.timers.0.values().filter(|timer| matches!(timer.clock, Clock::Real | Clock::Monotonic));
        let coming: Vec<(Time, SignalInfo, Option<ThreadId>)> =
            running.filter_map(|t| Some((t.clock.to_simulated(t.expiry?), t.signal?, t.thread))).collect();
        let wakes = |&(_, info, to): &(Time, SignalInfo, Option<ThreadId>)| {
            !self.drops(info.signal, to) && self.queued_from_timer(info).is_none()
        };
        coming.into_iter().filter(wakes).map(|(time, ..)| time).min()
    }

    pub(super) fn fire_timers(&mut self) {
        if self.timers.0.is_empty() {
            return;
        }
        let mut timers = std::mem::take(&mut self.timers);
        for (id, timer) in &mut timers.0 {
            let reading = self.read_clock(timer.clock);
            let Some(expiry) = timer.expiry.filter(|&expiry| expiry <= reading) else { continue };
            let missed = (reading - expiry).0.checked_div(timer.period.0);
            timer.expiry = missed.map(|missed| expiry + Time((missed + 1).saturating_mul(timer.period.0)));
            if let TimerId::Channel(channel) = *id {
                if timer.overruns == 0 {
                    self.announce(channel, libc::POLLIN);
                }
                timer.overruns = timer.overruns.saturating_add(missed.unwrap_or(0).saturating_add(1));
            }
            let Some(mut signal) = timer.signal else { continue };
            if let Some(queued) = self.queued_from_timer(signal) {
                add_overruns(queued, missed.unwrap_or(0).saturating_add(1));
            } else {
                add_overruns(&mut signal, missed.unwrap_or(0));
                self.send_signal(signal, timer.thread).ok();
            }
        }
        self.timers = timers;
    }

    fn timer(&mut self, id: TimerId) -> SysResult<&mut Timer> {
        if let TimerId::Interval(which) = id {
            let (clock, signal) = match which {
                libc::ITIMER_REAL => (Clock::Monotonic, libc::SIGALRM),
                libc::ITIMER_VIRTUAL => (Clock::Process, libc::SIGVTALRM),
                libc::ITIMER_PROF => (Clock::Process, libc::SIGPROF),
                _ => return Err(EINVAL),
            };
            self.timers.0.entry(id).or_insert(Timer::new(
                clock,
                Some(SignalInfo::new(signal, libc::SI_KERNEL, [0; 2])),
                None,
            ));
        }
        self.timers.0.get_mut(&id).ok_or(EINVAL)
    }

    /// The timer's period and the time left, and what its clock shows.
    fn setting(&mut self, id: TimerId) -> SysResult<([Time; 2], Time)> {
        let Timer { clock, expiry, period, .. } = *self.timer(id)?;
        let reading = self.read_clock(clock);
        Ok(([period, expiry.map_or(Time(0), |expiry| (expiry - reading).max(Time(1000)))], reading))
    }

    fn arm(&mut self, id: TimerId, [period, value]: [Time; 2], absolute: bool) -> SysResult<[Time; 2]> {
        let (old, reading) = self.setting(id)?;
        let timer = self.timer(id)?;
        timer.period = period;
        timer.expiry = (value != Time(0)).then(|| if absolute { value } else { reading + value });
        Ok(old)
    }

    fn set_timer(&mut self, id: TimerId, unit: Unit, absolute: bool, new: u64, old: u64) -> Outcome {
        let [a, b, c, d] = if new == 0 { [0; 4] } else { self.memory.read_words(new)? };
        let before = self.arm(id, [unit.decode([a, b])?, unit.decode([c, d])?], absolute)?;
        self.memory.offer_words(old, before.map(|time| unit.encode(time)).as_flattened())?;
        Ok(0)
    }

    fn get_timer(&mut self, id: TimerId, unit: Unit, result: u64) -> Outcome {
        let (setting, _) = self.setting(id)?;
        self.memory.write_words(result, setting.map(|time| unit.encode(time)).as_flattened())?;
        Ok(0)
    }

    pub(super) fn alarm(&mut self, seconds: u64) -> Outcome {
        let value = Time(u64::from(seconds as u32) * NANOSECONDS);
        let [_, left] = self.arm(TimerId::Interval(libc::ITIMER_REAL), [Time(0), value], false)?;
        Ok((left.0.saturating_add(NANOSECONDS / 2) / NANOSECONDS).max(u64::from(left.0 > 0)))
    }

    pub(super) fn setitimer(&mut self, which: u64, new: u64, old: u64) -> Outcome {
        self.set_timer(TimerId::Interval(which as i32), Unit::Microsecond, false, new, old)
    }

    pub(super) fn getitimer(&mut self, which: u64, result: u64) -> Outcome {
        self.get_timer(TimerId::Interval(which as i32), Unit::Microsecond, result)
    }

    pub(super) fn timer_create(&mut self, clock: u64, event: u64, result: u64) -> Outcome {
        let clock = self.clock(clock)?;
        require(self.timers.0.len() < MAX_TIMERS, EAGAIN)?;
        let id = (0..).find(|&id| !self.timers.0.contains_key(&TimerId::Posix(id))).expect("the table is bounded");
        let default = [id as u64, libc::SIGALRM as u64, 0];
        let [value, signal_and_kind, tid] = if event == 0 { default } else { self.memory.read_words(event)? };
        let (signal, kind) = (signal_and_kind as i32, (signal_and_kind >> 32) as i32);
        let thread = match kind {
            libc::SIGEV_THREAD_ID => Some(self.find_thread(tid).map_err(|_| EINVAL)?),
            libc::SIGEV_SIGNAL | libc::SIGEV_NONE | libc::SIGEV_THREAD => None,
            _ => return Err(EINVAL.into()),
        };
        require(kind == libc::SIGEV_NONE || is_signal(signal), EINVAL)?;
        let signal = (kind != libc::SIGEV_NONE).then(|| SignalInfo::new(signal, libc::SI_TIMER, [id as u64, value]));
        self.memory.write_u32(result, id as u32)?;
        self.timers.0.insert(TimerId::Posix(id), Timer::new(clock, signal, thread));
        Ok(0)
    }

    pub(super) fn timer_settime(&mut self, id: u64, flags: u64, new: u64, old: u64) -> Outcome {
        require(new != 0, EINVAL)?;
        self.set_timer(TimerId::Posix(id as i32), Unit::Nanosecond, flags as i32 & libc::TIMER_ABSTIME != 0, new, old)
    }

    pub(super) fn timer_gettime(&mut self, id: u64, result: u64) -> Outcome {
        self.get_timer(TimerId::Posix(id as i32), Unit::Nanosecond, result)
    }

    pub(super) fn timer_getoverrun(&mut self, id: u64) -> Outcome {
        Ok(self.timer(TimerId::Posix(id as i32))?.overruns)
    }

    pub(super) fn timerfd_create(&mut self, clock: u64, flags: u64) -> Outcome {
        require(matches!(clock as i32, libc::CLOCK_REALTIME | libc::CLOCK_MONOTONIC | libc::CLOCK_BOOTTIME), EINVAL)?;
        let timer = Timer::new(self.clock(clock)?, None, None);
        let number = self.open_channel(Channel::Timer, flags as i32)?;
        self.timers.0.insert(self.timer_of(number)?, timer);
        Ok(number)
    }

    fn timer_of(&self, number: u64) -> SysResult<TimerId> {
        let channel = self.channel_of(number)?.filter(|&id| matches!(self.channels.get(id), Channel::Timer));
        channel.map(TimerId::Channel).ok_or(EINVAL)
    }

    pub(super) fn timerfd_settime(&mut self, number: u64, flags: u64, new: u64, old: u64) -> Outcome {
        // Nothing sets a guest's clock, so there is nothing to cancel on.
        require(flags as i32 & !(libc::TFD_TIMER_ABSTIME | libc::TFD_TIMER_CANCEL_ON_SET) == 0, EINVAL)?;
        require(new != 0, crate::errno::EFAULT)?;
        let id = self.timer_of(number)?;
        self.set_timer(id, Unit::Nanosecond, flags as i32 & libc::TFD_TIMER_ABSTIME != 0, new, old)?;
        self.timer(id)?.overruns = 0;
        Ok(0)
    }

    pub(super) fn timerfd_gettime(&mut self, number: u64, result: u64) -> Outcome {
        self.get_timer(self.timer_of(number)?, Unit::Nanosecond, result)
    }

    pub(super) fn read_timer(&mut self, channel: u32, flags: i32, into: &mut [u8]) -> Outcome {
        let into = into.first_chunk_mut().ok_or(EINVAL)?;
        match std::mem::take(&mut self.timer(TimerId::Channel(channel))?.overruns) {
            0 => return wait_for_channel(channel, flags),
            expiries => *into = expiries.to_le_bytes(),
        }
        Ok(into.len() as u64)
    }

    pub(super) fn timer_delete(&mut self, id: u64) -> Outcome {
        self.timers.0.remove(&TimerId::Posix(id as i32)).ok_or(EINVAL)?;
        Ok(0)
    }
}
