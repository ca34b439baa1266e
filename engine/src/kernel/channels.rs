//! Pipes and event counters between the guest's threads.

use super::descriptors::Object;
use super::signals::SignalInfo;
use super::wait::{Reason, Restart, Wait, wait};
use super::{Halt, Kernel, Outcome};
use crate::errno::{EAGAIN, EINVAL, EPIPE, require};
use libc::{O_CLOEXEC, O_NONBLOCK, POLLERR, POLLHUP, POLLIN, POLLOUT};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, VecDeque};
use std::io::Read;

pub const PIPE_CAPACITY: usize = 65_536;

#[derive(Serialize, Deserialize)]
pub enum Channel {
    Pipe { bytes: VecDeque<u8>, has_reader: bool, has_writer: bool },
    Counter { count: u64, semaphore: bool },
}

#[derive(Default, Serialize, Deserialize)]
pub struct Channels {
    open: BTreeMap<u32, Channel>,
    created: u32,
}

impl Channels {
    fn add(&mut self, channel: Channel) -> Object {
        self.created += 1;
        self.open.insert(self.created, channel);
        Object::Channel(self.created)
    }

    pub fn get(&mut self, id: u32) -> &mut Channel {
        self.open.get_mut(&id).expect("a channel outlives its descriptors")
    }
}

impl Channel {
    /// The `poll` events of its writing or reading end.
    pub fn readiness(&self, writing_end: bool) -> i16 {
        let when = |condition: bool, event: i16| if condition { event } else { 0 };
        match *self {
            Self::Pipe { ref bytes, has_reader, .. } if writing_end => {
                when(bytes.len() + libc::PIPE_BUF <= PIPE_CAPACITY, POLLOUT) | when(!has_reader, POLLERR)
            }
            Self::Pipe { ref bytes, has_writer, .. } => when(!bytes.is_empty(), POLLIN) | when(!has_writer, POLLHUP),
            Self::Counter { count, .. } => when(count > 0, POLLIN) | when(count < u64::MAX - 1, POLLOUT),
        }
    }
}

fn wait_for_channel(id: u32, flags: i32) -> Outcome {
    require(flags & O_NONBLOCK == 0, EAGAIN)?;
    wait(Reason::Channels(vec![id]), None, Restart::OnRequest)
}

impl Kernel {
    pub(super) fn pipe(&mut self, result: u64, flags: u64) -> Outcome {
        let flags = flags as i32;
        require(flags & !(O_CLOEXEC | O_NONBLOCK) == 0, EINVAL)?;
        let reader = self.descriptors.free_number(0)?;
        let writer = self.descriptors.free_number(reader + 1)?;
        self.memory.write_words(result, &[writer << 32 | reader])?;
        let pipe = self.channels.add(Channel::Pipe { bytes: VecDeque::new(), has_reader: true, has_writer: true });
        self.descriptors.install(reader, pipe.clone(), b"", flags | libc::O_RDONLY);
        self.descriptors.install(writer, pipe, b"", flags | libc::O_WRONLY);
        Ok(0)
    }

    pub(super) fn eventfd(&mut self, count: u64, flags: u64) -> Outcome {
        let flags = flags as i32;
        require(flags & !(O_CLOEXEC | O_NONBLOCK | libc::EFD_SEMAPHORE) == 0, EINVAL)?;
        let number = self.descriptors.free_number(0)?;
        let counter = Channel::Counter { count: u64::from(count as u32), semaphore: flags & libc::EFD_SEMAPHORE != 0 };
        Ok(self.descriptors.install(
            number,
            self.channels.add(counter),
            b"",
            flags & !libc::EFD_SEMAPHORE | libc::O_RDWR,
        ))
    }

    fn wake_channel(&mut self, id: u32) {
        let waits = |wait: &Wait| matches!(&wait.reason, Reason::Channels(ids) if ids.contains(&id));
        let waiting = self.threads.iter().filter(|(_, thread)| thread.wait.as_ref().is_some_and(waits));
        waiting.map(|(&id, _)| id).collect::<Vec<_>>().into_iter().for_each(|thread| self.wake(thread));
    }

    pub(super) fn close_channel(&mut self, id: u32, writing_end: bool) {
        self.wake_channel(id);
        if let Channel::Pipe { has_reader, has_writer, .. } = self.channels.get(id) {
            *(if writing_end { &mut *has_writer } else { &mut *has_reader }) = false;
            if *has_reader || *has_writer {
                return;
            }
        }
        self.channels.open.remove(&id);
    }

    pub(super) fn read_channel(&mut self, id: u32, flags: i32, into: &mut [u8]) -> Outcome {
        let size = match self.channels.get(id) {
            Channel::Pipe { bytes, has_writer: true, .. } if bytes.is_empty() && !into.is_empty() => {
                return wait_for_channel(id, flags);
            }
            Channel::Pipe { bytes, .. } => {
                let size = into.len().min(bytes.len());
                bytes.read_exact(&mut into[..size])?;
                size
            }
            Channel::Counter { count, semaphore } => {
                let into = into.first_chunk_mut().ok_or(EINVAL)?;
                if *count == 0 {
                    return wait_for_channel(id, flags);
                }
                let taken = if *semaphore { 1 } else { *count };
                *count -= taken;
                *into = taken.to_le_bytes();
                into.len()
            }
        };
        self.wake_channel(id);
        Ok(size as u64)
    }

    pub(super) fn write_channel(&mut self, id: u32, flags: i32, data: &[u8]) -> Outcome {
        let size = match self.channels.get(id) {
            Channel::Pipe { .. } if data.is_empty() => 0,
            Channel::Pipe { has_reader: false, .. } => return Err(self.broken_pipe()),
            Channel::Pipe { bytes, .. } => {
                let room = PIPE_CAPACITY.saturating_sub(bytes.len());
                if room < if data.len() <= libc::PIPE_BUF { data.len() } else { 1 } {
                    return wait_for_channel(id, flags);
                }
                // A blocking write overfills the pipe, rather than wait with part of its data written.
                let size = if flags & O_NONBLOCK == 0 { data.len() } else { data.len().min(room) };
                bytes.extend(&data[..size]);
                size
            }
            Channel::Counter { count, .. } => {
                let added = u64::from_le_bytes(*data.first_chunk().ok_or(EINVAL)?);
                require(added != u64::MAX, EINVAL)?;
                if count.saturating_add(added) == u64::MAX {
                    return wait_for_channel(id, flags);
                }
                *count += added;
                size_of_val(&added)
            }
        };
        self.wake_channel(id);
        Ok(size as u64)
    }

    pub(super) fn broken_pipe(&mut self) -> Halt {
        self.send_signal(SignalInfo::from_self(libc::SIGPIPE, libc::SI_USER), Some(self.current)).ok();
        EPIPE.into()
    }
}
