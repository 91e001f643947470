//! Builds a program of `bench-fixes` with chosen versions of its dependencies, which one workspace
//! cannot hold side by side.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::packages::{MANIFEST, cargo, output_of};
use crate::runner::Runner;

/// A program's file, and the lines of its `[dependencies]`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Pinned {
    pub(crate) name: &'static str,
    pub(crate) source: &'static str,
    pub(crate) dependencies: &'static str,
}

pub(crate) const REGEX: [Pinned; 2] = [
    Pinned {
        name: "regex-1-9-4",
        source: "regex.rs",
        dependencies: "regex = '=1.9.4'\nregex-automata = '=0.3.7'",
    },
    Pinned {
        name: "regex-1-9-5",
        source: "regex.rs",
        dependencies: "regex = '=1.9.5'\nregex-automata = '=0.3.8'",
    },
];

/// The second has a lock for each bucket of its table.
pub(crate) const STRING_CACHE: [Pinned; 2] = [
    Pinned {
        name: "string-cache-0-8-4",
        source: "string_cache.rs",
        dependencies: "string_cache = { version = '=0.8.4', default-features = false }",
    },
    Pinned {
        name: "string-cache-0-8-6",
        source: "string_cache.rs",
        dependencies: "string_cache = { version = '=0.8.6', default-features = false }",
    },
];

/// The second splits its list of tasks.
pub(crate) const TOKIO: [Pinned; 2] = [
    Pinned {
        name: "tokio-1-34-0",
        source: "tokio.rs",
        dependencies: "tokio = { version = '=1.34.0', features = ['rt-multi-thread'] }",
    },
    Pinned {
        name: "tokio-1-35-0",
        source: "tokio.rs",
        dependencies: "tokio = { version = '=1.35.0', features = ['rt-multi-thread'] }",
    },
];

impl Pinned {
    pub(crate) fn runner(self) -> Result<Runner> {
        Runner::simulating(
            package(self.name, self.source, self.dependencies)?,
            self.name,
        )
    }
}

/// For a program that uses one crate, in a version that may have been yanked.
pub(crate) fn runner_on(source: &str, name: &str, features: &str, version: &str) -> Result<Runner> {
    let package_name: String = format!("{name}-{}", version.replace('.', "-"));
    let series: &str = version.rsplit_once('.').context("it has three parts")?.0;
    let dependency: String =
        format!("{name} = {{ version = '{series}', features = [{features}] }}");
    let manifest: PathBuf = package(&package_name, source, &dependency)?;
    output_of(
        cargo()
            .args(["update", name, "--precise", version, "--manifest-path"])
            .arg(&manifest),
    )?;
    Runner::simulating(manifest, &package_name)
}

/// Returns its manifest. The package lies beside this executable, so that its build is kept.
fn package(name: &str, source: &str, dependencies: &str) -> Result<PathBuf> {
    let folder: PathBuf = std::env::current_exe()?.with_file_name("fixes").join(name);
    let workspace: &Path = Path::new(MANIFEST).parent().context("it is in a folder")?;
    let source: String = fs::read_to_string(workspace.join("bench-suite/fixes/src").join(source))?;
    let manifest: String = format!(
        "[package]\nname = '{name}'\nedition = '2024'\n[workspace]\n[dependencies]\n{dependencies}\n"
    );
    fs::create_dir_all(folder.join("src"))?;
    for (name, text) in [("Cargo.toml", manifest), ("src/main.rs", source)] {
        if !fs::read_to_string(folder.join(name)).is_ok_and(|old| old == text) {
            fs::write(folder.join(name), text)?;
        }
    }
    Ok(folder.join("Cargo.toml"))
}
