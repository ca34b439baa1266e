//! Pipes between the guest's threads, with or without a name.

use super::channels::{Channel, EVERY_EVENT, wait_for_channel, when};
use super::descriptors::{Object, OpenFile};
use super::signals::SignalInfo;
use super::wait::{Reason, Restart, Wait, wait};
use super::{Halt, Kernel, Outcome};
use crate::errno::{EINVAL, ENXIO, EPIPE, SysResult, require};
use crate::fs::FileIdentity;
use crate::registers::RAX;
use dunlin_trace::ThreadId;
use libc::{O_ACCMODE, O_CLOEXEC, O_NONBLOCK, O_RDONLY, O_WRONLY, POLLERR, POLLHUP, POLLIN, POLLOUT};
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;
use std::io::Read;

pub const PIPE_CAPACITY: usize = 65_536;

#[derive(Default, Serialize, Deserialize)]
pub struct Pipe {
    pub bytes: VecDeque<u8>,
    has_reader: bool,
    has_writer: bool,
    /// The file of a named pipe.
    #[serde(default)]
    file: Option<FileIdentity>,
    /// A named pipe has not hung up before its first writer has come.
    #[serde(default)]
    awaits_writer: bool,
}

/// A call to open a named pipe, which waits until the other end is opened too.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PipeOpening {
    pub file: FileIdentity,
    pub path: Vec<u8>,
    pub flags: i32,
}

impl Pipe {
    pub fn events(&self, file: &OpenFile) -> i16 {
        let has_room = self.bytes.len() + libc::PIPE_BUF <= PIPE_CAPACITY;
        let of_writer = when(has_room, POLLOUT) | when(!self.has_reader, POLLERR);
        let of_reader = when(!self.bytes.is_empty(), POLLIN) | when(!self.has_writer && !self.awaits_writer, POLLHUP);
        when(file.writable(), of_writer) | when(file.readable(), of_reader)
    }
}

impl Kernel {
    fn pipe_mut(&mut self, id: u32) -> &mut Pipe {
        let Channel::Pipe(pipe) = self.channels.get_mut(id) else { unreachable!("the caller checked its kind") };
        pipe
    }

    pub(super) fn pipe(&mut self, result: u64, flags: u64) -> Outcome {
        let flags = flags as i32;
        require(flags & !(O_CLOEXEC | O_NONBLOCK) == 0, EINVAL)?;
        let reader = self.descriptors.free_number(0)?;
        let writer = self.descriptors.free_number(reader + 1)?;
        self.memory.write_words(result, &[writer << 32 | reader])?;
        let id = self.channels.add(Channel::Pipe(Pipe::default()));
        self.open_pipe_end(id, b"", flags | O_RDONLY)?;
        self.open_pipe_end(id, b"", flags | O_WRONLY)?;
        Ok(0)
    }

    pub(super) fn open_pipe_end(&mut self, id: u32, path: &[u8], flags: i32) -> SysResult<u64> {
        let number = self.descriptors.free_number(0)?;
        self.descriptors.install(number, Object::Channel(id), path, flags);
        let pipe = self.pipe_mut(id);
        pipe.has_reader |= flags & O_ACCMODE != O_WRONLY;
        pipe.has_writer |= flags & O_ACCMODE != O_RDONLY;
        pipe.awaits_writer &= !pipe.has_writer;
        Ok(number)
    }

    /// Finds out which ends are still open, and drops a pipe that has none.
    pub(super) fn count_pipe_ends(&mut self, id: u32) {
        let ends = || self.descriptors.files().filter(|file| matches!(file.object, Object::Channel(own) if own == id));
        let has_reader = ends().any(OpenFile::readable);
        let has_writer = ends().any(OpenFile::writable);
        let pipe = self.pipe_mut(id);
        (pipe.has_reader, pipe.has_writer) = (has_reader, has_writer);
        if !has_reader && !has_writer {
            self.channels.remove(id);
        }
    }

    /// The thread that comes second opens the pipe for those that were waiting, too.
    pub(super) fn open_named_pipe(&mut self, opening: PipeOpening) -> Outcome {
        let access = opening.flags & O_ACCMODE;
        let open = self.channels.iter().find_map(|(id, channel)| match channel {
            Channel::Pipe(pipe) if pipe.file == Some(opening.file) => Some((id, pipe)),
            _ => None,
        });
        let partner = |wait: &Wait| match &wait.reason {
            Reason::PipeOpening(other) if !wait.granted && other.file == opening.file => {
                Some(other.clone()).filter(|other| other.flags & O_ACCMODE != access)
            }
            _ => None,
        };
        let partners: Vec<(ThreadId, PipeOpening)> =
            self.threads.iter().filter_map(|(&id, thread)| Some((id, partner(thread.wait.as_ref()?)?))).collect();
        let has_other_end = match access {
            O_RDONLY => open.is_some_and(|(_, pipe)| pipe.has_writer),
            O_WRONLY => open.is_some_and(|(_, pipe)| pipe.has_reader),
            _ => true,
        };
        if !has_other_end && partners.is_empty() {
            if opening.flags & O_NONBLOCK == 0 {
                return wait(Reason::PipeOpening(opening), None, Restart::OnRequest);
            }
            require(access == O_RDONLY, ENXIO)?;
        }
        let new = Pipe { file: Some(opening.file), awaits_writer: true, ..Pipe::default() };
        let id = open.map(|(id, _)| id).unwrap_or_else(|| self.channels.add(Channel::Pipe(new)));
        let number = self.open_pipe_end(id, &opening.path, opening.flags)?;
        for (waiter, other) in partners {
            let opened = self.open_pipe_end(id, &other.path, other.flags);
            let thread = self.threads.get_mut(&waiter).expect("was just found");
            thread.registers.general[RAX] = opened.unwrap_or_else(|errno| -i64::from(errno.0) as u64);
            thread.wait.iter_mut().for_each(|wait| wait.granted = true);
            self.wake(waiter);
        }
        self.announce(id, EVERY_EVENT);
        Ok(number)
    }

    pub(super) fn read_pipe(&mut self, id: u32, flags: i32, into: &mut [u8]) -> Outcome {
        let pipe = self.pipe_mut(id);
        if pipe.has_writer && pipe.bytes.is_empty() && !into.is_empty() {
            return wait_for_channel(id, flags);
        }
        let size = into.len().min(pipe.bytes.len());
        pipe.bytes.read_exact(&mut into[..size])?;
        self.announce(id, POLLOUT);
        Ok(size as u64)
    }

    pub(super) fn write_pipe(&mut self, id: u32, flags: i32, data: &[u8]) -> Outcome {
        let pipe = self.pipe_mut(id);
        if !data.is_empty() && !pipe.has_reader {
            return Err(self.broken_pipe());
        }
        let room = PIPE_CAPACITY.saturating_sub(pipe.bytes.len());
        if room < if data.len() <= libc::PIPE_BUF { data.len() } else { 1 } {
            return wait_for_channel(id, flags);
        }
        // A blocking write overfills the pipe, rather than wait with part of its data written.
        let size = if flags & O_NONBLOCK == 0 { data.len() } else { data.len().min(room) };
        pipe.bytes.extend(&data[..size]);
        self.announce(id, when(size > 0, POLLIN));
        Ok(size as u64)
    }

    pub(super) fn broken_pipe(&mut self) -> Halt {
        self.send_signal(SignalInfo::from_self(libc::SIGPIPE, libc::SI_USER), Some(self.current)).ok();
        EPIPE.into()
    }
}
