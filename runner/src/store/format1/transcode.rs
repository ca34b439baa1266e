//! Turns postcard into MessagePack with field names, by following a layout.

use crate::store::layout::{Layout, Layouts};
use rmp::encode;
use serde::{Deserialize, Serialize};
use std::error::Error;

/// Far deeper than any nest of loops, and shallow enough for the stack.
const MAX_DEPTH: usize = 400;

struct Transcoder<'a> {
    layouts: &'a Layouts,
    input: &'a [u8],
    output: Vec<u8>,
}

pub fn transcode(layouts: &Layouts, layout: &Layout, postcard: &[u8]) -> Result<Vec<u8>, String> {
    let mut transcoder = Transcoder { layouts, input: postcard, output: Vec::new() };
    transcoder.value(layout, 0).map_err(|error| error.to_string())?;
    match transcoder.input.len() {
        0 => Ok(transcoder.output),
        left => Err(format!("{left} bytes follow its end")),
    }
}

impl<'a> Transcoder<'a> {
    fn take<T: Deserialize<'a>>(&mut self) -> postcard::Result<T> {
        let (value, rest) = postcard::take_from_bytes(self.input)?;
        self.input = rest;
        Ok(value)
    }

    fn copy<T: Deserialize<'a> + Serialize>(&mut self) -> Result<(), Box<dyn Error>> {
        let value: T = self.take()?;
        Ok(rmp_serde::encode::write(&mut self.output, &value)?)
    }

    fn array<'l>(
        &mut self,
        mut members: impl ExactSizeIterator<Item = &'l Layout>,
        depth: usize,
    ) -> Result<(), Box<dyn Error>> {
        encode::write_array_len(&mut self.output, members.len().try_into()?)?;
        members.try_for_each(|member| self.value(member, depth + 1))
    }

    fn value(&mut self, layout: &Layout, depth: usize) -> Result<(), Box<dyn Error>> {
        if depth > MAX_DEPTH {
            return Err("it is nested too deeply".into());
        }
        match layout {
            Layout::Unit => self.copy::<()>(),
            Layout::Bool => self.copy::<bool>(),
            Layout::U8 => self.copy::<u8>(),
            Layout::U16 | Layout::U32 | Layout::U64 => self.copy::<u64>(),
            Layout::I8 => self.copy::<i8>(),
            Layout::I16 | Layout::I32 | Layout::I64 => self.copy::<i64>(),
            Layout::F32 => self.copy::<f32>(),
            Layout::F64 => self.copy::<f64>(),
            Layout::Text => self.copy::<&str>(),
            Layout::Bytes => {
                let bytes = self.take()?;
                Ok(encode::write_bin(&mut self.output, bytes)?)
            }
            Layout::Embedded(inner) => {
                let bytes = transcode(self.layouts, inner, self.take()?)?;
                Ok(encode::write_bin(&mut self.output, &bytes)?)
            }
            Layout::Option(inner) => match self.take()? {
                true => self.value(inner, depth),
                false => Ok(encode::write_nil(&mut self.output)?),
            },
            Layout::List(member) => {
                let length = self.take()?;
                self.array(std::iter::repeat_n(&**member, length), depth)
            }
            Layout::Array(length, member) => self.array(std::iter::repeat_n(&**member, *length), depth),
            Layout::Tuple(members) => self.array(members.iter(), depth),
            Layout::Map(key, value) => {
                let length = self.take()?;
                encode::write_map_len(&mut self.output, length)?;
                (0..length).try_for_each(|_| self.value(key, depth + 1).and_then(|()| self.value(value, depth + 1)))
            }
            Layout::Struct(fields) => {
                encode::write_map_len(&mut self.output, fields.len().try_into()?)?;
                fields.iter().try_for_each(|(name, field)| {
                    encode::write_str(&mut self.output, name)?;
                    self.value(field, depth + 1)
                })
            }
            Layout::Enum(variants) => {
                let index: usize = self.take()?;
                let (name, payload) = variants.get(index).ok_or_else(|| format!("there is no variant {index}"))?;
                if *payload == Layout::Unit {
                    return Ok(encode::write_str(&mut self.output, name)?);
                }
                encode::write_map_len(&mut self.output, 1)?;
                encode::write_str(&mut self.output, name)?;
                self.value(payload, depth + 1)
            }
            Layout::Named(_) => self.value(self.layouts.resolve(layout), depth),
        }
    }
}
