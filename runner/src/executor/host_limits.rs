//! Names the host's limit that a worker ran into. A worker inherits the limits of its study.

use rustix::process::{Resource, Signal, getrlimit};

/// Each limit on memory, with the option of `ulimit` that sets it.
const MEMORY_LIMITS: [(Resource, &str); 2] = [(Resource::As, "-v"), (Resource::Data, "-d")];

fn shown(bytes: u64) -> String {
    match bytes {
        0..1_048_576 => format!("{} KiB", bytes.div_ceil(1 << 10)),
        _ => format!("{} MiB", bytes >> 20),
    }
}

/// As in "`ulimit -v` allows 4096 MiB", if memory is limited.
fn memory_limit() -> Option<String> {
    let limits = MEMORY_LIMITS.iter().filter_map(|&(resource, option)| Some((getrlimit(resource).current?, option)));
    limits.min().map(|(bytes, option)| format!("`ulimit {option}` allows {}", shown(bytes)))
}

/// Why a worker got this signal, if it is one that enforces a limit.
pub fn behind_signal(signal: i32) -> Option<String> {
    if signal == Signal::XFSZ.as_raw() {
        let limit = getrlimit(Resource::Fsize).current.map(|bytes| format!(" of {}", shown(bytes)));
        Some(format!(
            "a file grew past the host's limit{} on a file's size; raise `ulimit -f`",
            limit.unwrap_or_default()
        ))
    } else if signal == Signal::XCPU.as_raw() {
        Some("its worker used up the host's limit on processor time; raise `ulimit -t`".into())
    } else {
        None
    }
}

/// Why a worker may have got SIGKILL, which is also how a hard limit on processor time is enforced.
pub fn behind_kill() -> String {
    match getrlimit(Resource::Cpu).maximum {
        Some(seconds) => format!("perhaps for want of memory, or at the {seconds} s that `ulimit -t` allows"),
        None => "perhaps for want of memory".into(),
    }
}

/// The message for a worker that Rust's runtime ended because an allocation failed.
pub fn behind_abort(complaint: &str) -> Option<String> {
    let (_, rest) = complaint.split_once("memory allocation of ")?;
    let bytes = shown(rest.split_once(" bytes failed")?.0.parse().ok()?);
    let limit = memory_limit().unwrap_or_else(|| "the host has no more to give".into());
    Some(format!(
        "out of memory: dunlin needed {bytes} more, and {limit}; \
         the need grows with the simulated caches, the cores and the program's own memory"
    ))
}

/// Adds the limit on memory, if there is one, to why a program failed. The program sees only that a
/// mapping or a thread is refused, and blames whatever it likes.
pub fn with_memory_note(message: String) -> String {
    match memory_limit() {
        Some(limit) if message.starts_with("the program") => format!(
            "{message}\n  note: {limit} of memory for the program, its threads' stacks and dunlin together; \
             if the program was refused memory or a thread, raise that"
        ),
        _ => message,
    }
}
