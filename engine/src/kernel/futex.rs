//! Futexes: plain, priority-inheriting and robust.

use super::clocks::Clock;
use super::wait::{Reason, Restart, Wait, wait};
use super::{Kernel, Outcome};
use crate::errno::{EAGAIN, EDEADLK, EINVAL, ENOSYS, EPERM, ETIMEDOUT, SysResult, require};
use dunlin_trace::{ThreadId, Time};
use libc::{
    FUTEX_CLOCK_REALTIME, FUTEX_CMP_REQUEUE, FUTEX_LOCK_PI, FUTEX_LOCK_PI2, FUTEX_PRIVATE_FLAG, FUTEX_REQUEUE,
    FUTEX_TRYLOCK_PI, FUTEX_UNLOCK_PI, FUTEX_WAIT, FUTEX_WAIT_BITSET, FUTEX_WAKE, FUTEX_WAKE_BITSET, FUTEX_WAKE_OP,
};

const WAITERS: u32 = 1 << 31;
const OWNER_DIED: u32 = 1 << 30;
const OWNER: u32 = OWNER_DIED - 1;
const ANY: u32 = u32::MAX;
const ROBUST_HEAD_BYTES: u64 = 24;
/// Linux's bound on a robust list, which may be circular.
const MAX_ROBUST_ENTRIES: usize = 2048;

impl Kernel {
    pub(super) fn futex(&mut self, [address, operation, value, timeout, other, value3]: [u64; 6]) -> Outcome {
        let (value, value3, second_count) = (value as u32, value3 as u32, timeout as u32);
        let command = operation as i32 & !(FUTEX_PRIVATE_FLAG | FUTEX_CLOCK_REALTIME);
        let real_time = operation as i32 & FUTEX_CLOCK_REALTIME != 0;
        require(!real_time || matches!(command, FUTEX_WAIT_BITSET | FUTEX_LOCK_PI2), ENOSYS)?;
        require(address.is_multiple_of(4), EINVAL)?;
        let clock = if real_time || command == FUTEX_LOCK_PI { Clock::Real } else { Clock::Monotonic };
        let absolute =
            |kernel: &Self| SysResult::Ok(kernel.read_timeout(timeout)?.map(|time| clock.to_simulated(time)));
        match command {
            FUTEX_WAIT => self.wait_futex(address, value, ANY, self.deadline_after(self.read_timeout(timeout)?)),
            FUTEX_WAIT_BITSET | FUTEX_WAKE_BITSET if value3 == 0 => Err(EINVAL.into()),
            FUTEX_WAIT_BITSET => self.wait_futex(address, value, value3, absolute(self)?),
            // Linux wakes one thread even if asked for none.
            FUTEX_WAKE => Ok(self.wake_futex(address, value.max(1), ANY)),
            FUTEX_WAKE_BITSET => Ok(self.wake_futex(address, value.max(1), value3)),
            FUTEX_REQUEUE | FUTEX_CMP_REQUEUE => {
                require((value | second_count) as i32 >= 0 && other.is_multiple_of(4), EINVAL)?;
                require(command == FUTEX_REQUEUE || self.memory.read_u32(address)? == value3, EAGAIN)?;
                Ok(self.wake_futex(address, value, ANY) + self.requeue(address, other, second_count))
            }
            FUTEX_WAKE_OP => {
                let wakes_other = self.apply_wake_operation(other, value3)?;
                let woken = self.wake_futex(address, value.max(1), ANY);
                Ok(woken + if wakes_other { self.wake_futex(other, second_count.max(1), ANY) } else { 0 })
            }
            FUTEX_LOCK_PI | FUTEX_LOCK_PI2 => {
                let deadline = absolute(self)?;
                if self.try_lock(address)? {
                    Ok(0)
                } else {
                    self.join_futex_queue(address, ANY, deadline, Restart::Always)
                }
            }
            FUTEX_TRYLOCK_PI => Ok(require(self.try_lock(address)?, EAGAIN).map(|()| 0)?),
            FUTEX_UNLOCK_PI => {
                require(u64::from(self.memory.read_u32(address)? & OWNER) == self.thread().tid, EPERM)?;
                Ok(self.hand_over(address, 0).map(|()| 0)?)
            }
            _ => {
                self.note(format!("futex operation {command} is not supported and failed with ENOSYS"));
                Err(ENOSYS.into())
            }
        }
    }

    fn wait_futex(&mut self, address: u64, expected: u32, bits: u32, deadline: Option<Time>) -> Outcome {
        require(self.memory.read_u32(address)? == expected, EAGAIN)?;
        self.join_futex_queue(
            address,
            bits,
            deadline,
            if deadline.is_none() { Restart::OnRequest } else { Restart::Never },
        )
    }

    fn join_futex_queue(&mut self, address: u64, bits: u32, deadline: Option<Time>, restart: Restart) -> Outcome {
        require(!self.has_passed(deadline), ETIMEDOUT)?;
        self.futexes.entry(address).or_default().push_back(self.current);
        wait(Reason::Futex { address, bits }, deadline, restart)
    }

    pub(super) fn leave_futex_queue(&mut self, address: u64, id: ThreadId) {
        let Some(queue) = self.futexes.get_mut(&address) else { return };
        if let Some(position) = queue.iter().position(|&waiter| waiter == id) {
            queue.remove(position);
        }
        if queue.is_empty() {
            self.futexes.remove(&address);
        }
    }

    fn wait_of(&mut self, id: ThreadId) -> &mut Wait {
        self.threads.get_mut(&id).and_then(|thread| thread.wait.as_mut()).expect("a queued thread waits")
    }

    fn waiters(&self, address: u64, count: u32, wanted: u32) -> Vec<ThreadId> {
        let matches = |id: &ThreadId| matches!(self.threads[id].wait, Some(Wait { reason: Reason::Futex { bits, .. }, .. }) if bits & wanted != 0);
        self.futexes.get(&address).into_iter().flatten().copied().filter(matches).take(count as usize).collect()
    }

    pub(super) fn wake_futex(&mut self, address: u64, count: u32, bits: u32) -> u64 {
        let woken = self.waiters(address, count, bits);
        for &id in &woken {
            self.leave_futex_queue(address, id);
            self.wait_of(id).granted = true;
            self.wake(id);
        }
        woken.len() as u64
    }

    fn requeue(&mut self, from: u64, to: u64, count: u32) -> u64 {
        let moved = self.waiters(from, count, ANY);
        for &id in &moved {
            self.leave_futex_queue(from, id);
            self.futexes.entry(to).or_default().push_back(id);
            if let Reason::Futex { address, .. } = &mut self.wait_of(id).reason {
                *address = to;
            }
        }
        moved.len() as u64
    }

    /// Changes the second futex of `FUTEX_WAKE_OP`, and says whether its waiters are to be woken.
    fn apply_wake_operation(&mut self, address: u64, encoded: u32) -> SysResult<bool> {
        require(address.is_multiple_of(4), EINVAL)?;
        let (mut operand, reference) = ((encoded << 8) as i32 >> 20, (encoded << 20) as i32 >> 20);
        if encoded >> 31 != 0 {
            operand = 1 << (operand & 31);
        }
        let old = self.memory.read_u32(address)? as i32;
        let results = [operand, old.wrapping_add(operand), old | operand, old & !operand, old ^ operand];
        self.memory.write_u32(address, *results.get(encoded as usize >> 28 & 7).ok_or(ENOSYS)? as u32)?;
        let comparisons = [i32::eq, i32::ne, i32::lt, i32::le, i32::gt, i32::ge];
        Ok(comparisons.get(encoded as usize >> 24 & 15).ok_or(ENOSYS)?(&old, &reference))
    }

    fn try_lock(&mut self, address: u64) -> SysResult<bool> {
        let (word, tid) = (self.memory.read_u32(address)?, self.thread().tid as u32);
        require(word & OWNER != tid, EDEADLK)?;
        let free = word & OWNER == 0;
        self.memory.write_u32(address, if free { word & OWNER_DIED | tid } else { word | WAITERS })?;
        if !free {
            self.find_thread((word & OWNER).into())?;
        }
        Ok(free)
    }

    /// Gives a priority-inheriting lock to its first waiter, if it has one.
    fn hand_over(&mut self, address: u64, flags: u32) -> SysResult<()> {
        let heir = self.waiters(address, 1, ANY).first().map(|id| self.threads[id].tid as u32 | WAITERS);
        self.memory.write_u32(address, heir.unwrap_or(0) | flags)?;
        self.wake_futex(address, 1, ANY);
        Ok(())
    }

    pub(super) fn set_robust_list(&mut self, head: u64, size: u64) -> Outcome {
        require(size == ROBUST_HEAD_BYTES, EINVAL)?;
        self.thread_mut().robust_list = head;
        Ok(0)
    }

    pub(super) fn get_robust_list(&mut self, tid: u64, head: u64, size: u64) -> Outcome {
        self.memory.write_words(head, &[self.threads[&self.find_thread(tid)?].robust_list])?;
        self.memory.write_words(size, &[ROBUST_HEAD_BYTES])?;
        Ok(0)
    }

    /// Tells the waiters of the locks that an exiting thread holds. A damaged list ends the walk.
    pub(super) fn release_robust_futexes(&mut self) {
        let head = self.thread().robust_list;
        let Ok([first, offset, pending]) = self.memory.read_words(head) else { return };
        let list = std::iter::successors(Some(first), |entry| self.memory.read_u64(entry & !1).ok());
        let held = list.take_while(|entry| entry & !1 != head).take(MAX_ROBUST_ENTRIES);
        for entry in held.chain([pending]).collect::<Vec<u64>>() {
            self.release_robust_futex((entry & !1).wrapping_add(offset), entry & 1 != 0).ok();
        }
    }

    fn release_robust_futex(&mut self, address: u64, inherits_priority: bool) -> SysResult<()> {
        let word = self.memory.read_u32(address)?;
        require(u64::from(word & OWNER) == self.thread().tid, EPERM)?;
        if inherits_priority {
            return self.hand_over(address, OWNER_DIED);
        }
        self.memory.write_u32(address, word & WAITERS | OWNER_DIED)?;
        self.wake_futex(address, 1, ANY);
        Ok(())
    }
}
