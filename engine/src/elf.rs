//! Reads x86-64 ELF files: what to load, and where their functions are.

use crate::layout::{GUEST, PAGE, page_ceil, page_floor};
use object::LittleEndian as LE;
use object::elf::{self, FileHeader64};
use object::read::elf::{FileHeader, ProgramHeader, Sym};
use std::ops::Range;

pub const MAGIC: &[u8] = b"\x7FELF";
pub const PROGRAM_HEADER_BYTES: u64 = 56;

pub struct Segment<'a> {
    pub addresses: Range<u64>,
    pub offset: u64,
    pub bytes: &'a [u8],
    pub protection: i32,
}

pub struct Elf<'a> {
    bytes: &'a [u8],
    header: &'a FileHeader64<LE>,
    /// In ascending order, and never none.
    pub segments: Vec<Segment<'a>>,
    pub interpreter: Option<&'a [u8]>,
    pub executable_stack: bool,
}

pub struct Function<'a> {
    pub name: &'a [u8],
    pub addresses: Range<u64>,
}

fn processor(machine: u16) -> String {
    let name = match machine {
        elf::EM_386 => "32-bit x86",
        elf::EM_X86_64 => "the x32 ABI",
        elf::EM_AARCH64 => "AArch64",
        elf::EM_ARM => "32-bit Arm",
        elf::EM_RISCV => "RISC-V",
        elf::EM_PPC | elf::EM_PPC64 => "PowerPC",
        elf::EM_S390 => "IBM Z",
        elf::EM_MIPS => "MIPS",
        _ => return format!("another processor (ELF machine {machine})"),
    };
    name.to_owned()
}

/// Why a file is no x86-64 ELF file, if it is not.
fn foreign_format(bytes: &[u8]) -> Option<String> {
    let built_for = |target: &str| Some(format!("it is built for {target}; rebuild it for x86-64 Linux"));
    match *bytes {
        [] => Some("it is empty".into()),
        [0x7F, b'E', b'L', b'F', class, order, _, _, _, _, _, _, _, _, _, _, _, _, first, second, ..] => {
            let decode = if order == elf::ELFDATA2MSB { u16::from_be_bytes } else { u16::from_le_bytes };
            let machine = decode([first, second]);
            if machine == elf::EM_X86_64 && class == elf::ELFCLASS64 { None } else { built_for(&processor(machine)) }
        }
        [0x7F, b'E', b'L', b'F', ..] => None,
        [b'M', b'Z', ..] => built_for("Windows"),
        [0xCF, 0xFA, 0xED, 0xFE, ..] | [0xCA, 0xFE, 0xBA, 0xBE, ..] => built_for("macOS"),
        _ => Some("it is not a compiled x86-64 Linux program, nor a script that starts with `#!`".into()),
    }
}

impl<'a> Elf<'a> {
    /// The error completes the sentence "cannot run FILE: ".
    pub fn parse(bytes: &'a [u8]) -> Result<Self, String> {
        if let Some(reason) = foreign_format(bytes) {
            return Err(reason);
        }
        let damaged = |what: &str| format!("it is damaged or cut short ({what})");
        let header = FileHeader64::<LE>::parse(bytes).map_err(|_| damaged("bad ELF header"))?;
        match header.e_type(LE) {
            elf::ET_EXEC | elf::ET_DYN => {}
            elf::ET_REL => return Err("it is an object file; link it into a program".into()),
            _ => return Err("it is an ELF file, but not a program".into()),
        }
        let mut file = Self { bytes, header, segments: Vec::new(), interpreter: None, executable_stack: false };
        for entry in header.program_headers(LE, bytes).map_err(|_| damaged("bad program headers"))? {
            let flags = entry.p_flags(LE);
            match entry.p_type(LE) {
                elf::PT_LOAD if entry.p_memsz(LE) > 0 => {
                    let bytes = entry.data(LE, bytes).map_err(|()| damaged("a segment lies outside the file"))?;
                    let addresses = entry.p_vaddr(LE)..entry.p_vaddr(LE).saturating_add(entry.p_memsz(LE));
                    let in_order = file.segments.last().is_none_or(|last| last.addresses.end <= addresses.start);
                    if !in_order || addresses.end > GUEST.end || bytes.len() as u64 > entry.p_memsz(LE) {
                        return Err(damaged("a segment has an impossible address or size"));
                    }
                    let rights =
                        [(elf::PF_R, libc::PROT_READ), (elf::PF_W, libc::PROT_WRITE), (elf::PF_X, libc::PROT_EXEC)];
                    let protection = rights.iter().filter(|(flag, _)| flags & flag != 0).map(|(_, right)| right).sum();
                    file.segments.push(Segment { addresses, offset: entry.p_offset(LE), bytes, protection });
                }
                elf::PT_INTERP => {
                    file.interpreter = entry.interpreter(LE, bytes).map_err(|_| damaged("bad interpreter path"))?;
                }
                elf::PT_GNU_STACK => file.executable_stack = flags & elf::PF_X != 0,
                _ => {}
            }
        }
        if file.segments.is_empty() { Err(damaged("nothing to load")) } else { Ok(file) }
    }

    pub fn is_relocatable(&self) -> bool {
        self.header.e_type(LE) == elf::ET_DYN
    }

    pub fn entry(&self) -> u64 {
        self.header.e_entry(LE)
    }

    /// The pages from the first segment to the last.
    pub fn span(&self) -> Range<u64> {
        page_floor(self.segments[0].addresses.start)..page_ceil(self.segments[self.segments.len() - 1].addresses.end)
    }

    /// The address and number of the program headers.
    pub fn program_headers(&self) -> (u64, u64) {
        let address = self.address_of(self.header.e_phoff(LE), |_| true);
        (address.unwrap_or(0), self.header.e_phnum(LE).into())
    }

    /// Where a byte of the file is loaded, by a segment that `accept`s.
    pub fn address_of(&self, offset: u64, accept: impl Fn(&Segment<'_>) -> bool) -> Option<u64> {
        let holds = |segment: &&Segment<'_>| {
            (segment.offset - segment.offset % PAGE..segment.offset.saturating_add(segment.bytes.len() as u64))
                .contains(&offset)
        };
        let segment = self.segments.iter().filter(holds).find(|segment| accept(segment))?;
        Some(segment.addresses.start.wrapping_add(offset).wrapping_sub(segment.offset))
    }

    /// The functions that either symbol table defines. A damaged table counts as none.
    pub fn functions(&self) -> impl Iterator<Item = Function<'a>> + use<'a> {
        let (bytes, sections) = (self.bytes, self.header.sections(LE, self.bytes).ok());
        let tables = [elf::SHT_DYNSYM, elf::SHT_SYMTAB].map(|kind| sections?.symbols(LE, bytes, kind).ok());
        tables.into_iter().flatten().flat_map(|table| {
            let defined = table.iter().filter(|symbol| symbol.st_type() == elf::STT_FUNC && !symbol.is_undefined(LE));
            defined.filter_map(move |symbol| {
                let name = symbol.name(LE, table.strings()).ok()?.split(|&byte| byte == b'@').next()?;
                let start = symbol.st_value(LE);
                Some(Function { name, addresses: start..start.saturating_add(symbol.st_size(LE)) })
            })
        })
    }
}
