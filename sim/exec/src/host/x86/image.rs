//! The program's functions and statics.

use std::ops::Range;

use iced_x86::{Decoder, DecoderOptions, FlowControl, Instruction, Mnemonic};
use object::{Object, ObjectSection, ObjectSymbol, SymbolKind};

use crate::host::layout::STUB_BYTES;

/// An instruction that does nothing, and is as long as a call.
pub(super) const NO_CALL: [u8; 5] = [0x0f, 0x1f, 0x44, 0x00, 0x00];

pub(crate) struct Symbol {
    pub(crate) extent: Range<u64>,
    mangled: String,
}

impl Symbol {
    pub(crate) fn name(&self) -> String {
        let name = addr2line::demangle_auto(self.mangled.as_str().into(), None);
        // LLVM numbers the pieces into which it splits a static.
        name.trim_end_matches(|letter: char| letter.is_ascii_digit())
            .strip_suffix('.')
            .unwrap_or(&name)
            .to_owned()
    }
}

pub(crate) struct Image {
    text: Vec<u8>,
    text_start: u64,
    /// Each by address.
    pub(crate) functions: Vec<Symbol>,
    statics: Vec<Symbol>,
    /// Where the shim's stubs start.
    pub(crate) stubs: u64,
    /// The stubs of the hooks that instrumentation calls, which come last. The blocks' is the first.
    instruments: Range<u64>,
    /// The functions that call them, by address.
    instrumented: Vec<Range<u64>>,
}

impl Image {
    /// The hooks of the numbers in `instruments` are those that instrumentation calls.
    pub(crate) fn parse(bytes: &[u8], instruments: Range<usize>) -> Option<Self> {
        let file: object::File<'_> = object::File::parse(bytes).ok()?;
        let text: object::Section<'_, '_> = file.section_by_name(".text")?;
        let stubs: u64 = file.symbol_by_name("sim_cache_stubs")?.address();
        let stub = |number: usize| stubs + (number * STUB_BYTES) as u64;
        let symbols = |kind: SymbolKind| {
            let mut symbols: Vec<Symbol> = (file.symbols())
                .filter(|symbol| symbol.kind() == kind && symbol.size() > 0)
                .map(|symbol| Symbol {
                    extent: symbol.address()..symbol.address() + symbol.size(),
                    mangled: symbol.name().unwrap_or_default().to_owned(),
                })
                .collect();
            symbols.sort_by_key(|symbol| symbol.extent.start);
            symbols.dedup_by_key(|symbol| symbol.extent.start);
            symbols
        };
        let mut image: Self = Self {
            text: text.data().ok()?.to_vec(),
            text_start: text.address(),
            functions: symbols(SymbolKind::Text),
            statics: symbols(SymbolKind::Data),
            stubs,
            instruments: stub(instruments.start)..stub(instruments.end),
            instrumented: Vec::new(),
        };
        let has_hook = |extent: &Range<u64>| {
            (image.decoder(extent.clone()).into_iter()).any(|it| image.is_hook(&it))
        };
        let extents = image.functions.iter().map(|it| it.extent.clone());
        image.instrumented = extents.filter(has_hook).collect();
        Some(image)
    }

    /// Takes out each block's own hook where another follows in that block, as that one shows the way
    /// too. Returns their places, which the loaded code must match.
    pub(crate) fn remove_spare_hooks(&mut self) -> Vec<u64> {
        let mut spare: Vec<u64> = Vec::new();
        for extent in &self.instrumented {
            let mut candidate: Option<u64> = None;
            for instruction in self.decoder(extent.clone()) {
                if instruction.flow_control() != FlowControl::Next {
                    spare.extend(candidate.take().filter(|_| self.is_hook(&instruction)));
                    let is_blocks: bool = instruction.is_call_near()
                        && instruction.near_branch_target() == self.instruments.start
                        && instruction.len() == NO_CALL.len();
                    candidate = is_blocks.then(|| instruction.ip());
                }
            }
        }
        for &place in &spare {
            self.text[(place - self.text_start) as usize..][..NO_CALL.len()]
                .copy_from_slice(&NO_CALL);
        }
        spare
    }

    /// Whether the place is in Rust code, and not in C or assembly.
    pub(crate) fn is_instrumented(&self, place: u64) -> bool {
        let index: usize = self.instrumented.partition_point(|it| it.end <= place);
        (self.instrumented.get(index)).is_some_and(|extent| extent.contains(&place))
    }

    /// Whether it calls any function of the shim's.
    pub(crate) fn is_answered(&self, instruction: &Instruction) -> bool {
        instruction.is_call_near()
            && (self.stubs..self.instruments.end).contains(&instruction.near_branch_target())
    }

    pub(crate) fn text(&self) -> Range<u64> {
        self.text_start..self.text_start + self.text.len() as u64
    }

    pub(crate) fn function_at(&self, place: u64) -> Option<&Symbol> {
        around(&self.functions, place)
    }

    pub(crate) fn static_at(&self, place: u64) -> Option<&Symbol> {
        around(&self.statics, place)
    }

    /// The address of the first whose name has this in it.
    pub(crate) fn static_named(&self, name: &str) -> Option<u64> {
        let symbol: &Symbol = self.statics.iter().find(|it| it.mangled.contains(name))?;
        Some(symbol.extent.start)
    }

    pub(crate) fn bytes(&self, extent: Range<u64>) -> &[u8] {
        let [start, end]: [usize; 2] =
            [extent.start, extent.end].map(|place| place.wrapping_sub(self.text_start) as usize);
        self.text.get(start..end).unwrap_or_default()
    }

    pub(crate) fn decoder(&self, extent: Range<u64>) -> Decoder<'_> {
        Decoder::with_ip(
            64,
            self.bytes(extent.clone()),
            extent.start,
            DecoderOptions::NONE,
        )
    }

    pub(crate) fn is_hook(&self, instruction: &Instruction) -> bool {
        instruction.is_call_near() && self.instruments.contains(&instruction.near_branch_target())
    }
}

fn around(symbols: &[Symbol], place: u64) -> Option<&Symbol> {
    let index: usize = symbols.partition_point(|symbol| symbol.extent.start <= place);
    symbols[..index]
        .last()
        .filter(|symbol| symbol.extent.contains(&place))
}

/// Whether every pass has run: std's start-up alone has blocks, atomics and reads.
pub(crate) fn is_instrumented(bytes: &[u8], is_search: bool) -> bool {
    let read: &str = if is_search {
        "__tsan_read8"
    } else {
        "__asan_load8"
    };
    let calls = |file: &object::File<'_>, name: &str| {
        file.symbol_by_name(name).is_some_and(|hook| {
            code_of(file).any(|it| it.is_call_near() && it.near_branch_target() == hook.address())
        })
    };
    let hooks: [&str; 3] = ["__sanitizer_cov_trace_pc", "__tsan_atomic64_load", read];
    object::File::parse(bytes).is_ok_and(|file| hooks.iter().all(|name| calls(&file, name)))
}

/// Whether a shared library makes system calls without the C library. Data may pass for one.
pub(crate) fn makes_system_calls(library: &object::File<'_>) -> bool {
    code_of(library).any(|instruction| instruction.mnemonic() == Mnemonic::Syscall)
}

fn code_of(file: &object::File<'_>) -> impl Iterator<Item = Instruction> {
    let section: Option<object::Section<'_, '_>> = file.section_by_name(".text");
    let (text, start): (&[u8], u64) =
        (section.and_then(|it| Some((it.data().ok()?, it.address())))).unwrap_or_default();
    Decoder::with_ip(64, text, start, DecoderOptions::NONE).into_iter()
}

/// Whether the loader puts a function's address there.
pub(crate) fn is_import(relocation: &object::Relocation) -> bool {
    use object::elf::{R_X86_64_GLOB_DAT, R_X86_64_JUMP_SLOT};
    matches!(
        relocation.flags(),
        object::RelocationFlags::Elf {
            r_type: R_X86_64_GLOB_DAT | R_X86_64_JUMP_SLOT
        }
    )
}
