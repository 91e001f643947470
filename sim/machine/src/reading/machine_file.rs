//! Tidies a machine file into strict TOML, line for line, so that errors keep their line numbers.

use std::borrow::Cow;

use sim_text::numbers::{decimal, may_be_thousands};
use sim_text::{Fault, OPENING_LINES, plain, quote};

/// The keys whose values are left as they are.
const TEXTS: [&str; 4] = ["name", "description", "credit", "assumed"];

/// They end in LF, CRLF or CR.
fn lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().flat_map(|line| line.split('\r'))
}

/// Whether the file opens with what only a machine file has.
pub(super) fn is_one(text: &str) -> bool {
    lines(text).take(OPENING_LINES).any(|line| {
        assignment(line).is_some_and(|(key, _)| key == "version")
            || ["[topology]", "[latency_ns]"].contains(&tidy_key(line).as_str())
    })
}

/// Blanks a title above the first key, and Markdown's code fences.
pub(super) fn tidy(saved: &str) -> Result<String, Fault> {
    let mut text: String = String::with_capacity(saved.len());
    let mut begun: bool = false;
    let mut in_long_string: bool = false;
    for (number, line) in (1..).zip(lines(saved)) {
        let uncommented: &str = line.split('#').next().unwrap_or_default();
        begun |= number > OPENING_LINES
            || assignment(line).is_some()
            || line.trim_start().starts_with('[');
        if begun && uncommented.contains(char::REPLACEMENT_CHARACTER) {
            let cause: &str = "the text is in a legacy code page; save the file as UTF-8";
            return Err(Fault::at(number, cause));
        } else if in_long_string {
            text += line;
        } else if begun && !line.starts_with("```") {
            text += &tidy_line(line).map_err(|cause| Fault::at(number, cause))?;
        }
        text.push('\n');
        in_long_string ^= (line.matches("\"\"\"").count() + line.matches("'''").count()) % 2 == 1;
    }
    Ok(text)
}

fn tidy_key(key: &str) -> String {
    plain(key).trim().to_ascii_lowercase()
}

/// The key and value, if the line is `key = value`.
fn assignment(line: &str) -> Option<(String, &str)> {
    let (key, value): (&str, &str) = line.split_once('=')?;
    let key: String = tidy_key(key);
    let is_bare = |letter: char| letter.is_ascii_alphanumeric() || "_-.".contains(letter);
    (!key.is_empty() && key.chars().all(is_bare)).then(|| (key, value.trim()))
}

fn tidy_line(line: &str) -> Result<Cow<'_, str>, String> {
    Ok(match assignment(line) {
        Some((key, value)) if TEXTS.contains(&key.as_str()) && !value.starts_with('“') => {
            format!("{key} = {value}").into()
        }
        Some((key, value)) if TEXTS.contains(&key.as_str()) => {
            format!("{key} = {}", plain(value)).into()
        }
        Some((key, value)) => format!("{key} = {}", tidy_value(&key, value)?).into(),
        None if line.trim_start().starts_with('[') => tidy_key(line).into(),
        None if line.trim().is_empty() => "".into(),
        None => line.into(),
    })
}

/// Mends `"12"`, `12,5`, `12.0`, `12 ns`, `12;` and `True`. Lists are left for TOML to judge.
fn tidy_value(key: &str, value: &str) -> Result<String, String> {
    let value: String = tidy_key(value.split('#').next().unwrap_or_default());
    if value.starts_with(['[', '{']) {
        return Ok(match value.contains(',') {
            true => value,
            false => value.replace(';', ","),
        });
    }
    let bare: &str = value.trim_end_matches(';').trim_matches(['"', '\'', ' ']);
    let is_unclear: bool =
        bare.contains(',') && may_be_thousands(bare.trim_end_matches([' ', 'n', 's']));
    let fault = |cause: &str| Err(format!("{key} is {}, {cause}", quote(&value)));
    match decimal(bare) {
        _ if bare.is_empty() => Err(format!("{key} has no value")),
        _ if key == "clusters" => fault("but must be a list, such as [4, 4]"),
        Some(_) if is_unclear => fault("which is unclear; write 1500 or 1.5, and not 1,500"),
        Some((number, _)) if number.abs() < 1e15 => Ok(number.to_string()),
        _ if matches!(bare, "true" | "false") => Ok(bare.to_owned()),
        _ if bare.starts_with(|letter: char| letter.is_ascii_digit()) => Ok(value),
        _ => fault("which is no number, and only name, description and credit are text"),
    }
}
