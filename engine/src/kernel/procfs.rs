//! The files under `/proc` from which runtimes learn about themselves and the machine.

use super::clocks::{Clock, NANOSECONDS};
use super::descriptors::Object;
use super::process::{HOST_NAME, KERNEL_RELEASE};
use super::resolve::Synthetic;
use super::sysfs::{core_list, core_mask};
use super::{Kernel, MEMORY_BYTES, PROCESS_ID};
use crate::cpuid::{BRAND, CACHES, CpuLevel, cpuid};
use crate::layout::PAGE;
use crate::memory::Area;

const V2_FLAGS: &str = "fpu tsc cx8 cmov clflush mmx fxsr sse sse2 ht syscall nx rdtscp lm constant_tsc pni ssse3 cx16 sse4_1 sse4_2 popcnt lahf_lm";
const V3_FLAGS: &str = " fma movbe xsave avx f16c abm bmi1 avx2 bmi2";

impl Kernel {
    pub(super) fn proc_entry(&self, path: &[&str]) -> Synthetic {
        let memory_kib = MEMORY_BYTES / 1024;
        match path {
            [] => Synthetic::directory(&format!(
                "{PROCESS_ID} cpuinfo loadavg meminfo mounts self stat sys uptime version"
            )),
            ["self"] => Synthetic::Link(PROCESS_ID.to_string().into()),
            ["thread-self"] => Synthetic::Link(format!("{PROCESS_ID}/task/{}", self.thread().tid).into()),
            [process, rest @ ..] if process.parse() == Ok(PROCESS_ID) => self.process_entry(PROCESS_ID, rest),
            ["cpuinfo"] => Synthetic::Text((0..self.cores).map(|core| self.cpu_info(core)).collect::<String>().into()),
            ["meminfo"] => Synthetic::line(format!(
                "MemTotal: {memory_kib} kB\nMemFree: {memory_kib} kB\nMemAvailable: {memory_kib} kB\n\
                 Buffers: 0 kB\nCached: 0 kB\nSwapTotal: 0 kB\nSwapFree: 0 kB\nHugepagesize: 2048 kB"
            )),
            ["stat"] => {
                let names = std::iter::once("cpu ".into()).chain((0..self.cores).map(|core| format!("cpu{core}")));
                Synthetic::line(
                    names.map(|name: String| name + &" 0".repeat(10) + "\n").collect::<String>() + "btime 0",
                )
            }
            ["mounts"] => Synthetic::Link("self/mounts".into()),
            ["version"] => Synthetic::line(format!("Linux version {KERNEL_RELEASE} ({HOST_NAME}) #1 SMP")),
            ["loadavg"] => Synthetic::line(format!("0.00 0.00 0.00 1/{} {PROCESS_ID}", self.threads.len())),
            ["uptime"] => Synthetic::line(format!("{}.00 0.00", self.read_clock(Clock::Monotonic).0 / NANOSECONDS)),
            ["sys"] => Synthetic::directory("kernel vm"),
            ["sys", "kernel"] => Synthetic::directory("hostname osrelease"),
            ["sys", "kernel", "hostname"] => Synthetic::line(HOST_NAME),
            ["sys", "kernel", "osrelease"] => Synthetic::line(KERNEL_RELEASE),
            ["sys", "vm"] => Synthetic::directory("overcommit_memory"),
            ["sys", "vm", "overcommit_memory"] => Synthetic::line(0),
            _ => Synthetic::Missing,
        }
    }

    fn cpu_info(&self, core: u32) -> String {
        let (signature, cores) = (cpuid(self.cpu, self.cores, core, 1, 0)[0], self.cores);
        let (model, extra) =
            (signature >> 4 & 0xF | signature >> 12 & 0xF0, if self.cpu == CpuLevel::V3 { V3_FLAGS } else { "" });
        format!(
            "processor\t: {core}\nvendor_id\t: GenuineIntel\ncpu family\t: 6\nmodel\t\t: {model}\nmodel name\t: {BRAND}\n\
             cpu MHz\t\t: 2000.000\ncache size\t: {} KB\nphysical id\t: 0\nsiblings\t: {cores}\ncore id\t\t: {core}\n\
             cpu cores\t: {cores}\napicid\t\t: {core}\nflags\t\t: {V2_FLAGS}{extra}\ncache_alignment\t: 64\n\n",
            CACHES[CACHES.len() - 1].kib
        )
    }

    /// Which pages are resident depends on the host, so the writable ones stand in for them.
    fn resident_bytes_of(&self, start: u64, area: &Area) -> u64 {
        if area.protection & libc::PROT_WRITE != 0 && !self.stack().contains(&start) { area.end - start } else { 0 }
    }

    pub(super) fn resident_bytes(&self) -> u64 {
        self.memory.areas().map(|(start, area)| self.resident_bytes_of(start, area)).sum()
    }

    fn process_entry(&self, tid: u64, path: &[&str]) -> Synthetic {
        let terminated = |texts: &[Vec<u8>]| {
            Synthetic::Text(texts.iter().flat_map(|text| text.iter().chain(&[0])).copied().collect())
        };
        let thread = &self.threads[&self.find_thread(tid).unwrap_or(self.current)];
        let name = String::from_utf8_lossy(&thread.name).replace('\0', "");
        let (size, threads) = (self.resident_bytes(), self.threads.len());
        let (pages, kib) = (size / PAGE, size / 1024);
        match path {
            [] => Synthetic::directory(
                "auxv cgroup cmdline comm cwd environ exe fd maps mountinfo mounts smaps stat statm status task",
            ),
            ["auxv"] => {
                Synthetic::Text(self.image.auxiliary_vector.iter().flat_map(|word| word.to_le_bytes()).collect())
            }
            // The root group, which sets no limits.
            ["cgroup"] => Synthetic::line("0::/"),
            ["mounts"] => Synthetic::line("/dev/root / ext4 rw 0 0\nproc /proc proc rw 0 0\nsysfs /sys sysfs rw 0 0"),
            ["mountinfo"] => Synthetic::line(
                "1 1 0:1 / / rw - ext4 /dev/root rw\n2 1 0:2 / /proc rw - proc proc rw\n3 1 0:2 / /sys rw - sysfs sysfs rw",
            ),
            ["smaps"] => Synthetic::Text(
                self.memory.areas().map(|(start, area)| self.map_details(start, area)).collect::<String>().into(),
            ),
            ["cmdline"] => terminated(&self.image.arguments),
            ["environ"] => terminated(&self.image.environment),
            ["comm"] => Synthetic::ThreadName(thread.tid),
            ["cwd"] => Synthetic::Link(self.process.directory.clone()),
            ["exe"] => Synthetic::Link(self.image.path.clone()),
            ["fd"] => Synthetic::Directory(self.descriptors.numbers().map(|number| number.to_string()).collect()),
            ["fd", number] => match number.parse::<u16>().map(|number| (number, self.descriptors.get(number.into()))) {
                Ok((_, Ok(file))) if matches!(file.object, Object::Directory(_) | Object::Path) => {
                    Synthetic::Link(file.path.clone())
                }
                Ok((number, Ok(_))) => Synthetic::Descriptor(number.into()),
                _ => Synthetic::Missing,
            },
            ["maps"] => Synthetic::Text(
                self.memory.areas().map(|(start, area)| self.map_line(start, area)).collect::<String>().into(),
            ),
            ["stat"] => Synthetic::line(format!(
                "{PROCESS_ID} ({name}) R 1 {PROCESS_ID} {PROCESS_ID}{} 20 0 {threads} 0 0 {size} {pages}{}",
                " 0".repeat(11),
                " 0".repeat(28)
            )),
            ["statm"] => Synthetic::line(format!("{pages} {pages} 0 0 0 {pages} 0")),
            ["status"] => Synthetic::line(format!(
                "Name:\t{name}\nState:\tR (running)\nTgid:\t{PROCESS_ID}\nPid:\t{PROCESS_ID}\nPPid:\t1\nTracerPid:\t0\n\
                 VmPeak:\t{kib} kB\nVmSize:\t{kib} kB\nVmHWM:\t{kib} kB\nVmRSS:\t{kib} kB\nThreads:\t{threads}\n\
                 Cpus_allowed:\t{}\nCpus_allowed_list:\t{}\nMems_allowed:\t00000001\nMems_allowed_list:\t0",
                core_mask(self.cores, 0..self.cores),
                core_list(0..self.cores)
            )),
            ["task"] => Synthetic::Directory(self.threads.values().map(|thread| thread.tid.to_string()).collect()),
            ["task", tid, rest @ ..] => match tid.parse() {
                Ok(tid @ 1..) if self.find_thread(tid).is_ok() => self.process_entry(tid, rest),
                _ => Synthetic::Missing,
            },
            _ => Synthetic::Missing,
        }
    }

    fn map_details(&self, start: u64, area: &Area) -> String {
        let (size, resident) = ((area.end - start) / 1024, self.resident_bytes_of(start, area) / 1024);
        format!(
            "{}Size: {size} kB\nKernelPageSize: 4 kB\nMMUPageSize: 4 kB\nRss: {resident} kB\nPss: {resident} kB\n\
             Private_Dirty: {resident} kB\nAnonHugePages: 0 kB\nSwap: 0 kB\n",
            self.map_line(start, area)
        )
    }

    fn map_line(&self, start: u64, area: &Area) -> String {
        let rights = [(libc::PROT_READ, 'r'), (libc::PROT_WRITE, 'w'), (libc::PROT_EXEC, 'x')];
        let rights =
            String::from_iter(rights.map(|(bit, letter)| if area.protection & bit != 0 { letter } else { '-' }));
        let (offset, name) = match self.modules.containing(start) {
            Some(module) => (start.wrapping_sub(module.bias), String::from_utf8_lossy(&module.path)),
            None => (0, if self.stack().contains(&start) { "[stack]" } else { "" }.into()),
        };
        format!(
            "{start:08x}-{:08x} {rights}{} {offset:08x} 00:00 0 {name}\n",
            area.end,
            if area.shared { 's' } else { 'p' }
        )
    }
}
