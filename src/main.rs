//! The `dunlin` command.

mod arguments;
mod progress;

use arguments::{Arguments, Command, ExecArguments, StudyArguments};
use clap::Parser;
use dunlin_report::text;
use dunlin_runner::results::Failure;
use dunlin_runner::{Bundle, Recipe, Stage, Study, UsageError};
use include_dir::{Dir, include_dir};
use progress::Display;
use std::io::Write;
use std::process::ExitCode;

static RECIPES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/recipes");
static DATASETS: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/datasets");
static BUNDLE: Bundle = Bundle { recipes: &RECIPES, datasets: &DATASETS };

enum Error {
    Usage(UsageError),
    Other(String),
}

impl From<UsageError> for Error {
    fn from(error: UsageError) -> Self {
        Self::Usage(error)
    }
}

impl From<String> for Error {
    fn from(message: String) -> Self {
        Self::Other(message)
    }
}

/// Writes a line to standard error. Unlike `eprintln!`, it does not panic if that is closed.
fn say(line: &str) {
    writeln!(std::io::stderr(), "{}", line.replace(|c: char| c.is_control() && c != '\n' && c != '\t', "\u{FFFD}"))
        .ok();
}

/// Writes to standard output, whose reader may have seen enough.
fn print(text: &str) -> Result<ExitCode, Error> {
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(format!("cannot write the output: {error}").into())
        }
        _ => Ok(ExitCode::SUCCESS),
    }
}

fn conclude(warnings: &[String], failures: &[Failure]) -> ExitCode {
    warnings.iter().for_each(|warning| say(&format!("warning: {warning}")));
    for same in failures.chunk_by(|a, b| (&a.workload, &a.message) == (&b.workload, &b.message)) {
        say(&format!("error: {}: {}", same[0].workload, same[0].message));
    }
    if failures.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Runs a study to its end, or until `stage`.
fn study(arguments: &StudyArguments, stage: Option<Stage>) -> Result<ExitCode, Error> {
    let recipe = Recipe::new(&arguments.request(), &BUNDLE)?;
    let jobs = arguments.jobs.or_else(|| std::thread::available_parallelism().ok()).map_or(1, usize::from);
    let mut study = Study::new(&recipe, &arguments.out, jobs);
    if let Some(stage) = stage {
        let results = study.run_until(stage, &mut Display::new())?;
        print(&if arguments.json { results.to_json() } else { text::overviews(&results) })?;
        return Ok(conclude(
            &text::warnings(results.runs.iter().map(|run| (&run.workload, &run.warnings))),
            &results.failures,
        ));
    }
    let results = study.run(&mut Display::new())?;
    print(&if arguments.json { results.to_json() } else { text::runs(&results) })?;
    if !results.runs.is_empty() {
        say(&format!("results are in {}", arguments.out.display()));
    }
    Ok(conclude(&text::warnings(results.runs.iter().map(|run| (&run.workload, &run.warnings))), &results.failures))
}

fn exec(arguments: &ExecArguments) -> Result<ExitCode, Error> {
    let executed = dunlin_runner::exec(&arguments.request())?;
    executed.warnings.iter().for_each(|warning| say(&format!("warning: {warning}")));
    executed.error.iter().for_each(|error| say(&format!("error: {error}")));
    if arguments.count {
        say(&format!("instructions: {}", executed.instructions));
    }
    Ok(executed.status.into())
}

fn machines(name: Option<&str>) -> Result<ExitCode, Error> {
    match name {
        Some(name) => print(&BUNDLE.print_machine(name)?),
        None => print(
            &BUNDLE
                .list_machines()?
                .iter()
                .map(|(name, description)| format!("{name:<12}{description}\n"))
                .collect::<String>(),
        ),
    }
}

fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Run(arguments) => study(&arguments, None),
        Command::Profile(arguments) => study(&arguments, Some(Stage::Profile)),
        Command::Select(arguments) => study(&arguments, Some(Stage::Select)),
        Command::Checkpoint(arguments) => study(&arguments, Some(Stage::Checkpoint)),
        Command::Exec(arguments) => exec(&arguments),
        Command::Machines { name } => machines(name.as_deref()),
        Command::Worker { store, job } => {
            dunlin_runner::work(&store, &job).map(|()| ExitCode::SUCCESS).map_err(Error::from)
        }
    };
    outcome.unwrap_or_else(|error| {
        let (message, status) = match error {
            Error::Usage(error) => (error.to_string(), 2),
            Error::Other(message) => (message, 1),
        };
        say(&format!("error: {message}"));
        status.into()
    })
}
