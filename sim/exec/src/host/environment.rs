//! The variables that `cargo run` would give a program.

use std::collections::BTreeMap;
use std::env;
use std::ffi::OsString;
use std::path::PathBuf;

use cargo_metadata::{BuildScript, Package};

use crate::Error;

pub(super) type Environment = BTreeMap<String, OsString>;

/// `scripts` are the results of all the build's scripts.
pub(super) fn of(package: &Package, scripts: &[BuildScript]) -> Result<Environment, Error> {
    let configuration: cargo_config2::Config = cargo_config2::Config::load()
        .map_err(|error| Error::Program(format!("cannot read cargo's configuration: {error}")))?;
    let mut variables: Environment = (configuration.env.into_iter())
        .filter(|(name, setting)| setting.force || env::var_os(name).is_none())
        .map(|(name, setting)| (name, setting.value))
        .collect();
    for script in scripts.iter().filter(|it| it.package_id == package.id) {
        variables.insert("OUT_DIR".to_owned(), script.out_dir.clone().into());
        variables.extend(
            script
                .env
                .iter()
                .map(|(name, value)| (name.clone(), value.into())),
        );
    }
    variables.extend(about(package).map(|(name, value)| (format!("CARGO_{name}"), value.into())));
    variables.extend(library_path(scripts).map(|path| ("LD_LIBRARY_PATH".to_owned(), path)));
    Ok(variables)
}

fn about(package: &Package) -> [(&'static str, String); 16] {
    fn text(value: Option<impl ToString>) -> String {
        value.map(|value| value.to_string()).unwrap_or_default()
    }
    [
        ("MANIFEST_DIR", text(package.manifest_path.parent())),
        ("MANIFEST_PATH", package.manifest_path.to_string()),
        ("PKG_NAME", package.name.to_string()),
        ("PKG_VERSION", package.version.to_string()),
        ("PKG_VERSION_MAJOR", package.version.major.to_string()),
        ("PKG_VERSION_MINOR", package.version.minor.to_string()),
        ("PKG_VERSION_PATCH", package.version.patch.to_string()),
        ("PKG_VERSION_PRE", package.version.pre.to_string()),
        ("PKG_AUTHORS", package.authors.join(":")),
        ("PKG_DESCRIPTION", text(package.description.as_ref())),
        ("PKG_HOMEPAGE", text(package.homepage.as_ref())),
        ("PKG_REPOSITORY", text(package.repository.as_ref())),
        ("PKG_LICENSE", text(package.license.as_ref())),
        ("PKG_LICENSE_FILE", text(package.license_file.as_ref())),
        ("PKG_RUST_VERSION", text(package.rust_version.as_ref())),
        ("PKG_README", text(package.readme.as_ref())),
    ]
}

/// With the folders of the libraries that scripts have built, if there are any.
fn library_path(scripts: &[BuildScript]) -> Option<OsString> {
    let mut folders: Vec<PathBuf> = Vec::new();
    for script in scripts {
        let paths = script.linked_paths.iter().map(|path| path.as_str());
        let bare = paths.map(|path| PathBuf::from(path.split_once('=').map_or(path, |it| it.1)));
        folders.extend(bare.filter(|path| path.starts_with(&script.out_dir)));
    }
    folders.first()?;
    folders.extend(
        env::var_os("LD_LIBRARY_PATH")
            .iter()
            .flat_map(env::split_paths),
    );
    env::join_paths(folders).ok()
}
