//! The program's functions and statics.

use std::ops::Range;

use iced_x86::{Decoder, DecoderOptions, Instruction};
use object::{Object, ObjectSection, ObjectSymbol, SymbolKind};

use crate::host::layout::STUB_BYTES;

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
    /// The stubs of the hooks that instrumentation calls.
    instruments: Range<u64>,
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
        Some(Self {
            text: text.data().ok()?.to_vec(),
            text_start: text.address(),
            functions: symbols(SymbolKind::Text),
            statics: symbols(SymbolKind::Data),
            stubs,
            instruments: stub(instruments.start)..stub(instruments.end),
        })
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

/// Whether both passes have run: std's start-up alone has blocks and atomic loads.
pub(crate) fn is_instrumented(bytes: &[u8]) -> bool {
    let (Ok(file), Some(image)) = (object::File::parse(bytes), Image::parse(bytes, 0..0)) else {
        return false;
    };
    ["__sanitizer_cov_trace_pc", "__tsan_atomic64_load"]
        .iter()
        .all(|name| {
            let hook: Option<u64> = file.symbol_by_name(name).map(|symbol| symbol.address());
            (image
                .functions
                .iter()
                .flat_map(|function| image.decoder(function.extent.clone())))
            .any(|instruction| {
                instruction.is_call_near() && Some(instruction.near_branch_target()) == hook
            })
        })
}
