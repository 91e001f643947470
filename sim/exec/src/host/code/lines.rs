//! The source lines of places in the code.

use std::cell::RefCell;
use std::path::{Path, PathBuf};

use addr2line::Loader;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use sim_model::Source;

use crate::record::{Call, Owner};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Workspace {
    /// Source files under it are the user's own.
    pub(crate) root: PathBuf,
    /// The folders of its packages, that of the program first.
    pub(crate) packages: Vec<PathBuf>,
}

pub(crate) struct Lines {
    loader: Option<Loader>,
    workspace: Workspace,
    known: RefCell<FxHashMap<u32, &'static [Call]>>,
    texts: RefCell<FxHashSet<&'static str>>,
}

fn without_generics(path: &str) -> String {
    let mut depth: usize = 0;
    let is_outside = |letter: &char| {
        depth += usize::from(*letter == '<');
        let is_outside: bool = depth == 0;
        depth = depth.saturating_sub(usize::from(*letter == '>'));
        is_outside
    };
    path.replace("->", "").chars().filter(is_outside).collect()
}

impl Lines {
    pub(crate) fn new(executable: &Path, workspace: Workspace) -> Self {
        Self {
            loader: Loader::new(executable).ok(),
            workspace,
            known: RefCell::default(),
            texts: RefCell::default(),
        }
    }

    /// The calls that are inlined in the one that returns to `place`, the innermost first.
    pub(crate) fn of_call(&self, place: u32) -> &'static [Call] {
        self.known
            .borrow_mut()
            .entry(place)
            .or_insert_with(|| self.look_up(place).unwrap_or_default().leak())
    }

    /// One lasting copy of each text.
    pub(crate) fn intern(&self, text: &str) -> &'static str {
        let texts: &mut FxHashSet<&'static str> = &mut self.texts.borrow_mut();
        texts.get(text).copied().unwrap_or_else(|| {
            let text: &str = text.to_owned().leak();
            texts.insert(text);
            text
        })
    }

    fn owner_of(&self, file: &str) -> Owner {
        let has = |parts: &[&str]| parts.iter().any(|part| file.contains(part));
        let Workspace { root, packages } = &self.workspace;
        match Path::new(file).strip_prefix(root) {
            _ if has(&["/library/core/"]) => Owner::Core,
            _ if has(&["/rustc/", "/rustlib/", "/rust/deps/"]) => Owner::Std,
            // Dependencies can lie in the workspace too.
            Ok(inside)
                if !inside.starts_with("vendor")
                    && !has(&["/registry/src/", "/git/checkouts/"]) =>
            {
                let around = (packages.iter()).filter(|folder| Path::new(file).starts_with(folder));
                match around.max_by_key(|folder| folder.as_os_str().len()) == packages.first() {
                    true => Owner::User,
                    false => Owner::Member,
                }
            }
            _ => Owner::Dependency,
        }
    }

    fn look_up(&self, place: u32) -> Option<Vec<Call>> {
        let mut frames = self
            .loader
            .as_ref()?
            .find_frames(u64::from(place).checked_sub(1)?)
            .ok()?;
        let mut calls: Vec<Call> = Vec::new();
        while let Ok(Some(frame)) = frames.next() {
            if let Some((file, line)) =
                (frame.location).and_then(|it| Some((it.file?, it.line.unwrap_or(0))))
            {
                let function = frame.function.as_ref().and_then(|it| it.demangle().ok());
                calls.push(Call {
                    source: Source {
                        file: self.intern(file),
                        line,
                    },
                    function: self.intern(&without_generics(&function.unwrap_or_default())),
                    owner: self.owner_of(file),
                });
            }
        }
        Some(calls)
    }
}
