//! A job as `squeue` shows it. The states and reasons are those of its manual.

/// Name, the array's id, the task's index, state and reason.
pub const FORMAT: &str = "%j|%F|%K|%T|%r";

const ENDED: [&str; 10] = [
    "COMPLETED",
    "CANCELLED",
    "FAILED",
    "TIMEOUT",
    "PREEMPTED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "BOOT_FAIL",
    "DEADLINE",
    "REVOKED",
];
const HELD: [&str; 3] = ["REQUEUE_HOLD", "RESV_DEL_HOLD", "SPECIAL_EXIT"];
const WAITING: [&str; 3] = ["PENDING", "REQUEUED", "REQUEUE_FED"];
const PAUSED: [&str; 2] = ["SUSPENDED", "STOPPED"];
const USUAL_REASONS: [&str; 6] = ["None", "Priority", "Resources", "Dependency", "BeginTime", "JobArrayTaskLimit"];

/// A job or an array's task.
pub struct Queued {
    pub name: String,
    /// Of the whole array.
    pub id: u64,
    pub task: Option<usize>,
    pub state: String,
    pub reason: String,
}

impl Queued {
    /// Reads a line in [`FORMAT`].
    pub fn parse(line: &str) -> Option<Self> {
        let [name, id, task, state, reason] = line.trim().splitn(5, '|').collect::<Vec<&str>>()[..] else {
            return None;
        };
        let (name, state, reason) = (name.into(), state.into(), reason.into());
        Some(Self { name, id: id.parse().ok()?, task: task.parse().ok(), state, reason })
    }

    fn is_in(&self, states: &[&str]) -> bool {
        states.contains(&&self.state[..])
    }

    pub fn is_alive(&self) -> bool {
        !self.is_in(&ENDED)
    }

    /// Whether it stays where it is until someone releases it.
    pub fn is_held(&self) -> bool {
        // As in `JobHeldAdmin`, `JobHoldMaxRequeue` and `launch failed requeued held`.
        let reason_holds = ["Held", "JobHold", "held"].iter().any(|word| self.reason.contains(word));
        self.is_in(&HELD) || self.is_in(&WAITING) && reason_holds
    }

    pub fn is_running(&self) -> bool {
        ![&ENDED[..], &HELD, &WAITING, &PAUSED].iter().any(|states| self.is_in(states))
    }

    pub fn waits_for_other_jobs(&self) -> bool {
        self.is_in(&WAITING) && self.reason == "Dependency"
    }

    /// Why it does not run, unless it is just waiting its turn.
    pub fn obstacle(&self) -> Option<&str> {
        if !self.is_alive() || self.is_running() {
            None
        } else if !USUAL_REASONS.contains(&&self.reason[..]) {
            Some(&self.reason)
        } else {
            (!self.is_in(&WAITING)).then_some(&self.state)
        }
    }
}
