//! Finds every memory ordering and fence in the locks' source, whether or not a model reaches it.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::{self, SeqCst};

use proc_macro2::{Delimiter, LineColumn, TokenStream, TokenTree};

use crate::sites::{CRATES, Call, Site, parse_ordering};

/// The sites of all the lock crates.
pub fn sites() -> Result<Vec<Site>, String> {
    let root: PathBuf = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let mut pending: Vec<PathBuf> = CRATES
        .iter()
        .rev()
        .map(|c| Path::new(c).join("src"))
        .collect();
    let mut scan: Scan = Scan::default();
    while let Some(path) = pending.pop() {
        let (full, name): (PathBuf, String) = (root.join(&path), path.display().to_string());
        let unreadable = |error: std::io::Error| format!("cannot read {name}: {error}");
        if full.is_dir() {
            let first: usize = pending.len();
            for entry in fs::read_dir(&full).map_err(unreadable)? {
                pending.push(path.join(entry.map_err(unreadable)?.file_name()));
            }
            pending[first..].sort_by(|a, b| b.cmp(a));
        } else if name.ends_with(".rs") {
            scan.file(&name, &fs::read_to_string(&full).map_err(unreadable)?)?;
        }
    }
    Ok(scan.finish())
}

/// The function and the innermost call around a token.
#[derive(Clone, Default)]
struct Context {
    call: Call,
    function: String,
    operation: String,
    on_failure: bool,
}

impl Context {
    fn site(&self, ordering: Ordering) -> Site {
        let role: &str = if self.on_failure { " on failure" } else { "" };
        Site {
            call: self.call.clone(),
            function: self.function.clone(),
            name: format!(
                "{} {}: {} {ordering:?}{role}",
                self.call.file, self.function, self.operation
            ),
            ordering,
            on_failure: self.on_failure,
        }
    }
}

#[derive(Default)]
struct Scan {
    sites: Vec<Site>,
}

impl Scan {
    fn file(&mut self, name: &str, source: &str) -> Result<(), String> {
        let tokens: TokenStream = source.parse().map_err(|error| format!("{name}: {error}"))?;
        let mut context: Context = Context::default();
        context.call.file = name.to_owned();
        self.walk(tokens, context, false);
        Ok(())
    }

    fn walk(&mut self, tokens: TokenStream, mut context: Context, is_arguments: bool) {
        let tokens: Vec<TokenTree> = tokens.into_iter().collect();
        let words: Vec<String> = tokens.iter().map(word).collect();
        let mut in_import: bool = false;
        let mut commas: usize = 0;
        for (index, token) in tokens.iter().enumerate() {
            let before: &[String] = &words[..index];
            let previous: &str = before.last().map_or("", String::as_str);
            match (token, words[index].as_str()) {
                (_, ";") => in_import = false,
                // `use<P>` is a bound.
                (_, "use") => in_import = words.get(index + 1).is_none_or(|next| next != "<"),
                _ if in_import
                    || (previous == "tests"
                        && before.ends_with(&["mod".into(), "tests".into()])) => {}
                (_, ",") if is_arguments => {
                    commas += 1;
                    context.on_failure =
                        commas == 3 && context.operation.contains("compare_exchange");
                }
                (TokenTree::Ident(name), _) if previous == "fn" => {
                    context.function = name.to_string()
                }
                (TokenTree::Group(group), _) => {
                    let call: Option<Context> = callee(before)
                        .filter(|_| group.delimiter() == Delimiter::Parenthesis)
                        .map(|(start, operation)| {
                            self.enter(&context, tokens[start].span().start(), operation)
                        });
                    let is_call: bool = call.is_some();
                    self.walk(
                        group.stream(),
                        call.unwrap_or_else(|| context.clone()),
                        is_call,
                    );
                }
                (_, name) => self
                    .sites
                    .extend(parse_ordering(name).map(|order| context.site(order))),
            }
        }
    }

    fn enter(&mut self, outer: &Context, start: LineColumn, operation: String) -> Context {
        let mut call: Context = Context {
            operation,
            on_failure: false,
            ..outer.clone()
        };
        (call.call.line, call.call.column) = (start.line as u32, start.column as u32 + 1);
        // A half of the pair that only calls another is planted at its own callers.
        if is_half_of_pair(&call.operation) && !is_half_of_pair(&call.function) {
            self.sites.push(call.site(SeqCst));
        }
        call
    }

    fn finish(self) -> Vec<Site> {
        let mut sites: Vec<Site> = self.sites;
        for index in (0..sites.len()).rev() {
            let same = |site: &&Site| site.name == sites[index].name;
            if let earlier @ 1.. = sites[..index].iter().filter(same).count() {
                sites[index].name += &format!(" #{}", earlier + 1);
            }
        }
        sites
    }
}

fn is_half_of_pair(function: &str) -> bool {
    function.ends_with("light_fence") || function.ends_with("heavy_fence")
}

fn word(token: &TokenTree) -> String {
    match token {
        TokenTree::Group(_) => String::new(),
        other => other.to_string(),
    }
}

/// If these tokens end in the name of a call: the token that `#[track_caller]` points at, and the
/// name with its receiver's.
fn callee(words: &[String]) -> Option<(usize, String)> {
    let is_name = |word: &str| word.starts_with(|c: char| c.is_alphabetic() || c == '_');
    let mut words: Vec<&str> = words.iter().map(String::as_str).collect();
    if words.last() == Some(&">") {
        words.truncate(words.windows(3).rposition(|run| run == [":", ":", "<"])?);
    }
    let name: &str = words.pop().filter(|name| is_name(name))?;
    match words[..] {
        [.., "fn"] => return None,
        [.., receiver, "."] if is_name(receiver) => {
            return Some((words.len(), format!("{receiver}.{name}")));
        }
        _ => {}
    }
    while let [.., segment, ":", ":"] = words[..]
        && is_name(segment)
    {
        words.truncate(words.len() - 3);
    }
    Some((words.len(), name.to_owned()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_each_ordering_and_fence_and_nothing_else() {
        let source = "use core::sync::atomic::Ordering::{Acquire, Release};
fn light_fence() { P::light_fence() }
/// Acquire
fn take() {
    // Release
    self.tail
        .compare_exchange(a, f(b, c), AcqRel, Acquire);
    words::publish::<W, _>(word, 0, Ordering::Release);
    P::light_fence();
    P::light_fence();
}
fn exclude() { P::heavy_fence(); }
mod tests { fn f() { x.load(Acquire); } }";
        let mut scan = Scan::default();
        scan.file("a.rs", source).unwrap();
        let sites = scan.finish();
        let found: Vec<_> = sites
            .iter()
            .map(|s| format!("{} {}", s.call, s.name))
            .collect();
        let expected = [
            "a.rs:7:10 a.rs take: tail.compare_exchange AcqRel",
            "a.rs:7:10 a.rs take: tail.compare_exchange Acquire on failure",
            "a.rs:8:5 a.rs take: publish Release",
            "a.rs:9:5 a.rs take: light_fence SeqCst",
            "a.rs:10:5 a.rs take: light_fence SeqCst #2",
            "a.rs:12:16 a.rs exclude: heavy_fence SeqCst",
        ];
        assert_eq!(found, expected);
        let weaker: Vec<_> = sites[0].weakenings().iter().map(|(_, w)| w.to).collect();
        assert_eq!(weaker, [Ordering::Acquire, Ordering::Release]);
    }
}
