//! Finds the layout of a Rust type by deserialising it from nothing, and noting what it asks for.
//!
//! One pass sees one variant of each enum, so passes are repeated until all have been seen.
//! `serde-reflection` works in the same way, but knows a type by its bare name, and so cannot tell
//! `Range<u64>` from `Range<f64>`, or the kernel's `Thread` from the scheduler's.

use super::Layout;
use serde::de::{self, DeserializeOwned, DeserializeSeed, IntoDeserializer, Visitor};
use std::any::type_name;
use std::collections::{BTreeMap, BTreeSet};

const MAX_PASSES: usize = 10_000;

#[derive(Debug, thiserror::Error)]
enum Error {
    /// Serde lists a field's aliases among the fields, so the field was given twice.
    #[error("the field `{0}` was given twice")]
    Repeated(&'static str),
    #[error("an alias has been found, so the pass must start again")]
    Restart,
    #[error("{0}")]
    Other(String),
}

impl de::Error for Error {
    fn custom<T: std::fmt::Display>(message: T) -> Self {
        Self::Other(message.to_string())
    }

    fn duplicate_field(field: &'static str) -> Self {
        Self::Repeated(field)
    }
}

#[derive(Default)]
pub struct Tracer {
    pub types: BTreeMap<String, Layout>,
    /// The name in `types` of each visitor's type.
    names: BTreeMap<&'static str, String>,
    /// By enum, how often it has been met.
    visits: BTreeMap<String, usize>,
    /// The enums that have variants yet to be seen.
    incomplete: BTreeSet<String>,
    /// By type and alias, the field that it stands for.
    pub aliases: BTreeMap<(String, String), String>,
    /// The types that are being read, outermost first.
    open: Vec<String>,
}

/// `a::B<c::D>` becomes `B<D>`.
fn without_paths(name: &str) -> String {
    let words = name.split_inclusive(|c: char| !c.is_alphanumeric() && c != '_' && c != ':');
    words.filter_map(|word| word.rsplit("::").next()).collect()
}

impl Tracer {
    pub fn trace<T: DeserializeOwned>(&mut self) -> Layout {
        for _ in 0..MAX_PASSES {
            let mut layout = Layout::Unit;
            self.open.clear();
            match T::deserialize(Probe { tracer: self, found: &mut layout }) {
                Ok(_) if self.incomplete.is_empty() => return layout,
                Ok(_) | Err(Error::Restart) => {}
                Err(error) => panic!("cannot find the layout of {}: {error}", self.open.join(" > ")),
            }
        }
        panic!("cannot reach every variant of {:?}", self.incomplete)
    }

    /// Starts on the struct or enum that `V` builds, and returns its name.
    fn enter<'de, V: Visitor<'de>>(&mut self, declared: &str) -> String {
        if !self.names.contains_key(type_name::<V>()) {
            let built = without_paths(type_name::<V::Value>());
            let plain = if built.starts_with(declared) { built } else { format!("{declared}{built}") };
            let mut candidates = std::iter::once(plain.clone()).chain((2..).map(|number| format!("{plain} {number}")));
            let free = candidates.find(|name| !self.names.values().any(|taken| taken == name)).unwrap();
            self.names.insert(type_name::<V>(), free);
        }
        let name = self.names[type_name::<V>()].clone();
        self.open.push(name.clone());
        name
    }

    /// Inside a type that contains itself, lists are empty and nothing is noted, so that a pass ends.
    fn is_recursing(&self) -> bool {
        self.open.iter().collect::<BTreeSet<_>>().len() < self.open.len()
    }
}

/// Stands for one value, and leaves its layout in `found`.
struct Probe<'a> {
    tracer: &'a mut Tracer,
    found: &'a mut Layout,
}

/// Stands for the members of a list, tuple, map or struct.
struct Members<'a> {
    tracer: &'a mut Tracer,
    left: usize,
    /// Of a struct's fields.
    names: &'a [&'static str],
    found: Vec<Layout>,
}

impl<'a> Members<'a> {
    fn new(tracer: &'a mut Tracer, count: usize) -> Self {
        Self { tracer, left: count, names: &[], found: Vec::new() }
    }

    fn of_collection(tracer: &'a mut Tracer) -> Self {
        let count = if tracer.is_recursing() { 0 } else { 1 };
        Self::new(tracer, count)
    }

    fn read<'de, S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        let mut layout = Layout::Unit;
        let value = seed.deserialize(Probe { tracer: self.tracer, found: &mut layout })?;
        self.found.push(layout);
        Ok(value)
    }

    fn last(&mut self) -> Box<Layout> {
        Box::new(self.found.pop().unwrap_or(Layout::Unit))
    }
}

impl<'de> de::SeqAccess<'de> for Members<'_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Error> {
        let Some(left) = self.left.checked_sub(1) else { return Ok(None) };
        self.left = left;
        self.read(seed).map(Some)
    }
}

impl<'de> de::MapAccess<'de> for Members<'_> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Error> {
        match self.names.get(self.found.len()) {
            Some(&name) => seed.deserialize(name.into_deserializer()).map(Some),
            None => de::SeqAccess::next_element_seed(self, seed),
        }
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        self.read(seed)
    }
}

impl Probe<'_> {
    /// The fields of a struct or of an enum's variant.
    fn fields<'de, V: Visitor<'de>>(self, names: &[&'static str], visitor: V) -> Result<V::Value, Error> {
        let owner = self.tracer.open.last().unwrap().clone();
        let is_field = |name: &&'static str| !self.tracer.aliases.contains_key(&(owner.clone(), name.to_string()));
        let names: Vec<&str> = names.iter().copied().filter(is_field).collect();
        let mut members = Members { names: &names, ..Members::new(self.tracer, 0) };
        let value = visitor.visit_map(&mut members);
        let found = members.found;
        if let Err(Error::Repeated(field)) = value {
            // A field's names are listed side by side.
            let alias = if names[found.len()] == field { names[found.len() - 1] } else { names[found.len()] };
            self.tracer.aliases.insert((owner, alias.into()), field.into());
            return Err(Error::Restart);
        }
        *self.found = Layout::Struct(names.iter().map(|name| name.to_string()).zip(found).collect());
        value
    }
}

macro_rules! scalars {
    ($($method:ident $layout:ident $visit:ident($($value:expr)?),)*) => {
        $(fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            *self.found = Layout::$layout;
            visitor.$visit($($value)?)
        })*
    };
}

impl<'de> de::Deserializer<'de> for Probe<'_> {
    type Error = Error;

    scalars! {
        deserialize_unit Unit visit_unit(),
        deserialize_bool Bool visit_bool(true),
        deserialize_u8 U8 visit_u8(1),
        deserialize_u16 U16 visit_u16(1),
        deserialize_u32 U32 visit_u32(1),
        deserialize_u64 U64 visit_u64(1),
        deserialize_i8 I8 visit_i8(1),
        deserialize_i16 I16 visit_i16(1),
        deserialize_i32 I32 visit_i32(1),
        deserialize_i64 I64 visit_i64(1),
        deserialize_f32 F32 visit_f32(1.0),
        deserialize_f64 F64 visit_f64(1.0),
        deserialize_char Text visit_char('a'),
        deserialize_str Text visit_str("a"),
        deserialize_string Text visit_str("a"),
        deserialize_bytes Bytes visit_bytes(&[]),
        deserialize_byte_buf Bytes visit_bytes(&[]),
    }

    serde::forward_to_deserialize_any! { identifier ignored_any }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Error> {
        Err(Error::Other("a stored type must have one shape, which rules out `untagged`, `flatten` and `Value`".into()))
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.tracer.is_recursing() {
            return visitor.visit_none();
        }
        let mut inner = Layout::Unit;
        let value = visitor.visit_some(Probe { tracer: self.tracer, found: &mut inner })?;
        if matches!(inner, Layout::Option(_) | Layout::Unit) {
            return Err(Error::Other("MessagePack cannot tell `Some(None)` or `Some(())` from `None`".into()));
        }
        *self.found = Layout::Option(Box::new(inner));
        Ok(value)
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_unit(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let mut members = Members::of_collection(self.tracer);
        let value = visitor.visit_seq(&mut members)?;
        *self.found = Layout::List(members.last());
        Ok(value)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let mut members = Members::of_collection(self.tracer);
        let map = visitor.visit_map(&mut members)?;
        let value = members.last();
        *self.found = Layout::Map(members.last(), value);
        Ok(map)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value, Error> {
        let mut members = Members::new(self.tracer, length);
        let value = visitor.visit_seq(&mut members)?;
        let is_uniform = length > 1 && members.found.iter().all(|member| *member == members.found[0]);
        *self.found = if is_uniform { Layout::Array(length, members.last()) } else { Layout::Tuple(members.found) };
        Ok(value)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(self, _: &str, length: usize, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_tuple(length, visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        declared: &str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        let name = self.tracer.enter::<V>(declared);
        let mut layout = Layout::Unit;
        let value = Probe { tracer: self.tracer, found: &mut layout }.fields(fields, visitor)?;
        if !self.tracer.is_recursing() {
            self.tracer.types.insert(name.clone(), layout);
        }
        self.tracer.open.pop();
        *self.found = Layout::Named(name);
        Ok(value)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        declared: &str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        // Its other variant can be read only on Windows.
        let variants = if declared == "OsString" { &["Unix"] } else { variants };
        let tracer = self.tracer;
        let name = tracer.enter::<V>(declared);
        let visits = tracer.visits.get(&name).copied().unwrap_or(0);
        let index = if tracer.is_recursing() { 0 } else { visits % variants.len() };
        let mut payload = Layout::Unit;
        let value = visitor.visit_enum(Variant(variants[index], Probe { tracer, found: &mut payload }))?;
        if !tracer.is_recursing() {
            tracer.visits.insert(name.clone(), visits + 1);
            if let Layout::Enum(seen) = tracer.types.entry(name.clone()).or_insert(Layout::Enum(Vec::new()))
                && seen.len() == index
            {
                seen.push((variants[index].into(), payload));
            }
            if visits + 1 < variants.len() {
                tracer.incomplete.insert(name.clone());
            } else {
                tracer.incomplete.remove(&name);
            }
        }
        tracer.open.pop();
        *self.found = Layout::Named(name);
        Ok(value)
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

/// Stands for the variant of this name.
struct Variant<'a>(&'static str, Probe<'a>);

impl<'de, 'a> de::EnumAccess<'de> for Variant<'a> {
    type Error = Error;
    type Variant = Probe<'a>;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Probe<'a>), Error> {
        seed.deserialize(self.0.into_deserializer()).map(|variant| (variant, self.1))
    }
}

impl<'de> de::VariantAccess<'de> for Probe<'_> {
    type Error = Error;

    fn unit_variant(self) -> Result<(), Error> {
        Ok(())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Error> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value, Error> {
        de::Deserializer::deserialize_tuple(self, length, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(self, fields: &'static [&'static str], visitor: V) -> Result<V::Value, Error> {
        self.fields(fields, visitor)
    }
}
