//! File formats, and reading them as people really save them.

#[cfg(test)]
mod machine_tests;
mod machine_toml;
mod presets;
#[cfg(feature = "cli")]
mod text;

#[cfg(feature = "cli")]
pub(crate) use text::*;
