//! Checks how a guest behaved, in its profile and in every simulation.
//!
//! A program that looks at its clock, or has a race, may fail or be refused a call only on some machines.

use dunlin_engine::{Engine, Termination};

/// `accepted` lists the exit statuses of a success, or is empty for 0 alone.
pub fn check_ending(engine: &Engine, accepted: &[u8]) -> Result<(), String> {
    let succeeds = |status: u8| accepted.contains(&status) || accepted.is_empty() && status == 0;
    match (engine.termination(), engine.shell_script()) {
        (Some(Termination::Killed { description, .. }), _) => Err(format!("the program was killed by {description}")),
        (Some(&Termination::Exited(status)), _) if !succeeds(status) => {
            Err(format!("the program exited with status {status}"))
        }
        (Some(_), Some(script)) => Err(format!(
            "{} is a shell script that runs no compiled program; name the program itself, or end the script with `exec PROGRAM`",
            script.display()
        )),
        _ => Ok(()),
    }
}

/// What a simulated guest did that its profile did not.
#[derive(Default)]
pub struct Conduct {
    pub failure: Option<String>,
    pub warnings: Vec<String>,
}

/// How the profiled run behaved.
pub struct Expectation {
    pub exit_status: Vec<u8>,
    pub warnings: Vec<String>,
}

fn without_count(warning: &str) -> &str {
    warning.strip_suffix(" times)").and_then(|rest| rest.rsplit_once(" (")).map_or(warning, |(text, _)| text)
}

impl Expectation {
    pub fn compare(&self, engine: &Engine) -> Conduct {
        let is_new = |text: &&str| self.warnings.iter().all(|known| without_count(known) != *text);
        let warnings = engine.warnings();
        let new = warnings.iter().map(|warning| without_count(warning)).filter(is_new);
        let failure = check_ending(engine, &self.exit_status).err();
        Conduct {
            failure: failure.map(|how| format!("under simulated timing {how}, although its profile ran well")),
            warnings: new.map(|text| format!("under simulated timing only: {text}")).collect(),
        }
    }
}
