//! The `dunlin` command.

mod arguments;
mod other_tools;
mod progress;
mod queue;
mod setup;
mod store;
mod study;

use arguments::{Arguments, Command, ExecArguments, StoreAction};
use clap::Parser;
use dunlin_runner::{Bundle, Stage, UsageError};
use include_dir::{Dir, include_dir};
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

fn print_json(value: &impl serde::Serialize) -> Result<ExitCode, Error> {
    print(&(serde_json::to_string_pretty(value).expect("what is shown is plain data") + "\n"))
}

/// A number and its noun.
fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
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
        Command::Run(arguments) => study::start(&arguments, None),
        Command::Profile(arguments) => study::start(&arguments, Some(Stage::Profile)),
        Command::Select(arguments) => study::start(&arguments, Some(Stage::Select)),
        Command::Checkpoint(arguments) => study::start(&arguments, Some(Stage::Checkpoint)),
        Command::Analyze(arguments) => study::start(&arguments, Some(Stage::Analyze)),
        Command::Export { format } => other_tools::export(&format),
        Command::Cluster(arguments) => other_tools::cluster(&arguments),
        Command::Report { dir } => study::report(&dir),
        Command::Exec(arguments) => exec(&arguments),
        Command::Machines { name } => machines(name.as_deref()),
        Command::Calibrate { out } => setup::calibrate(out.as_deref()),
        Command::Init { list: true, .. } => setup::list_examples(),
        Command::Init { example, out, .. } => setup::init(&example, out),
        Command::Status(folder) => queue::status(&folder),
        Command::Collect { folder, detach } => study::collect(&folder, detach),
        Command::Cancel { dir } => queue::cancel(&dir),
        Command::Store { action, folder } => store::act(action.unwrap_or(StoreAction::Sizes(folder))),
        Command::Schema => print(&BUNDLE.schema()),
        Command::Completions { shell } => setup::completions(shell),
        Command::Man { dir } => setup::man(dir.as_deref()),
        Command::Worker { store } => Ok(dunlin_runner::work(&store)),
        Command::Task { store, array } => {
            dunlin_runner::work_task(&store, &array).map(|()| ExitCode::SUCCESS).map_err(Error::from)
        }
    };
    outcome.unwrap_or_else(|error| {
        let (message, status) = match error {
            Error::Usage(error) => (error.to_string(), 2),
            Error::Other(message) => (dunlin_runner::reword(message), 1),
        };
        say(&format!("error: {message}"));
        status.into()
    })
}
