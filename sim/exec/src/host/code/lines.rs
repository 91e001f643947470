//! The source lines of places in the code.

use std::cell::RefCell;
use std::path::{Path, PathBuf};

use addr2line::Loader;
use rustc_hash::{FxHashMap, FxHashSet};
use sim_model::Source;

/// Two of the calls that were inlined at one place.
#[derive(Clone, Copy, Default)]
pub(crate) struct Inlined {
    /// The innermost in the user's own code.
    pub(crate) own: Option<Source>,
    /// The innermost outside `core`, where every atomic is.
    pub(crate) innermost: Option<Source>,
}

pub(crate) struct Lines {
    loader: Option<Loader>,
    workspace: PathBuf,
    known: RefCell<FxHashMap<u32, Inlined>>,
    texts: RefCell<FxHashSet<&'static str>>,
}

impl Lines {
    pub(crate) fn new(executable: &Path, workspace: PathBuf) -> Self {
        Self {
            loader: Loader::new(executable).ok(),
            workspace,
            known: RefCell::default(),
            texts: RefCell::default(),
        }
    }

    /// Those of the call that returns to `place`.
    #[inline]
    pub(crate) fn of_call(&self, place: u32) -> Inlined {
        *self
            .known
            .borrow_mut()
            .entry(place)
            .or_insert_with(|| self.look_up(place).unwrap_or_default())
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

    #[cold]
    fn look_up(&self, place: u32) -> Option<Inlined> {
        let mut frames = self
            .loader
            .as_ref()?
            .find_frames(u64::from(place).checked_sub(1)?)
            .ok()?;
        let mut inlined: Inlined = Inlined::default();
        while let Ok(Some(frame)) = frames.next() {
            let Some((file, line)) = frame
                .location
                .and_then(|it| Some((it.file?, it.line.unwrap_or(0))))
            else {
                continue;
            };
            let source: Source = Source {
                file: self.intern(file),
                line,
            };
            if !file.contains("/library/core/") {
                inlined.innermost.get_or_insert(source);
            }
            // Vendored dependencies are in the workspace too.
            if Path::new(file)
                .strip_prefix(&self.workspace)
                .is_ok_and(|inside| !inside.starts_with("vendor"))
            {
                inlined.own.get_or_insert(source);
            }
        }
        Some(inlined)
    }
}
