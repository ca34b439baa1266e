//! The seals of a `memfd`, each of which forbids one kind of change for good.

use super::descriptors::Object;
use super::{Kernel, Outcome};
use crate::errno::{EBUSY, EINVAL, EPERM, SysResult, require};
use crate::fs::FileIdentity;
use crate::memory::Area;
use libc::{F_SEAL_FUTURE_WRITE, F_SEAL_GROW, F_SEAL_SEAL, F_SEAL_SHRINK, F_SEAL_WRITE};

pub const MEMFD_PREFIX: &[u8] = b"/memfd:";
pub const WRITE_SEALS: i32 = F_SEAL_WRITE | F_SEAL_FUTURE_WRITE;

impl Kernel {
    fn memfd_identity(&mut self, number: u64) -> SysResult<FileIdentity> {
        require(self.descriptors.get(number)?.path.starts_with(MEMFD_PREFIX), EINVAL)?;
        Ok(self.descriptor_metadata(number)?.identity())
    }

    pub(super) fn allow_sealing(&mut self, number: u64) -> SysResult<()> {
        let file = self.memfd_identity(number)?;
        self.seals.insert(file, 0);
        Ok(())
    }

    pub(super) fn seals_of(&mut self, number: u64) -> SysResult<i32> {
        let file = self.memfd_identity(number)?;
        Ok(self.seals.get(&file).copied().unwrap_or(F_SEAL_SEAL))
    }

    pub(super) fn add_seals(&mut self, number: u64, added: i32) -> Outcome {
        require(self.descriptors.get(number)?.writable(), EPERM)?;
        require(added & !(F_SEAL_SEAL | F_SEAL_SHRINK | F_SEAL_GROW | WRITE_SEALS) == 0, EINVAL)?;
        let seals = self.seals_of(number)?;
        require(seals & F_SEAL_SEAL == 0, EPERM)?;
        if let (Object::File(id), true) = (&self.descriptors.get(number)?.object, added & F_SEAL_WRITE != 0) {
            let may_write = |area: &Area| !area.read_only && area.backing.is_some_and(|backing| backing.file == *id);
            require(!self.memory.areas().any(|(_, area)| may_write(area)), EBUSY)?;
        }
        let file = self.memfd_identity(number)?;
        self.seals.insert(file, seals | added);
        Ok(0)
    }

    pub(super) fn is_sealed(&mut self, number: u64, against: i32) -> bool {
        self.seals_of(number).is_ok_and(|seals| seals & against != 0)
    }

    /// Checks a change that leaves a file with the size that `resize` makes of its present one.
    pub(super) fn check_size_seals(&mut self, number: u64, resize: impl Fn(u64) -> u64) -> SysResult<()> {
        let Ok(seals) = self.seals_of(number) else { return Ok(()) };
        let size = self.descriptor_metadata(number)?.size;
        require(resize(size) >= size || seals & F_SEAL_SHRINK == 0, EPERM)?;
        require(resize(size) <= size || seals & F_SEAL_GROW == 0, EPERM)
    }
}
