//! Picks a package's program, as cargo would.

use cargo_metadata::{Metadata, Package, TargetKind};

use crate::Error;
use crate::target::Target;

impl Target {
    /// The package, and the kind and name of the program in it, as `cargo run` would pick them.
    pub(super) fn choose<'a>(
        &self,
        metadata: &'a Metadata,
    ) -> Result<(&'a Package, TargetKind, &'a str), Error> {
        let (kind, noun, wanted): (TargetKind, &str, Option<&str>) = match self {
            Self {
                example: Some(name),
                ..
            } => (TargetKind::Example, "example", Some(name)),
            Self { test, .. } if let [name] = &test[..] => (TargetKind::Test, "test", Some(name)),
            Self {
                bench: Some(name), ..
            } => (TargetKind::Bench, "benchmark", Some(name)),
            Self { lib: true, .. } => (TargetKind::Lib, "library", None),
            Self { bin, .. } => (TargetKind::Bin, "binary", bin.as_deref()),
        };
        let is_of_kind = |target: &&cargo_metadata::Target| match kind {
            TargetKind::Lib => {
                target.is_lib()
                    || target.is_rlib()
                    || target.is_dylib()
                    || target.is_cdylib()
                    || target.is_staticlib()
            }
            _ => target.kind.contains(&kind),
        };
        let packages: Vec<&Package> = match &self.package {
            Some(name) => metadata
                .packages
                .iter()
                .filter(|it| it.name == name)
                .collect(),
            None => metadata.workspace_default_packages(),
        };
        if let (Some(name), []) = (&self.package, &packages[..]) {
            return Err(Error::Program(format!(
                "the workspace has no package '{name}'"
            )));
        }
        let mut programs: Vec<(&Package, &str)> = Vec::new();
        for package in packages {
            let of_kind = package.targets.iter().filter(is_of_kind);
            programs.extend(of_kind.map(|target| (package, target.name.as_str())));
        }
        let is_wanted = |(package, name): &&(&Package, &str)| {
            (wanted.or(package.default_run.as_deref().filter(|_| !self.lib)))
                .is_none_or(|wanted| wanted == *name)
        };
        let names: String = programs
            .iter()
            .map(|it| it.1)
            .collect::<Vec<&str>>()
            .join(", ");
        Err(Error::Program(
            match (
                &programs.iter().filter(is_wanted).collect::<Vec<_>>()[..],
                wanted,
            ) {
                ([(package, name)], _) => return Ok((package, kind, name)),
                _ if programs.is_empty() => format!("there is no {noun} to run"),
                ([], Some(wanted)) => format!("there is no {noun} '{wanted}', only {names}"),
                _ if self.lib => format!("choose one library with --package: there are {names}"),
                _ => format!("choose one program with --{kind} or --package: there are {names}"),
            },
        ))
    }
}
