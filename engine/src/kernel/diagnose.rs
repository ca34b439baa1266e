//! Says in words why a guest stopped, and where.

use super::Kernel;
use super::channels::Channel;
use super::memory::inspect_file;
use super::signals::SignalInfo;
use super::wait::Reason;
use crate::elf::Elf;
use crate::fs::host_path;
use crate::registers::RSP;
use dunlin_trace::{Stop, ThreadId};
use serde::{Deserialize, Serialize};

const SIGNAL_NAMES: &str = "HUP INT QUIT ILL TRAP ABRT BUS FPE KILL USR1 SEGV USR2 PIPE ALRM TERM STKFLT CHLD CONT \
                            STOP TSTP TTIN TTOU URG XCPU XFSZ VTALRM PROF WINCH IO PWR SYS";
const STACK_WORDS_SEARCHED: u64 = 512;
const MAX_THREADS_LISTED: usize = 32;

/// How a program ended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Termination {
    Exited(u8),
    Killed { signal: i32, description: String },
}

pub fn signal_name(signal: i32) -> String {
    let name = usize::try_from(signal - 1).ok().and_then(|index| SIGNAL_NAMES.split_whitespace().nth(index));
    name.map_or_else(|| format!("signal {signal}"), |name| format!("SIG{name}"))
}

impl Kernel {
    /// `symbol (module+offset)`, or as much of that as is known.
    pub fn describe_address(&mut self, address: u64) -> String {
        let Some(module) = self.modules.containing(address).cloned() else { return format!("{address:#x}") };
        let site = self.modules.site(address);
        let symbol = self.open_program(&module.path).ok().and_then(|(_, file)| {
            let find = |bytes: &[u8]| {
                let function = Elf::parse(bytes).ok()?.functions().find(|f| f.addresses.contains(&site.offset))?;
                Some(String::from_utf8_lossy(function.name).into_owned())
            };
            inspect_file(&file, find).ok().flatten()
        });
        symbol.map_or_else(|| site.to_string(), |symbol| format!("{symbol} ({site})"))
    }

    /// Where a thread stands. In a library, it adds the nearest return address into the program.
    pub fn describe_position(&mut self, id: ThreadId) -> String {
        let registers = &self.threads[&id].registers;
        let (rip, stack) = (registers.rip, registers.general[RSP]);
        let in_program =
            |address: u64| self.modules.containing(address).is_some_and(|module| module.path == self.image.path);
        let follows_call = |address: u64| {
            matches!(self.memory.code(address.wrapping_sub(6), 6), [_, 0xE8, _, _, _, _] | [0xFF, 0x15, _, _, _, _])
        };
        let mut words =
            (0..STACK_WORDS_SEARCHED).map_while(|word| self.memory.read_u64(stack.wrapping_add(8 * word)).ok());
        let caller = words.find(|&word| in_program(word) && follows_call(word)).filter(|_| !in_program(rip));
        let position = self.describe_address(rip);
        caller
            .map_or(position.clone(), |caller| format!("{position}, called from {}", self.describe_address(caller - 1)))
    }

    pub(super) fn kill_program(&mut self, info: SignalInfo) -> Stop {
        let faulted = matches!(info.signal, libc::SIGSEGV | libc::SIGBUS) && (1..libc::SI_KERNEL).contains(&info.code);
        let access = if faulted { format!(", accessing address {:#x}", info.fields[0]) } else { String::new() };
        let (signal, position) = (signal_name(info.signal), self.describe_position(self.current));
        let cause = self.explain_stack_overflow(info).map_or(String::new(), |cause| format!("; {cause}"));
        let description = format!("{signal} in thread {} at {position}{access}{cause}", self.current);
        self.termination = Some(Termination::Killed { signal: info.signal, description });
        Stop::ProgramExited
    }

    pub(super) fn describe_deadlock(&mut self) -> String {
        let mut text = String::from("the program is deadlocked:");
        for id in self.threads.keys().copied().take(MAX_THREADS_LISTED).collect::<Vec<ThreadId>>() {
            let awaited = match self.threads[&id].wait.as_ref().map(|wait| &wait.reason) {
                Some(&Reason::Futex { address, .. }) => self.describe_futex(address),
                Some(Reason::Channels(channels)) if !channels.is_empty() => {
                    self.channels.find(channels[0]).map_or("a closed descriptor", Channel::description).into()
                }
                Some(Reason::PipeOpening(opening)) => {
                    format!("the other end of {}", host_path(&opening.path).display())
                }
                _ => "a signal".into(),
            };
            text += &format!("\n  thread {id} waits for {awaited} at {}", self.describe_position(id));
        }
        if self.threads.len() > MAX_THREADS_LISTED {
            text += &format!("\n  and {} more threads wait", self.threads.len() - MAX_THREADS_LISTED);
        }
        text
    }

    fn describe_futex(&self, address: u64) -> String {
        if let Some((id, _)) = self.threads.iter().find(|(_, thread)| thread.clear_on_exit == address) {
            return format!("the end of thread {id}");
        }
        // glibc keeps a mutex's owner two words after its futex.
        let owner = self.memory.read_u32(address.wrapping_add(8)).ok().filter(|&tid| tid != 0);
        match owner.and_then(|tid| self.find_thread(tid.into()).ok()) {
            Some(owner) => format!("the mutex at {address:#x}, which thread {owner} holds,"),
            None => format!("the futex at {address:#x}"),
        }
    }

    pub(super) fn describe_child_process(&mut self) -> String {
        match self.shell_script() {
            Some(script) => format!(
                "the script {} starts a child process, and dunlin runs one process only; \
                 name the compiled program instead, or have the script start nothing but `exec PROGRAM`",
                host_path(script).display()
            ),
            None => format!(
                "the program starts a child process at {}, and dunlin runs one process only; \
                 run that step beforehand, or name the program that does the work",
                self.describe_position(self.current)
            ),
        }
    }
}
