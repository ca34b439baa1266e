//! Notices what a study's guest needs of the host beyond a file's bytes: the time stamps that it reads, and
//! the libraries that it looks for.

use super::descriptors::Object;
use super::{Halt, Kernel};
use crate::errno::ENOENT;
use crate::fs::{
    FileTree, LINKER_CACHE, Metadata, Overlay, Storage, components, host_path, is_library_name, join, split,
};
use crate::registers::RSP;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

fn is_linker(module: &str) -> bool {
    module.starts_with("ld-")
}

impl Kernel {
    pub(super) fn overlay(&mut self) -> Option<&mut Overlay> {
        if let Storage::Overlay(overlay) = &mut self.storage { Some(overlay) } else { None }
    }

    /// The module that called the C library's wrapper for the current system call, which has no frame of its own.
    pub(super) fn wrapper_caller(&self) -> Arc<str> {
        let caller = self.memory.read_u64(self.thread().registers.general[RSP]);
        self.modules.site(caller.unwrap_or(0)).module
    }

    /// Makes a stored profile depend on the time of a file whose status the guest has asked for.
    /// The linker and stdio ask about each file that they have opened, and never look at its time.
    pub(super) fn note_time_read(&mut self, metadata: &Metadata, by_descriptor: bool) {
        let module = self.modules.site(self.thread().registers.rip).module;
        let is_stdio = by_descriptor && module.starts_with("libc.so") && self.wrapper_caller() == module;
        let is_linking = is_linker(&module) && !module.starts_with("ld-musl");
        if let Some(overlay) = self.overlay().filter(|_| !is_stdio && !is_linking) {
            overlay.note_time_read(metadata);
        }
    }

    /// Looks at a path that the guest is about to open. Returns a file if it is to get that one instead.
    pub(super) fn watch_library_search(&mut self, path: &[u8]) -> Result<Option<Object>, Halt> {
        let rip = self.thread().registers.rip;
        let linker = self.modules.containing(rip).map(|module| module.path.clone());
        let linker = linker.filter(|path| is_linker(&String::from_utf8_lossy(split(path).1)));
        let Some(overlay) = self.overlay() else { return Ok(None) };
        let Some(search) = &overlay.inputs.manifest.libraries else { return Ok(None) };
        if linker.is_some() && path == LINKER_CACHE {
            let cache = search.cache_file().ok_or(ENOENT)?;
            let id = overlay.open_unnamed(None)?;
            overlay.file(id)?.write_all_at(&cache, 0)?;
            return Ok(Some(Object::File(id)));
        }
        let name = components(path).next_back().unwrap_or_default();
        // A static program has no linker of its own to tell by.
        let is_library = linker.is_some() || is_library_name(name);
        let mut lacks = is_library && overlay.inputs.search_folders(name);
        if let Some(linker) = linker.filter(|_| path.starts_with(b"/") && !lacks)
            && let Ok(folder) = self.resolve(super::paths::CURRENT_DIRECTORY, split(path).0, true)
            && folder == split(&linker).0
        {
            lacks = self.overlay().is_some_and(|overlay| overlay.inputs.search_cache(&join(&folder, name)));
        }
        self.must_start_again |= lacks;
        if lacks {
            let name = host_path(name).display();
            return Err(Halt::Fatal(format!(
                "the program looks for the library {name}, which it did not when it was profiled"
            )));
        }
        Ok(None)
    }
}
