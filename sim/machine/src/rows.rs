//! Parses a machine file's matrix a row at a time.
//!
//! The TOML parser takes some hundreds of bytes for each value, and a matrix can have millions.

use std::ops::Range;

use serde::Deserialize;
use toml::de::ValueDeserializer;
use toml_parser::Source;
use toml_parser::lexer::TokenKind;

use crate::InvalidMachine;
use crate::limits::row_fault;

/// What the parser gets at once: a row, or all that is outside the rows. It is several times what
/// the largest machine needs for either.
const MOST_TOKENS: usize = 1 << 18;

/// Returns `text` with spaces in each row, so that the rest keeps its place, and the rows. They are
/// the only lists within a list that a machine file has.
pub(crate) fn take_rows(text: &str) -> Result<(String, Vec<Vec<f64>>), InvalidMachine> {
    let mut rest: String = String::with_capacity(text.len());
    let mut rows: Vec<Range<usize>> = Vec::new();
    let mut outermost: usize = 0;
    let (mut depth, mut start, mut inside, mut outside): (usize, usize, usize, usize) =
        (0, 0, 0, 0);
    for token in Source::new(text).lex() {
        let span: Range<usize> = token.span().start()..token.span().end();
        *(if depth < 2 { &mut outside } else { &mut inside }) += 1;
        if inside.max(outside) > MOST_TOKENS {
            let cause: String = format!(
                "a row of the matrix, or the rest of the file, is over the limit of {MOST_TOKENS} tokens"
            );
            return Err(InvalidMachine::at(text, span.start, cause));
        }
        match (token.kind(), depth) {
            (TokenKind::LeftSquareBracket, 0) => (depth, outermost) = (1, span.start),
            (TokenKind::LeftSquareBracket, 1) => (depth, start, inside) = (2, span.start, 0),
            (TokenKind::LeftSquareBracket, _) => depth += 1,
            (TokenKind::RightSquareBracket, 2) => {
                depth = 1;
                rows.push(start..span.end);
                rest += &text[rest.len()..=start];
                rest += &" ".repeat(span.start - rest.len());
            }
            (TokenKind::RightSquareBracket, _) => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    if depth > 0 {
        return Err(InvalidMachine::at(text, outermost, "a '[' is never closed"));
    }
    rest += &text[rest.len()..];
    let rows = (rows.into_iter().enumerate()).map(|(cpu, span)| parse_row(text, span, cpu));
    Ok((rest, rows.collect::<Result<_, InvalidMachine>>()?))
}

fn parse_row(text: &str, span: Range<usize>, cpu: usize) -> Result<Vec<f64>, InvalidMachine> {
    let wrong = |cause: &str| {
        InvalidMachine::at(
            text,
            span.start,
            format!("latency_ns.matrix is wrong: {cause}"),
        )
    };
    let row: Vec<f64> = ValueDeserializer::parse(&text[span.clone()])
        .and_then(Vec::deserialize)
        .map_err(|error| wrong(error.message()))?;
    row_fault(cpu, &row).map_or(Ok(row), |cause| Err(wrong(&cause)))
}
