//! Which figure is asked for, and where its text and its plot go.

use std::fmt::Display;
use std::path::PathBuf;

use anyhow::Result;
use lock_harness::files::replace;
use lock_harness::output::print;

pub(super) struct Request {
    pub(super) name: &'static str,
    /// How long to measure the host.
    pub(super) seconds: u64,
    pub(super) plots: Option<PathBuf>,
}

/// Prints what stands between a page's markers of that name.
pub(super) fn publish(name: &str, text: impl Display) -> Result<()> {
    let text: String = text.to_string();
    Ok(print(&format!(
        "\n<!-- figure: {name} -->\n{}\n<!-- /figure -->\n",
        text.trim()
    ))?)
}

impl Request {
    pub(super) fn publish(&self, text: impl Display) -> Result<()> {
        publish(self.name, text)
    }

    pub(super) fn draw(&self, svg: &str) -> Result<()> {
        if let Some(folder) = &self.plots {
            let path: PathBuf = folder.join(self.name).with_extension("svg");
            replace(&path, |file| file.write_all(svg.as_bytes()))?;
        }
        Ok(())
    }
}
