//! Which program of a cargo workspace to simulate.

use std::path::PathBuf;

/// What to build, in cargo's terms.
#[derive(clap::Args)]
#[command(next_help_heading = "Program")]
pub struct Target {
    /// The package's Cargo.toml [default: the nearest one]
    #[arg(long, value_name = "PATH")]
    pub manifest_path: Option<PathBuf>,

    /// The package, in a workspace
    #[arg(short, long, value_name = "NAME")]
    pub package: Option<String>,

    /// The binary, if the package has several
    #[arg(long, value_name = "NAME", conflicts_with = "example")]
    pub bin: Option<String>,

    /// An example, in place of a binary
    #[arg(long, value_name = "NAME")]
    pub example: Option<String>,

    /// Features to turn on, separated by commas or spaces
    #[arg(short = 'F', long, value_name = "FEATURES")]
    pub features: Vec<String>,
}
