//! Names the code at a guest address.

use crate::Engine;
use crate::fs::host_path;
use dunlin_trace::{GuestAddr, Site};
use std::path::PathBuf;

impl Engine {
    pub fn site(&self, address: GuestAddr) -> Site {
        self.kernel.modules.site(address.0)
    }

    /// The guest's path of the file that is mapped at an address.
    pub fn module_path(&self, address: GuestAddr) -> Option<PathBuf> {
        self.kernel.modules.containing(address.0).map(|module| host_path(&module.path).into())
    }
}
