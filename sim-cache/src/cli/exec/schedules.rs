//! `sim-cache exec --schedules`.

use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use anstream::{eprint, eprintln};
use lock_harness::files;
use lock_harness::workload::whole;
use sim_exec::{Failure, Program, Request, Schedule, Searched, Seed, Settings, Test};
use sim_explain::program::{SearchReport, Suite};
use sim_model::time::{NANOSECOND, Time};

use crate::cli::problem::Problem;
use crate::cli::times::time;

/// Enough for threads to meet, and few enough that a pool of them stays small.
pub(super) const USUAL_CPUS: usize = 4;
/// Timeouts of a tenth of a second can fire early. Tests commonly count on one that is longer not to.
const USUAL_DELAY: Time = 101_000_000 * NANOSECOND;
const USUAL_TIME: Duration = Duration::from_secs(10);
const INTERRUPTED: u8 = 130;

#[derive(clap::Args)]
#[command(next_help_heading = "Hunting a race")]
#[group(skip)]
pub(super) struct SearchFlags {
    /// Run each test, or the program, under so many different schedules, and stop at the first that fails
    #[arg(long, value_name = "N", group = "search", allow_negative_numbers = true, value_parser = whole(sim_check::SCHEDULES))]
    schedules: Option<u64>,

    /// Run the one schedule that a failed search has printed
    #[arg(long, value_name = "SCHEDULE", group = "search")]
    replay: Option<Schedule>,

    /// How far a schedule may move timeouts and sleeps, in all [default: 101ms]
    #[arg(long, value_name = "TIME", requires = "search", allow_hyphen_values = true, value_parser = time)]
    max_delay: Option<Time>,

    /// After how much real time the search of one test begins no further schedule [default: 10s, or no limit if there is only one]
    #[arg(long, value_name = "TIME", requires = "search", allow_hyphen_values = true, value_parser = time)]
    max_time: Option<Time>,

    /// Go on to the other programs of tests after one has had a failure
    #[arg(long, requires = "search")]
    no_fail_fast: bool,

    /// Run only the test that has this full name in the table
    #[arg(long, value_name = "NAME", requires = "search")]
    only: Option<String>,

    /// Ignore a race, a use of freed memory or a panic that goes through this FILE:LINE, or a function or file with this in its name
    #[arg(long, value_name = "TEXT", requires = "search", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    pub(super) suppress: Vec<String>,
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
    ) -> Result<(), Problem> {
        let mut tests: Vec<Test> = program.tests();
        let needs_names: bool = tests.len() > 1;
        if let Some(name) = &self.only {
            tests.retain(|test| test.full_name() == *name);
            if tests.is_empty() {
                return Err(Problem::Usage(format!("no test has the full name {name}")));
            }
        }
        if self.is_replay() && tests.len() > 1 {
            return Err(Problem::Usage(
                "a schedule fits only one test: name it with --only".to_owned(),
            ));
        }
        let mut suite: Suite<'_> = Suite {
            settings,
            count: tests.len(),
            reports: Vec::new(),
        };
        for (index, test) in tests.iter().enumerate() {
            // As `cargo test` does, it finishes the program that has had a failure.
            let is_next_program: bool = index != 0 && !test.is_of_same_program(&tests[index - 1]);
            if suite.was_interrupted()
                || (is_next_program && suite.has_failed() && !self.no_fail_fast)
            {
                break;
            }
            let searched: Searched =
                program.search(test, settings, self.request(settings, tests.len()));
            let name: String = test.full_name();
            let only: Option<&str> = needs_names.then_some(&name);
            let failure: Option<&Failure> = searched.failure.as_ref();
            let report: SearchReport = SearchReport {
                replay: failure.map(|it| replay_command(&it.schedule, settings.seed, only)),
                is_replay: self.is_replay(),
                searched,
                name,
            };
            tell(&report, &suite);
            suite.reports.push(report);
        }
        let finished: Result<(), sim_exec::Error> = program.finish();
        if tests.len() > 1 {
            eprint!("\n{}", suite.text());
        }
        if let Some(path) = json {
            files::replace(path, |file| file.write_all(suite.json().as_bytes()))?;
        }
        finished?;
        match &suite.reports[..] {
            [only]
                if tests.len() == 1
                    && let Some(cause) = &only.searched.refusal =>
            {
                Err(Problem::Failed(cause.clone()))
            }
            _ if suite.has_failed() => Err(Problem::Exit(1)),
            _ if suite.was_interrupted() => Err(Problem::Exit(INTERRUPTED)),
            _ => Ok(()),
        }
    }

    fn request(&self, settings: &Settings, tests: usize) -> Request {
        let given: Option<Duration> =
            (self.max_time).map(|it| Duration::from_nanos(it / NANOSECOND));
        let search: Request = Request::Search {
            schedules: self.schedules.unwrap_or(1),
            seed: settings.seed.number(),
            max_time: given.or((tests > 1).then_some(USUAL_TIME)),
        };
        self.replay.clone().map_or(search, Request::Replay)
    }
}

/// Of several tests it tells only the failures, since a table follows.
fn tell(report: &SearchReport, suite: &Suite<'_>) {
    let (number, count): (usize, usize) = (suite.reports.len() + 1, suite.count);
    if count > 1 {
        let (name, result): (&str, String) = (&report.name, report.result());
        eprintln!("sim-cache: test {number} of {count}, {name}: {result}");
    }
    if count == 1 || report.searched.failure.is_some() {
        let [output, errors]: &[Vec<u8>; 2] = &report.searched.output;
        // A reader that has gone is no reason to lose the results.
        _ = (io::stdout().write_all(output)).and_then(|()| io::stdout().flush());
        _ = io::stderr().write_all(errors);
        let gap: &str = if count > 1 { "\n" } else { "" };
        eprint!("\n{}{gap}", report.text(suite.settings));
    }
}

/// This command, with the schedule in place of the search, and no file to overwrite.
fn replay_command(schedule: &Schedule, seed: Seed, only: Option<&str>) -> String {
    const DROPPED: [&str; 6] = [
        "--schedules",
        "--replay",
        "--seed",
        "--json",
        "--max-time",
        "--only",
    ];
    let words = std::env::args_os().map(|word| word.to_string_lossy().into_owned());
    let mut words = words.peekable();
    let mut kept: Vec<String> = Vec::new();
    while let Some(word) = words.next_if(|word| word != "--") {
        match word.split_once('=') {
            Some((flag, _)) if DROPPED.contains(&flag) => {}
            None if DROPPED.contains(&word.as_str()) => _ = words.next(),
            _ => kept.push(word),
        }
    }
    if let Some(name) = only {
        kept.extend(["--only".to_owned(), name.to_owned()]);
    }
    // A numbered seed is in the schedule.
    if let Seed::Fresh { .. } = seed {
        kept.extend(["--seed".to_owned(), seed.to_string()]);
    }
    kept.extend(["--replay".to_owned(), schedule.to_string()]);
    kept.extend(words);
    shell_words::join(kept)
}
