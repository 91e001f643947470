//! Keeps the reports of models that passed, so that `plant` need not repeat a `check`.
//!
//! A search is the same every time, so a report holds for as long as this program's bytes do.

use std::fs;
use std::hash::{DefaultHasher, Hasher};
use std::path::PathBuf;
use std::sync::LazyLock;

/// Starts each file.
static PROGRAM: LazyLock<String> = LazyLock::new(|| {
    let mut hasher: DefaultHasher = DefaultHasher::new();
    hasher.write(&fs::read(own_path()).expect("this program can be read"));
    format!("{:x}\n", hasher.finish())
});

pub fn own_path() -> PathBuf {
    std::env::current_exe().expect("this program's path")
}

fn folder() -> PathBuf {
    own_path().with_extension("passed")
}

fn path(model: &str, deeper: u32) -> PathBuf {
    folder().join(format!("{}.{deeper}", model.replace('/', ".")))
}

pub fn read(model: &str, deeper: u32) -> Option<String> {
    let text: String = fs::read_to_string(path(model, deeper)).ok()?;
    text.strip_prefix(&*PROGRAM).map(str::to_owned)
}

/// A failure costs only time. The rename keeps half a report from a reader.
pub fn write(model: &str, deeper: u32, report: &str) {
    let path: PathBuf = path(model, deeper);
    let draft: PathBuf = path.with_added_extension(std::process::id().to_string());
    let _ = fs::create_dir_all(folder())
        .and_then(|()| fs::write(&draft, format!("{}{report}", *PROGRAM)))
        .and_then(|()| fs::rename(&draft, &path));
}
