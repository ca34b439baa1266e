//! Measures the host with micro-benchmarks, for `dunlin calibrate`.
//!
//! Noise on a busy host only ever adds time, so each figure is the best of many short trials.

mod kernel;
mod memory;
mod system;
mod units;

pub use memory::MemoryFigures;
pub use system::SystemFigures;
pub use units::{CoreFigures, OpFigures};

use std::io;

/// Times are in the host's cycles.
#[derive(Clone, Debug)]
pub struct HostFigures {
    pub hertz: f64,
    pub core: CoreFigures,
    pub memory: MemoryFigures,
    pub system: SystemFigures,
}

pub fn measure_host() -> io::Result<HostFigures> {
    if let Some(feature) = crate::cpuid::missing_host_feature() {
        return Err(io::Error::other(format!("dunlin needs an x86-64-v3 host, and this processor lacks {feature}")));
    }
    let timer = kernel::Timer::new()?;
    Ok(HostFigures {
        hertz: timer.hertz,
        core: units::measure(&timer)?,
        memory: memory::measure(&timer)?,
        system: system::measure(&timer)?,
    })
}
