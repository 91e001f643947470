//! Finds every memory ordering and fence in the locks' source, whether or not a model reaches it.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::{self, SeqCst};

use proc_macro2::{Delimiter, LineColumn, TokenStream, TokenTree};
use walkdir::WalkDir;

use crate::sites::{Site, key, parse_ordering};

/// The sites of all the lock crates, which are those at the workspace's top that have a `src/lock.rs`.
pub fn sites() -> Result<Vec<Site>, String> {
    let root: PathBuf = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let walk = |folder: &Path| WalkDir::new(folder).sort_by_file_name();
    let crates = walk(&root).max_depth(1).into_iter().flatten();
    let sources = crates
        .map(|it| it.path().join("src"))
        .filter(|it| it.join("lock.rs").exists());
    let mut scan: Scan = Scan::default();
    for entry in sources.flat_map(|it| walk(&it)) {
        let path: PathBuf = entry.map_err(|error| error.to_string())?.into_path();
        let name: String = path
            .strip_prefix(&root)
            .unwrap_or(&path)
            .display()
            .to_string();
        if name.ends_with(".rs") {
            let text: String = fs::read_to_string(&path).map_err(|it| format!("{name}: {it}"))?;
            scan.file(&name, &text)?;
        }
    }
    Ok(scan.sites)
}

/// The function and the innermost call around a token.
#[derive(Clone, Default)]
struct Context {
    file: String,
    /// The call's line and column.
    place: String,
    function: String,
    operation: String,
    on_failure: bool,
}

#[derive(Default)]
struct Scan {
    sites: Vec<Site>,
    /// How many sites have each name.
    counts: HashMap<String, usize>,
}

impl Scan {
    fn file(&mut self, name: &str, source: &str) -> Result<(), String> {
        let tokens: TokenStream = source.parse().map_err(|error| format!("{name}: {error}"))?;
        let context: Context = Context {
            file: name.to_owned(),
            ..Context::default()
        };
        self.walk(tokens, context, false);
        Ok(())
    }

    fn add(&mut self, context: &Context, ordering: Ordering) {
        let Context { file, function, .. } = context;
        let role: &str = if context.on_failure {
            " on failure"
        } else {
            ""
        };
        let mut name: String = format!(
            "{file} {function}: {} {ordering:?}{role}",
            context.operation
        );
        let count: &mut usize = self.counts.entry(name.clone()).or_default();
        *count += 1;
        if *count > 1 {
            name += &format!(" #{count}");
        }
        self.sites.push(Site {
            key: key(format_args!("{file}:{}", context.place), ordering),
            function: function.clone(),
            name,
            ordering,
            on_failure: context.on_failure,
        });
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
                _ if in_import || before.ends_with(&["mod".into(), "tests".into()]) => {}
                (_, ",") if is_arguments => {
                    commas += 1;
                    context.on_failure =
                        commas == 3 && context.operation.contains("compare_exchange");
                }
                (TokenTree::Ident(name), _) if previous == "fn" => {
                    context.function = name.to_string()
                }
                (TokenTree::Group(group), _) => match callee(before) {
                    Some((start, operation)) if group.delimiter() == Delimiter::Parenthesis => {
                        let call: Context =
                            self.enter(&context, tokens[start].span().start(), operation);
                        self.walk(group.stream(), call, true);
                    }
                    _ => self.walk(group.stream(), context.clone(), false),
                },
                (_, name) if let Some(ordering) = parse_ordering(name) => {
                    self.add(&context, ordering)
                }
                _ => {}
            }
        }
    }

    fn enter(&mut self, outer: &Context, start: LineColumn, operation: String) -> Context {
        let call: Context = Context {
            place: format!("{}:{}", start.line, start.column + 1),
            operation,
            on_failure: false,
            ..outer.clone()
        };
        // A half of the pair that only calls another is mutated at its own callers.
        if is_half_of_pair(&call.operation) && !is_half_of_pair(&call.function) {
            self.add(&call, SeqCst);
        }
        call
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
        let found = Vec::from_iter(
            scan.sites
                .iter()
                .map(|it| format!("{}, {}", it.key, it.name)),
        );
        let expected = [
            "a.rs:7:10 AcqRel, a.rs take: tail.compare_exchange AcqRel",
            "a.rs:7:10 Acquire, a.rs take: tail.compare_exchange Acquire on failure",
            "a.rs:8:5 Release, a.rs take: publish Release",
            "a.rs:9:5 SeqCst, a.rs take: light_fence SeqCst",
            "a.rs:10:5 SeqCst, a.rs take: light_fence SeqCst #2",
            "a.rs:12:16 SeqCst, a.rs exclude: heavy_fence SeqCst",
        ];
        assert_eq!(found, expected);
        let weaker = Vec::from_iter(scan.sites[0].mutations().map(|it| it.to));
        assert_eq!(weaker, ["Acquire", "Release"]);
    }
}
