//! The ways in which people save a file, for the property tests of every reader.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// So many cases, the same in every run.
pub fn cases(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// One way in which people save a file.
#[derive(Clone, Debug)]
pub struct Habits {
    encoding: u8,
    line_end: &'static str,
    separator: &'static str,
    padding: &'static str,
    quoted: bool,
    title: &'static str,
    blank_rows: bool,
    upper_case: bool,
    final_line_end: bool,
}

/// Any of them.
pub fn habits() -> impl Strategy<Value = Habits> {
    use proptest::sample::select;
    let texts = (
        select(&["\n", "\r\n", "\r"][..]),
        select(&[",", ";", "\t"][..]),
        select(&["", " ", "\u{a0}"][..]),
        select(&["", "Zoë's run, 2 of 3\n\n", "# exported\n"][..]),
    );
    (0..5_u8, texts, any::<[bool; 4]>()).prop_map(|(encoding, texts, flags)| Habits {
        encoding,
        line_end: texts.0,
        separator: texts.1,
        padding: texts.2,
        title: texts.3,
        quoted: flags[0],
        blank_rows: flags[1],
        upper_case: flags[2],
        final_line_end: flags[3],
    })
}

impl Habits {
    /// Saves a clean table, whose fields are separated by commas.
    pub fn table(&self, clean: &str) -> Vec<u8> {
        let field = |field: &str| {
            let mark = if self.separator == "," { "." } else { "," };
            let quote = if self.quoted { "\"" } else { "" };
            format!(
                "{0}{quote}{1}{quote}{0}",
                self.padding,
                field.replace('.', mark)
            )
        };
        let row = |row: &str| {
            row.split(',')
                .map(field)
                .collect::<Vec<_>>()
                .join(self.separator)
        };
        self.save(clean.lines().map(row))
    }

    /// Saves a clean machine file.
    pub fn toml(&self, clean: &str) -> Vec<u8> {
        self.save(clean.lines().map(|line| match line.split_once(" = ") {
            Some((key, value)) => {
                let mark = if self.separator == "," || value.contains('[') {
                    "."
                } else {
                    ","
                };
                format!(
                    "{0}{key}{0}={0}{1}{0}",
                    self.padding,
                    value.replace('.', mark)
                )
            }
            None => line.to_owned(),
        }))
    }

    fn save(&self, lines: impl Iterator<Item = String>) -> Vec<u8> {
        let gap = if self.blank_rows { "\n  \n\n" } else { "\n" };
        let mut text = self.title.to_owned() + &lines.collect::<Vec<_>>().join(gap);
        if self.final_line_end {
            text.push('\n');
        }
        if self.upper_case {
            text = text.to_uppercase();
        }
        let text = text.replace('\n', self.line_end);
        let marked = format!("\u{feff}{text}");
        match self.encoding {
            1 => marked.into_bytes(),
            2 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            3 => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            4 if self.padding.is_ascii() => text.chars().map(|latin_1| latin_1 as u8).collect(),
            _ => text.into_bytes(),
        }
    }
}

/// `clean` with a few of its bytes changed.
pub fn mangled(clean: &[u8]) -> impl Strategy<Value = Vec<u8>> + use<> {
    let clean = clean.to_vec();
    let byte = prop_oneof![
        any::<u8>(),
        proptest::sample::select(&b",;\"\n\r -.09x=["[..])
    ];
    prop::collection::vec((0..clean.len(), byte), 1..6).prop_map(move |changes| {
        let mut bytes = clean.clone();
        changes
            .into_iter()
            .for_each(|(index, byte)| bytes[index] = byte);
        bytes
    })
}
