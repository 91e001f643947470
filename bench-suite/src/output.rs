//! Where the results of a comparison go.

use std::path::{Path, PathBuf};

use anyhow::Result;
use lock_harness::files::replace;
use lock_harness::output::Format;
use lock_harness::table::Table;

/// A request that makes no sense, which ends the process with code 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Usage(pub(crate) String);

/// The flags that say how results are printed.
#[derive(clap::Args)]
pub(crate) struct Printing {
    /// How to print the results. JSON and CSV have every case
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    pub(crate) format: Format,

    /// Print the tables for the docs, as Markdown
    #[arg(long, conflicts_with = "format")]
    pub(crate) markdown: bool,
}

/// The same for results that have a plot.
#[derive(clap::Args)]
pub(crate) struct Output {
    #[command(flatten)]
    pub(crate) printing: Printing,

    /// Also write a plot
    #[arg(long, value_name = "FILE.svg")]
    pub(crate) plot: Option<PathBuf>,
}

impl Printing {
    pub(crate) fn table(&self, table: &Table) -> String {
        if self.markdown {
            table.markdown()
        } else {
            table.text()
        }
    }
}

impl Output {
    /// Runs `work`, which gives a result and its plot. A path that cannot be written fails first.
    pub(crate) fn with_plot(
        &self,
        work: impl FnOnce() -> Result<(String, String)>,
    ) -> Result<String> {
        let Some(path): Option<&Path> = self.plot.as_deref() else {
            return Ok(work()?.0);
        };
        Ok(replace(path, |file| {
            let (text, svg): (String, String) = work().map_err(std::io::Error::other)?;
            file.write_all(svg.as_bytes()).map(|()| text)
        })?)
    }
}

pub(crate) fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}
