//! Descriptors from which a thread reads events: `eventfd` and `signalfd`. `timerfd` is with the timers.

use super::channels::{Channel, wait_for_channel};
use super::signals::{SignalInfo, bit};
use super::{Kernel, Outcome};
use crate::errno::{EINVAL, require};
use libc::{EFD_SEMAPHORE, POLLIN, POLLOUT};

const SIGNAL_RECORD_BYTES: usize = 128;

/// A `struct signalfd_siginfo`, which spreads out what `siginfo_t` keeps in a union.
fn signal_record(info: SignalInfo) -> [u8; SIGNAL_RECORD_BYTES] {
    let mut record = [0; SIGNAL_RECORD_BYTES];
    let mut put = |offset: usize, bytes: &[u8]| record[offset..][..bytes.len()].copy_from_slice(bytes);
    let [origin, value] = info.fields.map(u64::to_le_bytes);
    put(0, &info.signal.to_le_bytes());
    put(8, &info.code.to_le_bytes());
    if info.code == libc::SI_TIMER {
        // The timer's id, and its overruns.
        put(24, &origin[..4]);
        put(32, &origin[4..]);
    } else {
        // The sender's process and user.
        put(12, &origin);
    }
    put(44, &value[..4]);
    put(48, &value);
    record
}

impl Kernel {
    pub(super) fn eventfd(&mut self, count: u64, flags: u64) -> Outcome {
        let flags = flags as i32;
        let counter = Channel::Counter { count: u64::from(count as u32), semaphore: flags & EFD_SEMAPHORE != 0 };
        Ok(self.open_channel(counter, flags & !EFD_SEMAPHORE)?)
    }

    pub(super) fn read_counter(&mut self, id: u32, flags: i32, into: &mut [u8]) -> Outcome {
        let Channel::Counter { count, semaphore } = self.channels.get_mut(id) else { return Err(EINVAL.into()) };
        let into = into.first_chunk_mut().ok_or(EINVAL)?;
        if *count == 0 {
            return wait_for_channel(id, flags);
        }
        let taken = if *semaphore { 1 } else { *count };
        *count -= taken;
        *into = taken.to_le_bytes();
        self.announce(id, POLLOUT);
        Ok(into.len() as u64)
    }

    pub(super) fn write_counter(&mut self, id: u32, flags: i32, data: &[u8]) -> Outcome {
        let Channel::Counter { count, .. } = self.channels.get_mut(id) else { return Err(EINVAL.into()) };
        let added = u64::from_le_bytes(*data.first_chunk().ok_or(EINVAL)?);
        require(added != u64::MAX, EINVAL)?;
        if count.saturating_add(added) == u64::MAX {
            return wait_for_channel(id, flags);
        }
        *count += added;
        self.announce(id, POLLIN);
        Ok(size_of_val(&added) as u64)
    }

    /// Makes a descriptor if `number` is -1, and otherwise changes that one's set.
    pub(super) fn signalfd(&mut self, number: u64, set: u64, size: u64, flags: u64) -> Outcome {
        let set = self.read_signal_set(set, size)?;
        if number as i32 == -1 {
            return Ok(self.open_channel(Channel::Signals(set), flags as i32)?);
        }
        let id = self.channel_of(number)?.ok_or(EINVAL)?;
        let Channel::Signals(old) = self.channels.get_mut(id) else { return Err(EINVAL.into()) };
        *old = set;
        self.announce(id, POLLIN);
        Ok(u64::from(number as u32))
    }

    /// Tells the descriptors that read `signal` that it is pending.
    pub(super) fn announce_signal(&mut self, signal: i32) {
        let reads = |channel: &Channel| matches!(channel, Channel::Signals(set) if set & bit(signal) != 0);
        let readers: Vec<u32> = self.channels.iter().filter(|(_, channel)| reads(channel)).map(|(id, _)| id).collect();
        readers.into_iter().for_each(|id| self.announce(id, POLLIN));
    }

    pub(super) fn read_signals(&mut self, id: u32, set: u64, flags: i32, into: &mut [u8]) -> Outcome {
        let (records, _) = into.as_chunks_mut();
        require(!records.is_empty(), EINVAL)?;
        let mut size = 0;
        for record in records {
            let Some(info) = self.take_signal(set) else { break };
            *record = signal_record(info);
            size += SIGNAL_RECORD_BYTES as u64;
        }
        if size == 0 { wait_for_channel(id, flags) } else { Ok(size) }
    }
}
