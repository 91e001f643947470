//! The lists of accepted exceptions: names at the margin, and then their reason, indented.

use std::path::Path;

pub struct Reasons {
    file: &'static str,
    /// A name, in which one `*` may stand for anything, and its reason.
    entries: Vec<(String, String)>,
}

impl Reasons {
    pub fn read(file: &'static str) -> Result<Self, String> {
        let text: String =
            std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(file))
                .map_err(|error| format!("cannot read {file}: {error}"))?;
        Self::parse(file, &text)
    }

    fn parse(file: &'static str, text: &str) -> Result<Self, String> {
        let mut entries: Vec<(String, String)> = Vec::new();
        let mut reason: Vec<&str> = Vec::new();
        let mut among_names: bool = false;
        // Backwards, so that a reason is whole when its names come.
        for line in text.lines().rev().filter(|line| !line.starts_with('#')) {
            let is_name: bool = line.starts_with(|c: char| !c.is_whitespace());
            if line.trim().is_empty() || (among_names && !is_name) {
                reason.clear();
            }
            among_names = is_name;
            match line.trim() {
                "" => {}
                name if is_name && reason.is_empty() => {
                    return Err(format!("{file}: `{name}` has no reason under it"));
                }
                name if is_name => entries.push((name.to_owned(), reason.join(" "))),
                words => reason.insert(0, words),
            }
        }
        Ok(Self { file, entries })
    }

    pub fn reason_for(&self, name: &str) -> Option<&str> {
        let entry: Option<&(String, String)> = self.entries.iter().find(|e| matches(&e.0, name));
        entry.map(|(_, reason)| reason.as_str())
    }

    /// A complaint for each name that has no reason.
    pub fn unexplained(&self, names: &[&str], what: &str) -> Vec<String> {
        names
            .iter()
            .filter(|name| self.reason_for(name).is_none())
            .map(|name| format!("{what}, and {} gives no reason: {name}", self.file))
            .collect()
    }

    /// A complaint for each entry that matches none of the names.
    pub fn stale(&self, names: &[&str]) -> Vec<String> {
        self.entries
            .iter()
            .filter(|(pattern, _)| !names.iter().any(|name| matches(pattern, name)))
            .map(|(pattern, _)| format!("stale entry in {}: {pattern}", self.file))
            .collect()
    }
}

fn matches(pattern: &str, name: &str) -> bool {
    match pattern.split_once('*') {
        Some((start, end)) => name
            .strip_prefix(start)
            .is_some_and(|rest| rest.ends_with(end)),
        None => pattern == name,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unexplained_names_and_stale_reasons_are_both_reported() {
        let reasons = Reasons::parse("f", "# note\na\nb*z\n  one\n  two\nc\n  three\n").unwrap();
        assert_eq!(reasons.reason_for("biz"), Some("one two"));
        assert_eq!(reasons.reason_for("c"), Some("three"));
        let names = ["a", "biz", "d"];
        assert_eq!(
            reasons.unexplained(&names, "survived"),
            ["survived, and f gives no reason: d"]
        );
        assert_eq!(reasons.stale(&names), ["stale entry in f: c"]);
    }

    #[test]
    fn a_name_needs_a_reason() {
        assert!(Reasons::parse("f", "a\n\nb\n  why\n").is_err());
    }
}
