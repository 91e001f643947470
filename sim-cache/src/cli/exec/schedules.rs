//! `sim-cache exec --schedules`.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use anstream::eprint;
use lock_harness::files;
use lock_harness::workload::whole;
use sim_exec::{Program, Request, Schedule, Searched, Seed, Settings};
use sim_explain::program::Hunt;
use sim_model::time::{NANOSECOND, Time};

use crate::cli::problem::Problem;
use crate::cli::times::time;

/// Enough for threads to meet, and few enough that a pool of them stays small.
pub(super) const USUAL_CPUS: usize = 4;
/// Timeouts of a tenth of a second can fire early. Tests commonly count on one that is longer not to.
const USUAL_DELAY: Time = 101_000_000 * NANOSECOND;
const INTERRUPTED: u8 = 130;

#[derive(clap::Args)]
#[command(next_help_heading = "Hunting a race")]
#[group(skip)]
pub(super) struct SearchFlags {
    /// Run under so many different schedules, and stop at the first that fails
    #[arg(long, value_name = "N", group = "search", allow_negative_numbers = true, value_parser = whole(sim_check::SCHEDULES))]
    schedules: Option<u64>,

    /// Run the one schedule that a failed search has printed
    #[arg(long, value_name = "SCHEDULE", group = "search")]
    replay: Option<Schedule>,

    /// How far a schedule may move timeouts and sleeps, in all [default: 101ms]
    #[arg(long, value_name = "TIME", requires = "search", allow_hyphen_values = true, value_parser = time)]
    max_delay: Option<Time>,
}

impl SearchFlags {
    /// `None` if no search is asked for.
    pub(super) fn max_delay(&self) -> Option<Time> {
        (self.schedules.is_some() || self.replay.is_some())
            .then(|| self.max_delay.unwrap_or(USUAL_DELAY))
    }

    pub(super) fn is_replay(&self) -> bool {
        self.replay.is_some()
    }

    pub(super) fn run(
        &self,
        program: Program,
        settings: &Settings,
        json: Option<&Path>,
    ) -> Result<ExitCode, Problem> {
        let search: Request = Request::Search {
            schedules: self.schedules.unwrap_or(1),
            seed: settings.seed.number(),
        };
        let request: Request = self.replay.clone().map_or(search, Request::Replay);
        let searched: Result<Searched, sim_exec::Error> = program.search(settings, request);
        let finished: Result<(), sim_exec::Error> = program.finish();
        let searched: Searched = searched?;
        // A reader that has gone is no reason to lose the results.
        _ = io::stdout()
            .write_all(&searched.output[0])
            .and_then(|()| io::stdout().flush());
        _ = io::stderr().write_all(&searched.output[1]);
        let hunt: Hunt<'_> = Hunt {
            settings,
            searched: &searched,
            replay: (searched.failure.as_ref())
                .map(|it| replay_command(std::env::args_os(), &it.schedule, settings.seed)),
            is_replay: self.is_replay(),
        };
        eprint!("\n{}", hunt.text());
        if let Some(path) = json {
            files::replace(path, |file| file.write_all(hunt.json().as_bytes()))?;
        }
        finished?;
        if let Some(refusal) = searched.refusal {
            return Err(Problem::Failed(refusal));
        }
        Ok(match searched.failure {
            Some(_) => ExitCode::FAILURE,
            None if searched.was_interrupted => INTERRUPTED.into(),
            None => ExitCode::SUCCESS,
        })
    }
}

/// The command of `words`, with the schedule in place of the search, and no file to overwrite.
fn replay_command(
    words: impl Iterator<Item = OsString>,
    schedule: &Schedule,
    seed: Seed,
) -> String {
    const DROPPED: [&str; 4] = ["--schedules", "--replay", "--seed", "--json"];
    let mut words = words
        .map(|word| word.to_string_lossy().into_owned())
        .peekable();
    let mut kept: Vec<String> = Vec::new();
    while let Some(word) = words.next_if(|word| word != "--") {
        match word.split_once('=') {
            Some((flag, _)) if DROPPED.contains(&flag) => {}
            None if DROPPED.contains(&word.as_str()) => _ = words.next(),
            _ => kept.push(word),
        }
    }
    // A numbered seed is in the schedule.
    if let Seed::Fresh { .. } = seed {
        kept.extend(["--seed".to_owned(), seed.to_string()]);
    }
    kept.extend(
        ["--replay".to_owned(), schedule.to_string()]
            .into_iter()
            .chain(words),
    );
    shell_words::join(kept)
}
