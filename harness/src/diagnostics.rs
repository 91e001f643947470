//! Diagnostics on standard error.

use std::io;

use tracing_subscriber::EnvFilter;

/// Sends `tracing` events to standard error, as `-v` and `RUST_LOG` ask.
pub fn start(verbose: u8) {
    let level: &str = ["warn", "info", "debug", "trace"][usize::from(verbose).min(3)];
    let filter: EnvFilter = EnvFilter::try_from_default_env().unwrap_or_else(|_| level.into());
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .init();
}
