//! The program and libraries that are mapped, and the hooks in them.

use crate::elf::Elf;
use crate::fs::split;
use crate::hooks::Hook;
use crate::symbols::is_named;
use dunlin_trace::Site;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

#[derive(Clone, Serialize, Deserialize)]
pub struct Module {
    pub path: Vec<u8>,
    name: Arc<str>,
    /// What loading added to the file's own addresses.
    pub bias: u64,
    end: u64,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Modules {
    by_start: BTreeMap<u64, Module>,
    hooks: FxHashMap<u64, Hook>,
    /// The name of the function that is the region of interest.
    #[serde(default)]
    pub roi_function: Option<String>,
}

impl Modules {
    pub fn add(&mut self, path: &[u8], elf: &Elf<'_>, bias: u64) {
        let (start, end) = (elf.span().start.wrapping_add(bias), elf.span().end.wrapping_add(bias));
        let name = String::from_utf8_lossy(split(path).1).into();
        self.by_start.insert(start, Module { path: path.to_vec(), name, bias, end });
        let is_wanted = |symbol: &[u8]| self.roi_function.as_ref().is_some_and(|wanted| is_named(symbol, wanted));
        let hook = |symbol: &[u8]| Hook::named(symbol).or_else(|| is_wanted(symbol).then_some(Hook::Function));
        let hooks = elf.functions().filter_map(|f| Some((f.addresses.start.wrapping_add(bias), hook(f.name)?)));
        self.hooks.extend(hooks);
    }

    pub fn forget(&mut self, unmapped: &Range<u64>) {
        if self.by_start.extract_if(unmapped.clone(), |_, module| module.end <= unmapped.end).count() > 0 {
            self.hooks.retain(|address, _| !unmapped.contains(address));
        }
    }

    #[inline]
    pub fn hook(&self, address: u64) -> Option<Hook> {
        self.hooks.get(&address).copied()
    }

    pub fn containing(&self, address: u64) -> Option<&Module> {
        self.by_start.range(..=address).next_back().map(|(_, module)| module).filter(|module| address < module.end)
    }

    pub fn site(&self, address: u64) -> Site {
        match self.containing(address) {
            Some(module) => Site { module: module.name.clone(), offset: address.wrapping_sub(module.bias) },
            None => Site { module: "[anonymous]".into(), offset: address },
        }
    }
}
