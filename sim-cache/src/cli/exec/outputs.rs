//! Where a study's results go.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use anstream::{eprint, eprintln};
use lock_harness::files;
use sim_explain::program::{Baseline, Comparison, Screen, Study};
use sim_text::Fault;
use terminal_size::{Height, Width, terminal_size_of};

/// In bytes. The lists in `exec`'s JSON are cut off well before.
const LARGEST_BASELINE: usize = 64 << 20;

#[derive(clap::Args)]
#[group(skip)]
pub(super) struct OutputFlags {
    /// Also print the tables of transfers, by cache line and by source line
    #[arg(long, conflicts_with = "search")]
    transfers: bool,

    /// Also write the results as JSON
    #[arg(long, value_name = "FILE")]
    pub(super) json: Option<PathBuf>,

    /// Also write the results as one self-contained page
    #[arg(long, value_name = "FILE.html", conflicts_with = "search")]
    report: Option<PathBuf>,

    /// Also write what each thread did when, for ui.perfetto.dev
    #[arg(
        long,
        visible_alias = "perfetto",
        value_name = "FILE.json",
        conflicts_with = "search"
    )]
    timeline: Option<PathBuf>,
}

pub(super) fn read_baseline(path: &Path) -> Result<Baseline, String> {
    let read = || sim_text::read_text(File::open(path)?, LARGEST_BASELINE);
    Baseline::parse(&read().map_err(|fault: Fault| fault.cause)?)
}

impl OutputFlags {
    pub(super) fn paths(&self) -> Vec<&Path> {
        let paths = [&self.json, &self.report, &self.timeline].into_iter();
        paths.flatten().map(PathBuf::as_path).collect()
    }

    pub(super) fn tell(
        &self,
        study: &Study<'_>,
        comparison: Option<&Comparison>,
    ) -> io::Result<()> {
        let against: Option<&str> = comparison.map(|it| it.text.as_str());
        let screen = |(Width(columns), Height(rows))| Screen {
            rows: rows.into(),
            columns: columns.into(),
        };
        let screen: Option<Screen> = terminal_size_of(io::stderr())
            .filter(|_| !self.transfers)
            .map(screen);
        eprint!("\n{}", study.text(against, screen));
        if self.transfers {
            eprint!("\n{}", study.transfers());
        }
        let write = |path: Option<&Path>, text: &dyn Fn() -> String| {
            path.map_or(Ok(()), |path| {
                files::replace(path, |file| file.write_all(text().as_bytes()))
            })
        };
        let json: Option<PathBuf> = self.json.as_deref().map(|path| spare_baseline(path, study));
        write(json.as_deref(), &|| {
            study.json(comparison.map(|it| it.json.clone()))
        })?;
        write(self.report.as_deref(), &|| study.html(against))?;
        write(self.timeline.as_deref(), &|| study.trace())
    }
}

/// Another name for the JSON, if a failed study would replace a good one.
fn spare_baseline(path: &Path, study: &Study<'_>) -> PathBuf {
    if !(path.is_file() && read_baseline(path).is_ok_and(|old| old.is_sounder_than(study))) {
        return path.to_owned();
    }
    let other: PathBuf = path.with_extension("failed.json");
    eprintln!(
        "sim-cache: {} has the results of a sound run, so these go to {}",
        path.display(),
        other.display()
    );
    other
}
