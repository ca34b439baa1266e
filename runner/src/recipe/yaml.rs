//! YAML as a tree in which every key and value knows its place, and every scalar is its own text.

use super::UsageError;
use miette::NamedSource;
use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_saphyr::{Location, Spanned};
use std::ops::Range;
use std::sync::Arc;

const MAX_DEPTH: usize = 16;
/// With aliases expanded.
const MAX_NODES: usize = 250_000;

#[derive(Clone, Debug)]
pub struct Place {
    pub file: Arc<NamedSource<String>>,
    pub bytes: Range<usize>,
}

#[derive(Clone, Debug)]
pub struct Node {
    pub value: Value,
    /// None for what came from the command line.
    pub place: Option<Place>,
}

#[derive(Clone, Debug)]
pub enum Value {
    Empty,
    Text(String),
    List(Vec<Node>),
    Map(Vec<Entry>),
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub key: String,
    pub key_place: Option<Place>,
    pub node: Node,
}

enum Raw {
    Empty,
    Text(String),
    /// A number or a truth value, whose spelling the parser has dropped.
    Interpreted(String),
    List(Vec<Spanned<Raw>>),
    Map(Vec<(Spanned<Raw>, Spanned<Raw>)>),
}

struct RawVisitor;

macro_rules! interpreted {
    ($($method:ident: $type:ty),*) => {
        $(fn $method<E>(self, value: $type) -> Result<Raw, E> {
            Ok(Raw::Interpreted(value.to_string()))
        })*
    };
}

impl<'de> Visitor<'de> for RawVisitor {
    type Value = Raw;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a value, a list or a map")
    }

    interpreted!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_i128: i128, visit_u128: u128, visit_f64: f64);

    fn visit_str<E>(self, text: &str) -> Result<Raw, E> {
        Ok(Raw::Text(text.into()))
    }

    fn visit_unit<E>(self) -> Result<Raw, E> {
        Ok(Raw::Empty)
    }

    fn visit_none<E>(self) -> Result<Raw, E> {
        Ok(Raw::Empty)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Raw, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose()).collect::<Result<_, _>>().map(Raw::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Raw, A::Error> {
        std::iter::from_fn(|| entries.next_entry().transpose()).collect::<Result<_, _>>().map(Raw::Map)
    }
}

impl<'de> Deserialize<'de> for Raw {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(RawVisitor)
    }
}

fn place(file: &Arc<NamedSource<String>>, location: Location) -> Option<Place> {
    let (text, span) = (file.inner(), location.span());
    let by_characters = || text.char_indices().nth(span.offset() as usize).map_or(text.len(), |(start, _)| start);
    let start = span.byte_offset().map_or_else(by_characters, |start| start as usize);
    let bytes = start..start + span.byte_len().unwrap_or(0) as usize;
    text.get(bytes.clone()).map(|_| Place { file: file.clone(), bytes })
}

fn convert(raw: Spanned<Raw>, file: &Arc<NamedSource<String>>) -> Result<Node, UsageError> {
    let place = place(file, raw.defined);
    let value = match raw.value {
        Raw::Empty => Value::Empty,
        Raw::Text(text) if text.contains(char::REPLACEMENT_CHARACTER) => {
            let error = UsageError::new("this value is not UTF-8, and its characters cannot be guessed");
            return Err(error.at(place.as_ref()).help("save the file as UTF-8"));
        }
        Raw::Text(text) => Value::Text(text),
        Raw::Interpreted(meaning) => Value::Text(
            place
                .as_ref()
                .map(|place| file.inner()[place.bytes.clone()].to_owned())
                .filter(|text| !text.is_empty())
                .unwrap_or(meaning),
        ),
        Raw::List(items) => Value::List(items.into_iter().map(|item| convert(item, file)).collect::<Result<_, _>>()?),
        Raw::Map(entries) => {
            let entry = |(key, value): (Spanned<Raw>, Spanned<Raw>)| {
                let key = convert(key, file)?;
                Ok(Entry {
                    key: key.text("a key")?.trim().to_owned(),
                    key_place: key.place,
                    node: convert(value, file)?,
                })
            };
            Value::Map(entries.into_iter().map(entry).collect::<Result<_, UsageError>>()?)
        }
    };
    Ok(Node { value, place })
}

pub fn parse(name: &str, text: String) -> Result<Node, UsageError> {
    let file = Arc::new(NamedSource::new(name, text));
    let budget =
        serde_saphyr::budget! { max_depth: MAX_DEPTH, max_nodes: MAX_NODES, enforce_alias_anchor_ratio: false };
    let mut options = serde_saphyr::options! { with_snippet: false, budget: budget };
    options.alias_limits.max_total_replayed_events = MAX_NODES;
    match serde_saphyr::from_str_with_options(file.inner(), options) {
        Ok(raw) => convert(raw, &file),
        Err(error) => {
            let (reason, place) = (
                error.render_with_formatter(&serde_saphyr::UserMessageFormatter),
                error.location().and_then(|at| place(&file, at)),
            );
            let reason = reason.split(" at line ").next().unwrap_or_default();
            let line = place
                .as_ref()
                .and_then(|place| file.inner().lines().nth(file.inner()[..place.bytes.start].matches('\n').count()));
            let error = UsageError::new(format!("{name} is not valid YAML: {reason}")).at(place.as_ref());
            Err(match line {
                _ if ["budget", "limit", "too large", "too complex"].iter().any(|word| reason.contains(word)) => {
                    UsageError::new(format!(
                        "{name} is past the limits of {MAX_NODES} values, aliases expanded, and {MAX_DEPTH} levels of nesting"
                    ))
                }
                Some(line) if line.starts_with('\t') => error.help("indent with spaces, not tabs"),
                Some(line) if line.contains("${") => {
                    error.help("inside [ ] or { }, put quotes around a value that holds ${VAR}")
                }
                _ => error,
            })
        }
    }
}

/// The value of a key, unless it is absent or left blank.
pub fn field<'a>(entries: &'a [Entry], name: &str) -> Option<&'a Node> {
    let node = &entries.iter().find(|entry| entry.name() == name)?.node;
    (!matches!(node.value, Value::Empty)).then_some(node)
}

impl Node {
    pub fn from_text(text: &str) -> Self {
        Self { value: Value::Text(text.into()), place: None }
    }

    pub fn error(&self, message: impl Into<String>) -> UsageError {
        UsageError::new(message).at(self.place.as_ref())
    }

    /// `what` names the value in an error.
    pub fn text(&self, what: &str) -> Result<&str, UsageError> {
        match &self.value {
            Value::Text(text) => Ok(text),
            Value::Empty => Err(self.error(format!("{what} has no value"))),
            Value::List(_) | Value::Map(_) => Err(self.error(format!("{what} must be a single value"))),
        }
    }

    /// Reads the value of `key` with a function whose error completes "`TEXT` ...".
    pub fn read<T>(&self, key: &str, parse: impl FnOnce(&str) -> Result<T, String>) -> Result<T, UsageError> {
        let text = self.text(&format!("`{key}`"))?;
        parse(text).map_err(|reason| self.error(format!("`{key}` is `{text}`, which {reason}")))
    }

    /// A single value stands for a list of one.
    pub fn items(&self) -> &[Node] {
        match &self.value {
            Value::Empty => &[],
            Value::List(items) => items,
            Value::Text(_) | Value::Map(_) => std::slice::from_ref(self),
        }
    }

    /// The entries of a map whose keys ignore case, so that two may be the same.
    pub fn fields(&self, what: &str) -> Result<&[Entry], UsageError> {
        let (entries, mut names) = (self.entries(what)?, std::collections::BTreeSet::new());
        match entries.iter().find(|entry| !names.insert(entry.name())) {
            Some(entry) => {
                Err(UsageError::new(format!("{what} has `{}` twice", entry.name())).at(entry.key_place.as_ref()))
            }
            None => Ok(entries),
        }
    }

    pub fn entries(&self, what: &str) -> Result<&[Entry], UsageError> {
        match &self.value {
            Value::Empty => Ok(&[]),
            Value::Map(entries) => Ok(entries),
            Value::Text(_) | Value::List(_) => Err(self.error(format!("{what} must be a map of `key: value`"))),
        }
    }
}

impl Entry {
    /// From the command line.
    pub fn new(key: &str, value: &str) -> Self {
        Self { key: key.trim().into(), key_place: None, node: Node::from_text(value) }
    }

    /// The key in the one spelling that the code knows.
    pub fn name(&self) -> String {
        self.key.to_lowercase().replace('-', "_")
    }

    /// The leaves below this entry, each under its dotted name.
    pub fn flattened(&self) -> Vec<Entry> {
        let Value::Map(entries) = &self.node.value else { return vec![Entry { key: self.name(), ..self.clone() }] };
        entries
            .iter()
            .flat_map(Entry::flattened)
            .map(|leaf| Entry { key: format!("{}.{}", self.name(), leaf.key), ..leaf })
            .collect()
    }

    pub fn unknown<'a>(&self, what: &str, known: impl IntoIterator<Item = &'a str>) -> UsageError {
        UsageError::unknown(what, &self.key, known).at(self.key_place.as_ref())
    }
}
