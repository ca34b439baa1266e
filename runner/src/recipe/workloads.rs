//! Workloads: a command or a bundled program, and what it runs with.

use super::yaml::{Node, Value};
use super::{Bundle, Request, UsageError, expand};
use crate::jobs::{Bundled, Guest, PASSIVE_WAITING};
use dunlin_engine::CpuLevel;
use dunlin_sample::Roi;
use dunlin_sim_core::quantity;
use serde_json::json;
use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

pub const KEYS: [&str; 11] =
    ["name", "command", "dataset", "size", "args", "env", "stdin", "directory", "roi", "cpu", "max_instructions"];
const CPUS: [(&str, CpuLevel); 4] =
    [("x86-64-v3", CpuLevel::V3), ("x86-64-v2", CpuLevel::V2), ("v3", CpuLevel::V3), ("v2", CpuLevel::V2)];
/// Stands for the thread count in arguments and variables.
const THREADS: &str = "{threads}";

#[derive(Clone, Debug)]
pub struct Workload {
    pub name: String,
    command: Vec<OsString>,
    bundled: Option<Bundled>,
    pub environment: BTreeMap<String, String>,
    stdin: Option<PathBuf>,
    pub directory: PathBuf,
    pub roi: Roi,
    pub cpu: CpuLevel,
    pub max_instructions: u64,
}

/// A name without a slash is looked for in `directory`, and then on the PATH.
pub fn find_program(name: &OsStr, directory: &Path) -> PathBuf {
    let paths = std::env::var_os("PATH").filter(|_| !name.as_bytes().contains(&b'/')).unwrap_or_default();
    let mut found = std::env::split_paths(&paths).filter(|folder| folder.is_absolute()).map(|folder| folder.join(name));
    found.find(|path| path.is_file() && !directory.join(name).is_file()).unwrap_or_else(|| name.into())
}

fn real_directory(path: &Path) -> Result<PathBuf, UsageError> {
    let real = Path::new(".").join(path).canonicalize();
    real.map_err(|error| {
        UsageError::new(format!("cannot use the directory {}: {}", path.display(), crate::store::explain(&error)))
    })
}

fn with_threads(word: &OsStr, threads: u32) -> OsString {
    word.to_str().map_or_else(|| word.into(), |text| text.replace(THREADS, &threads.to_string()).into())
}

/// A command written as one string. No shell runs, so nothing in it may need one.
fn split_command(node: &Node, directory: &Path) -> Result<Vec<OsString>, UsageError> {
    let whole = expand(node, "`command`")?;
    if directory.join(&whole).exists() {
        return Ok(vec![whole.into()]);
    }
    if whole.contains(['"', '\'', '<', '>', '|', ';', '&', '*', '\\', '`']) {
        return Err(node
            .error("no shell runs a `command`, so its quotes, wildcards and redirections would be plain text")
            .help(
                "write it as a list of words, as in [./program, \"an argument\"], and name its input with `stdin:`",
            ));
    }
    let words = node.text("`command`")?.split_whitespace();
    words
        .map(|word| {
            Ok(expand(&Node { value: Value::Text(word.into()), place: node.place.clone() }, "`command`")?.into())
        })
        .collect()
}

impl Workload {
    fn new(directory: PathBuf) -> Self {
        Self {
            name: String::new(),
            command: Vec::new(),
            bundled: None,
            environment: BTreeMap::new(),
            stdin: None,
            directory,
            roi: Roi::Auto,
            cpu: CpuLevel::V3,
            max_instructions: u64::MAX,
        }
    }

    pub fn from_command(request: &Request) -> Result<Self, UsageError> {
        let mut workload = Self { command: request.command.clone(), ..Self::new(real_directory(Path::new(""))?) };
        // A file that is redirected into dunlin is meant for the program.
        workload.stdin = std::fs::read_link("/proc/self/fd/0").ok().filter(|path| path.is_file());
        workload.finish(request)?;
        Ok(workload)
    }

    /// An item of a recipe's `workloads`. A bare word is a bundled program or a command.
    pub(super) fn from_item(
        item: &Node,
        directory: &Path,
        request: &Request,
        bundle: &Bundle,
    ) -> Result<Self, UsageError> {
        let mut workload = Self::new(real_directory(directory)?);
        match &item.value {
            Value::Text(name) if bundle.datasets().any(|(dataset, _)| dataset.eq_ignore_ascii_case(name.trim())) => {
                workload.bundle(item, bundle)?
            }
            Value::Text(_) | Value::List(_) => workload.read_command(item)?,
            _ => workload.read_map(item, bundle)?,
        }
        workload.finish(request).map_err(|error| error.at(item.place.as_ref()))?;
        Ok(workload)
    }

    pub(super) fn from_dataset(name: &str, request: &Request, bundle: &Bundle) -> Result<Self, UsageError> {
        let mut workload = Self::new(PathBuf::new());
        workload.bundle(&Node::from_text(name), bundle)?;
        workload.finish(request).map(|()| workload)
    }

    fn read_map(&mut self, item: &Node, bundle: &Bundle) -> Result<(), UsageError> {
        let (entries, recipe_directory) = (item.entries("a workload")?, self.directory.clone());
        if let Some(entry) = entries.iter().find(|entry| !KEYS.contains(&&entry.name()[..])) {
            return Err(entry.unknown("workload key", KEYS));
        }
        let field = |name: &str| entries.iter().find(|entry| entry.name() == name).map(|entry| &entry.node);
        if let Some(node) = field("directory") {
            self.directory = real_directory(&recipe_directory.join(expand(node, "`directory`")?))
                .map_err(|error| error.at(node.place.as_ref()))?;
        }
        match (field("command"), field("dataset")) {
            (Some(command), None) => self.read_command(command)?,
            (None, Some(dataset)) => self.bundle(dataset, bundle)?,
            _ => return Err(item.error("a workload needs either `command` or `dataset`")),
        }
        for word in ["size", "args"].into_iter().filter_map(field).flat_map(Node::items) {
            self.command.push(expand(word, "an argument")?.into());
        }
        for variable in field("env").map_or(Ok(&[][..]), |node| node.entries("`env`"))? {
            let value = if let Value::Empty = variable.node.value {
                String::new()
            } else {
                expand(&variable.node, "a variable")?
            };
            self.environment.insert(variable.key.clone(), value);
        }
        self.stdin =
            field("stdin").map(|node| expand(node, "`stdin`").map(|path| recipe_directory.join(path))).transpose()?;
        self.name = field("name").map_or(Ok(&self.name[..]), |node| node.text("`name`"))?.to_owned();
        ["roi", "cpu", "max_instructions"]
            .into_iter()
            .try_for_each(|key| field(key).map_or(Ok(()), |node| self.set(key, node)))
    }

    fn set(&mut self, key: &str, node: &Node) -> Result<(), UsageError> {
        match key {
            "roi" => self.roi = node.read(key, |text| quantity::choice(text, &Roi::NAMES))?,
            "cpu" => self.cpu = node.read(key, |text| quantity::choice(text, &CPUS))?,
            _ => self.max_instructions = node.read(key, quantity::count)?,
        }
        Ok(())
    }

    fn read_command(&mut self, node: &Node) -> Result<(), UsageError> {
        self.command = match &node.value {
            Value::Text(_) => split_command(node, &self.directory)?,
            _ => node
                .items()
                .iter()
                .map(|word| Ok(expand(word, "each word of `command`")?.into()))
                .collect::<Result<_, UsageError>>()?,
        };
        Ok(())
    }

    fn bundle(&mut self, node: &Node, bundle: &Bundle) -> Result<(), UsageError> {
        let wanted = node.text("`dataset`")?.trim();
        let Some((name, source)) = bundle.datasets().find(|(name, _)| name.eq_ignore_ascii_case(wanted)) else {
            return Err(
                UsageError::unknown("dataset", wanted, bundle.datasets().map(|(name, _)| name)).at(node.place.as_ref())
            );
        };
        let compiler =
            std::env::var("CC").ok().filter(|compiler| !compiler.trim().is_empty()).unwrap_or_else(|| "cc".into());
        self.bundled = Some(Bundled { name: name.into(), source: source.into(), compiler });
        (self.command, self.directory) = (vec![format!("./{name}").into()], Bundled::DIRECTORY.into());
        Ok(())
    }

    /// Applies the command line, which overrides the recipe.
    fn finish(&mut self, request: &Request) -> Result<(), UsageError> {
        let Some(program) = self.command.first().filter(|program| !program.is_empty()) else {
            return Err(UsageError::new("the command is empty"));
        };
        if self.name.is_empty() {
            self.name = Path::new(program).file_name().unwrap_or(program).to_string_lossy().into();
        }
        for (key, value) in
            [("roi", &request.roi), ("cpu", &request.cpu), ("max_instructions", &request.max_instructions)]
        {
            value.iter().try_for_each(|value| self.set(key, &Node::from_text(value)))?;
        }
        self.stdin = request.stdin.as_ref().and_then(|path| std::path::absolute(path).ok()).or(self.stdin.take());
        for assignment in &request.environment {
            let (name, value) = assignment
                .split_once('=')
                .ok_or_else(|| UsageError::new(format!("--env takes NAME=VALUE, not `{assignment}`")))?;
            self.environment.insert(name.into(), value.into());
        }
        let texts = self
            .command
            .iter()
            .cloned()
            .map(OsString::into_vec)
            .chain(self.environment.iter().map(|(name, value)| format!("{name}{value}").into()));
        if texts.flatten().any(|byte| byte == 0)
            || self.environment.keys().any(|name| name.is_empty() || name.contains('='))
        {
            return Err(UsageError::new(
                "an argument or a variable holds a NUL, or a variable's name is empty or holds `=`",
            ));
        }
        Ok(())
    }

    pub fn label(&self, threads: u32) -> String {
        format!("{}, {threads} thread{}", self.name, if threads == 1 { "" } else { "s" })
    }

    /// The host's environment stays out, since even its length would change the guest's run.
    pub fn guest(&self, threads: u32) -> Guest {
        let mut environment = BTreeMap::from([
            ("PATH".into(), "/usr/local/bin:/usr/bin:/bin".into()),
            ("OMP_NUM_THREADS".into(), threads.to_string()),
        ]);
        if PASSIVE_WAITING.iter().all(|(name, _)| !self.environment.contains_key(*name)) {
            environment.extend(PASSIVE_WAITING.map(|(name, value)| (name.into(), value.into())));
        }
        if let (Ok(libraries), None) = (std::env::var("LD_LIBRARY_PATH"), &self.bundled) {
            environment.insert("LD_LIBRARY_PATH".into(), libraries);
        }
        environment.extend(
            self.environment.iter().map(|(name, value)| (name.clone(), value.replace(THREADS, &threads.to_string()))),
        );
        let arguments: Vec<OsString> = self.command.iter().map(|word| with_threads(word, threads)).collect();
        Guest {
            program: find_program(&arguments[0], &self.directory).into(),
            arguments,
            environment,
            directory: self.directory.clone().into(),
            stdin: self.stdin.clone().map(Into::into),
            cores: threads,
            cpu: self.cpu,
            bundled: self.bundled.clone(),
        }
    }

    pub fn resolved(&self) -> serde_json::Value {
        let words: Vec<_> = self.command.iter().map(|word| word.to_string_lossy()).collect();
        let mut resolved = match &self.bundled {
            Some(bundled) => json!({"name": self.name, "dataset": bundled.name, "args": words[1..]}),
            None => json!({"name": self.name, "command": words, "directory": self.directory.to_string_lossy()}),
        };
        (resolved["env"], resolved["roi"], resolved["cpu"]) =
            (json!(self.environment), json!(self.roi), json!(self.cpu));
        if let Some(stdin) = &self.stdin {
            resolved["stdin"] = json!(stdin.to_string_lossy());
        }
        resolved
    }
}
