//! Reads a recipe, applies the command line to it, and checks all of it before anything runs.

mod bundle;
mod error;
mod machines;
mod options;
mod text;
mod workloads;
mod yaml;

pub use bundle::Bundle;
pub use error::UsageError;
pub use options::{Method, Options, Warmup};
pub use workloads::{Workload, find_program};

use dunlin_sim_core::{Machine, Settings};
use machines::{DEFAULT_MACHINE, Draft, derived_name, shown};
use serde_json::json;
use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use yaml::{Entry, Node, Value};

pub const DEFAULT_THREADS: u32 = 8;
const MAX_RUNS: usize = 100_000;
const MAX_VARIANTS: usize = 20_000;
const KEYS: [&str; 7] = ["name", "description", "workloads", "threads", "machines", "sweep", "executor"];

/// What the command line says. It overrides the recipe.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Request {
    pub recipe: Option<PathBuf>,
    pub example: Option<String>,
    pub datasets: Vec<String>,
    pub command: Vec<OsString>,
    pub threads: Vec<u32>,
    pub machines: Vec<String>,
    /// Machine keys and method keys, with their values.
    pub settings: Vec<(String, String)>,
    /// Each as `NAME=VALUE`.
    pub environment: Vec<String>,
    pub stdin: Option<PathBuf>,
    pub roi: Option<String>,
    pub cpu: Option<String>,
    pub max_instructions: Option<String>,
    pub executor: Option<String>,
}

/// One machine of a sweep, and how to sample it.
pub(crate) struct Variant {
    pub name: String,
    /// Among the recipe's variants.
    pub position: usize,
    /// The machine's name before the sweep.
    pub base: String,
    pub sweep: Vec<(String, String)>,
    pub machine: Arc<Machine>,
    pub options: Options,
}

/// A study, checked and with every default filled in.
pub struct Recipe {
    pub(crate) name: String,
    pub(crate) workloads: Vec<Workload>,
    pub(crate) threads: Vec<u32>,
    pub(crate) variants: Vec<Variant>,
    /// Each machine before the sweep.
    machines: Vec<(String, Settings)>,
    sweep: Vec<Entry>,
    options: Options,
}

/// A value with each `${VAR}` and a leading `~/` expanded. `$${` stands for `${`.
fn expand(node: &Node, what: &str) -> Result<String, UsageError> {
    let text = node.text(what)?;
    let text = text.strip_prefix("~/").map_or_else(|| text.to_owned(), |rest| format!("${{HOME}}/{rest}"));
    let (mut rest, mut expanded) = (&text[..], String::new());
    while let Some((before, after)) = rest.split_once("${") {
        if let Some(before) = before.strip_suffix('$') {
            expanded.extend([before, "${"]);
            rest = after;
            continue;
        }
        let (name, after) = after.split_once('}').ok_or_else(|| node.error("`${` is never closed"))?;
        let value = std::env::var(name).map_err(|_| {
            node.error(format!("the variable `{name}` is not set"))
                .help(format!("run with {name}=... in the environment"))
        })?;
        expanded.extend([before, &value]);
        rest = after;
    }
    Ok(expanded + rest)
}

/// The recipe's own name, its tree, and the folder that its paths start from.
fn open(request: &Request, bundle: &Bundle) -> Result<(String, Node, PathBuf), UsageError> {
    let sources = [
        request.recipe.is_some(),
        request.example.is_some(),
        !request.datasets.is_empty(),
        !request.command.is_empty(),
    ];
    if sources.into_iter().filter(|&given| given).count() != 1 {
        return Err(UsageError::new(
            "name one thing to study: a recipe, an --example, a --dataset, or a command after `--`",
        )
        .help("try `dunlin run --example quickstart`"));
    }
    Ok(match (&request.recipe, &request.example) {
        (Some(path), _) => {
            let node = yaml::parse(&path.to_string_lossy(), text::read_text(path, "recipe")?)?;
            (
                path.file_stem().unwrap_or_default().to_string_lossy().into(),
                node,
                path.parent().unwrap_or(Path::new("")).into(),
            )
        }
        (_, Some(name)) => {
            (name.clone(), yaml::parse(&format!("example {name}"), bundle.example(name)?.into())?, PathBuf::new())
        }
        _ => (String::new(), Node { value: Value::Empty, place: None }, PathBuf::new()),
    })
}

fn read_threads(node: &Node) -> Result<Vec<u32>, UsageError> {
    let list = |text: &str| text.split(',').map(options::thread_count).collect::<Result<Vec<u32>, String>>();
    Ok(node
        .items()
        .iter()
        .map(|item| item.read("threads", list))
        .collect::<Result<Vec<Vec<u32>>, UsageError>>()?
        .concat())
}

/// Makes names unique: the second `a` becomes `a-2`.
fn distinguish<'a>(names: impl Iterator<Item = &'a mut String>) {
    let (mut taken, mut repeats) = (BTreeSet::new(), std::collections::BTreeMap::<String, u32>::new());
    for name in names {
        let plain = name.clone();
        while !taken.insert(name.clone()) {
            *name = format!("{plain}-{}", repeats.entry(plain.clone()).and_modify(|count| *count += 1).or_insert(2));
        }
    }
}

impl Recipe {
    pub fn new(request: &Request, bundle: &Bundle) -> Result<Self, UsageError> {
        let (name, tree, directory) = open(request, bundle)?;
        let entries = tree.entries("a recipe")?;
        let field = |name: &str| entries.iter().find(|entry| entry.name() == name).map(|entry| &entry.node);
        let mut options = Options::default();
        for entry in entries.iter().filter(|entry| !KEYS.contains(&&entry.name()[..])) {
            let groups = || options::KEYS.iter().map(|(key, ..)| key.split('.').next().unwrap_or(key));
            if !groups().any(|group| group == entry.name()) {
                return Err(entry.unknown("recipe key", KEYS.into_iter().chain(groups()).collect::<BTreeSet<&str>>()));
            }
            entry
                .flattened()
                .iter()
                .filter(|leaf| !matches!(leaf.node.value, Value::Empty))
                .try_for_each(|leaf| options.set(leaf))?;
        }
        let executor = request.executor.as_deref().map(Node::from_text).or_else(|| field("executor").cloned());
        executor.iter().try_for_each(|node| {
            node.read("executor", |text| dunlin_sim_core::quantity::choice(text, &[("local", ())]))
        })?;

        let mut workloads = match field("workloads") {
            _ if !request.command.is_empty() => vec![Workload::from_command(request)?],
            Some(node) => node
                .items()
                .iter()
                .map(|item| Workload::from_item(item, &directory, request, bundle))
                .collect::<Result<_, _>>()?,
            None => request
                .datasets
                .iter()
                .map(|name| Workload::from_dataset(name, request, bundle))
                .collect::<Result<_, _>>()?,
        };
        if workloads.is_empty() {
            return Err(tree
                .error("the recipe names no `workloads`")
                .help("`dunlin init` writes a recipe to start from"));
        }
        distinguish(workloads.iter_mut().map(|workload| &mut workload.name));

        let given = request.threads.iter().map(|count| Node::from_text(&count.to_string())).collect::<Vec<Node>>();
        let mut threads = if given.is_empty() {
            field("threads").map_or(Ok(Vec::new()), read_threads)?
        } else {
            read_threads(&Node { value: Value::List(given), place: None })?
        };
        let mut seen = BTreeSet::new();
        threads.retain(|&count| seen.insert(count));
        threads.extend(threads.is_empty().then_some(DEFAULT_THREADS));

        let name = field("name").map_or(Ok(&name[..]), |node| node.text("`name`"))?;
        let name = if name.is_empty() { workloads[0].name.clone() } else { name.into() };
        let sweep = field("sweep")
            .map_or(Ok(&[][..]), |node| node.entries("`sweep`"))?
            .iter()
            .flat_map(Entry::flattened)
            .collect();
        let mut recipe = Self { name, workloads, threads, variants: Vec::new(), machines: Vec::new(), sweep, options };
        recipe.add_machines(field("machines").map_or(&[], Node::items), &directory, request, bundle)?;
        Ok(recipe)
    }

    fn add_machines(
        &mut self,
        items: &[Node],
        directory: &Path,
        request: &Request,
        bundle: &Bundle,
    ) -> Result<(), UsageError> {
        let overrides: Vec<Entry> =
            request.settings.iter().flat_map(|(key, value)| Entry::new(key, value).flattened()).collect();
        self.sweep.retain(|axis| overrides.iter().all(|fixed| fixed.key != axis.key));
        let named: Vec<Node> = request.machines.iter().map(|name| Node::from_text(name)).collect();
        let (items, directory) = match (&named[..], items) {
            ([], []) => (&[Node::from_text(DEFAULT_MACHINE)][..], directory),
            ([], items) => (items, directory),
            (named, _) => (named, Path::new("")),
        };
        self.check_size(items.len())?;
        let mut drafts =
            items.iter().map(|item| Draft::from_item(item, directory, bundle)).collect::<Result<Vec<Draft>, _>>()?;
        distinguish(drafts.iter_mut().map(|draft| &mut draft.name));
        overrides.iter().filter(|entry| Options::has_key(&entry.key)).try_for_each(|entry| self.options.set(entry))?;
        for mut draft in drafts {
            overrides.iter().try_for_each(|entry| draft.set(entry))?;
            self.add_variants(&mut draft.clone(), &draft.name, &mut Vec::new())?;
            self.machines.push((draft.name, draft.settings));
        }
        Ok(())
    }

    fn check_size(&self, machines: usize) -> Result<(), UsageError> {
        if let Some(axis) = self.sweep.iter().find(|axis| axis.node.items().is_empty()) {
            return Err(
                UsageError::new(format!("the sweep gives `{}` no values", axis.key)).at(axis.key_place.as_ref())
            );
        }
        let variants = self.sweep.iter().fold(machines, |count, axis| count.saturating_mul(axis.node.items().len()));
        if variants > MAX_VARIANTS || variants.saturating_mul(self.workloads.len() * self.threads.len()) > MAX_RUNS {
            let error = UsageError::new(format!(
                "the study is past the limits of {MAX_VARIANTS} machines, sweep included, and {MAX_RUNS} runs"
            ));
            return Err(error
                .at(self.sweep.first().and_then(|axis| axis.key_place.as_ref()))
                .help("split it into several recipes, which can share one --out"));
        }
        Ok(())
    }

    /// Adds every combination of the axes that `chosen` has no value for yet.
    fn add_variants(
        &mut self,
        draft: &mut Draft,
        base: &str,
        chosen: &mut Vec<(String, String)>,
    ) -> Result<(), UsageError> {
        let Some(axis) = self.sweep.get(chosen.len()).cloned() else {
            let mut options = self.options.clone();
            draft.options.iter().try_for_each(|entry| options.set(entry))?;
            draft.name = derived_name(base, chosen);
            let (name, position, machine) = (draft.name.clone(), self.variants.len(), Arc::new(draft.build()?));
            self.variants.push(Variant { name, position, base: base.into(), sweep: chosen.clone(), machine, options });
            return Ok(());
        };
        let options_before = draft.options.len();
        for value in axis.node.items() {
            draft.set(&Entry { key: axis.key.clone(), key_place: axis.key_place.clone(), node: value.clone() })?;
            chosen.push((axis.key.clone(), shown(value)));
            self.add_variants(draft, base, chosen)?;
            chosen.pop();
            draft.options.truncate(options_before);
        }
        Ok(())
    }

    pub(crate) fn resolved(&self) -> serde_json::Value {
        let axis = |axis: &Entry| (axis.key.clone(), axis.node.items().iter().map(shown).collect());
        let mut resolved = json!({
            "name": self.name,
            "workloads": self.workloads.iter().map(Workload::resolved).collect::<Vec<_>>(),
            "threads": self.threads,
            "machines": self.machines.iter().map(|(name, settings)| json!({"name": name, "set": settings})).collect::<Vec<_>>(),
            "sweep": self.sweep.iter().map(axis).collect::<serde_json::Map<_, _>>(),
        });
        if let (Some(resolved), serde_json::Value::Object(options)) = (resolved.as_object_mut(), json!(self.options)) {
            resolved.extend(options);
        }
        resolved
    }
}
