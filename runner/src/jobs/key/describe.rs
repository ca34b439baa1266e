//! Serialises a value into a [`Node`] tree.
//!
//! The `Value` types of JSON and MessagePack libraries will not do: they forget which maps were
//! structs, and of what type.

use super::tree::{Field, Node, Record};
use dunlin_sim_core::Machine;
use serde::Serialize;
use serde::de::value::Error;
use serde::ser::{self, Serializer};
use std::any::type_name;
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq)]
pub enum Audience {
    /// Gets a machine's identity. Serde calls this form human-readable.
    Key,
    /// Gets the whole machine.
    Worker,
}

pub fn describe<T: Serialize + ?Sized>(value: &T, audience: Audience) -> Node {
    let rust_type = type_name::<T>();
    assert!(
        audience == Audience::Worker || ![type_name::<Machine>(), type_name::<Arc<Machine>>()].contains(&rust_type),
        "a job's machine needs `#[serde(serialize_with = \"super::machine::serialize\")]`"
    );
    value.serialize(Describer { rust_type, audience }).expect("keys are plain data")
}

#[derive(Clone, Copy)]
struct Describer {
    rust_type: &'static str,
    audience: Audience,
}

/// A list, tuple, map or struct that is being filled.
struct Open {
    node: Node,
    /// If it is the payload of one.
    variant: Option<&'static str>,
    audience: Audience,
}

impl Describer {
    fn open(self, node: Node, variant: Option<&'static str>) -> Result<Open, Error> {
        Ok(Open { node, variant, audience: self.audience })
    }

    fn record(self, name: &'static str) -> Node {
        Node::Struct(Record { rust_type: self.rust_type, name, fields: Vec::new() })
    }
}

macro_rules! integers {
    ($($method:ident($integer:ty))*) => {
        $(fn $method(self, value: $integer) -> Result<Node, Error> {
            Ok(Node::Integer(value.into()))
        })*
    };
}

impl Serializer for Describer {
    type Ok = Node;
    type Error = Error;
    type SerializeSeq = Open;
    type SerializeTuple = Open;
    type SerializeTupleStruct = Open;
    type SerializeTupleVariant = Open;
    type SerializeMap = Open;
    type SerializeStruct = Open;
    type SerializeStructVariant = Open;

    integers! {
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64)
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64)
    }

    fn is_human_readable(&self) -> bool {
        self.audience == Audience::Key
    }

    fn serialize_bool(self, value: bool) -> Result<Node, Error> {
        Ok(Node::Bool(value))
    }

    fn serialize_f32(self, value: f32) -> Result<Node, Error> {
        self.serialize_f64(value.into())
    }

    fn serialize_f64(self, value: f64) -> Result<Node, Error> {
        Ok(Node::Float(value.to_bits()))
    }

    fn serialize_char(self, value: char) -> Result<Node, Error> {
        Ok(Node::Text(value.into()))
    }

    fn serialize_str(self, value: &str) -> Result<Node, Error> {
        Ok(Node::Text(value.into()))
    }

    fn serialize_bytes(self, value: &[u8]) -> Result<Node, Error> {
        Ok(Node::Bytes(value.into()))
    }

    fn serialize_none(self) -> Result<Node, Error> {
        Ok(Node::Option(None))
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<Node, Error> {
        Ok(Node::Option(Some(Box::new(describe(value, self.audience)))))
    }

    fn serialize_unit(self) -> Result<Node, Error> {
        Ok(Node::Unit)
    }

    fn serialize_unit_struct(self, _: &str) -> Result<Node, Error> {
        Ok(Node::Unit)
    }

    fn serialize_unit_variant(self, _: &str, _: u32, variant: &'static str) -> Result<Node, Error> {
        Ok(Node::Variant(variant, Box::new(Node::Unit)))
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, value: &T) -> Result<Node, Error> {
        Ok(describe(value, self.audience))
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Result<Node, Error> {
        Ok(Node::Variant(variant, Box::new(describe(value, self.audience))))
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Open, Error> {
        self.open(Node::List(Vec::new()), None)
    }

    fn serialize_tuple(self, length: usize) -> Result<Open, Error> {
        self.open(Node::Tuple(Vec::with_capacity(length)), None)
    }

    fn serialize_tuple_struct(self, _: &str, length: usize) -> Result<Open, Error> {
        self.serialize_tuple(length)
    }

    fn serialize_tuple_variant(self, _: &str, _: u32, variant: &'static str, _: usize) -> Result<Open, Error> {
        self.open(Node::Tuple(Vec::new()), Some(variant))
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Open, Error> {
        self.open(Node::Map(Vec::new()), None)
    }

    fn serialize_struct(self, name: &'static str, _: usize) -> Result<Open, Error> {
        self.open(self.record(name), None)
    }

    fn serialize_struct_variant(self, _: &str, _: u32, variant: &'static str, _: usize) -> Result<Open, Error> {
        self.open(self.record(variant), Some(variant))
    }
}

impl Open {
    fn close(self) -> Result<Node, Error> {
        Ok(match self.variant {
            Some(variant) => Node::Variant(variant, Box::new(self.node)),
            None => self.node,
        })
    }
}

macro_rules! sequences {
    ($($sequence:ident::$add:ident)*) => {
        $(impl ser::$sequence for Open {
            type Ok = Node;
            type Error = Error;

            fn $add<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Error> {
                if let Node::List(members) | Node::Tuple(members) = &mut self.node {
                    members.push(describe(value, self.audience));
                }
                Ok(())
            }

            fn end(self) -> Result<Node, Error> {
                self.close()
            }
        })*
    };
}

sequences! {
    SerializeSeq::serialize_element SerializeTuple::serialize_element
    SerializeTupleStruct::serialize_field SerializeTupleVariant::serialize_field
}

macro_rules! records {
    ($($record:ident)*) => {
        $(impl ser::$record for Open {
            type Ok = Node;
            type Error = Error;

            fn serialize_field<T: Serialize + ?Sized>(&mut self, name: &'static str, value: &T) -> Result<(), Error> {
                if let Node::Struct(record) = &mut self.node {
                    record.fields.push(Field { name, value: describe(value, self.audience), is_neutral: false });
                }
                Ok(())
            }

            fn end(self) -> Result<Node, Error> {
                self.close()
            }
        })*
    };
}

records! { SerializeStruct SerializeStructVariant }

impl ser::SerializeMap for Open {
    type Ok = Node;
    type Error = Error;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), Error> {
        if let Node::Map(entries) = &mut self.node {
            entries.push((describe(key, self.audience), Node::Unit));
        }
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Error> {
        if let Node::Map(entries) = &mut self.node
            && let Some(entry) = entries.last_mut()
        {
            entry.1 = describe(value, self.audience);
        }
        Ok(())
    }

    fn end(self) -> Result<Node, Error> {
        self.close()
    }
}
