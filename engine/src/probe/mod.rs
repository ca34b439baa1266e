//! Measures the host with micro-benchmarks, for `dunlin calibrate`.
//!
//! Each figure is the median of many short trials. The best would show a core at a moment when no
//! neighbour shares it, which is not how a program finds it.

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

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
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
