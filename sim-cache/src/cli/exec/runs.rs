//! Makes the runs of a study.

use std::io::{self, IsTerminal};

use anstream::eprintln;
use lock_harness::verdict::plural;
use sim_exec::{Ending, Outcome, Program, Settings};
use sim_explain::program::{Run, Study};

use crate::cli::problem::Problem;

pub(super) struct Plan<'a> {
    pub(super) program: &'a Program,
    pub(super) cpus: &'a [usize],
    pub(super) finds_gains: bool,
    pub(super) has_baseline: bool,
    /// If not, the last run leaves the files, and so must be whole.
    pub(super) undoes_runs: bool,
}

impl Plan<'_> {
    /// The study keeps the runs that were made before a stop.
    pub(super) fn fill(&self, study: &mut Study<'_>) -> Result<(), Problem> {
        for &cpus in self.cpus {
            self.add_row(study, cpus)?;
        }
        let compares: bool = self.cpus.len() > 1 || self.finds_gains || self.has_baseline;
        let has_measure: bool = study.settings.progress_point.is_some();
        if compares && !has_measure && !study.is_timed && study.largest().watches_time() {
            study.is_timed = self.runs_for_a_set_time(study)?;
        }
        if self.finds_gains && !study.lacks_measure() {
            self.find_gains(study)?;
        }
        Ok(())
    }

    /// A quiet run is an extra one, which shows nothing if it is interrupted.
    fn run(
        &self,
        study: &Study<'_>,
        settings: Settings,
        is_quiet: bool,
    ) -> Result<(Outcome, Option<Run>), Problem> {
        let has_read: bool = (study.runs.iter()).any(|run| run.record.tally.input_bytes != 0);
        if has_read && io::stdin().is_terminal() {
            let cause: &str = "the program cannot run again, since it has read from the terminal. Give it its input in a file";
            return Err(Problem::Failed(cause.to_owned()));
        }
        let mut outcome: Outcome = self.program.run(settings.clone(), is_quiet)?;
        if is_quiet && outcome.was_interrupted {
            return Err(Problem::Exit(outcome.code.max(1)));
        }
        let run: Option<Run> = (outcome.record.take()).map(|record| Run::of(record, &settings));
        Ok((outcome, run))
    }

    fn add_row(&self, study: &mut Study<'_>, cpus: usize) -> Result<(), Problem> {
        if self.cpus.len() > 1 {
            eprintln!("sim-cache: running on {}", plural(cpus, "CPU"));
        }
        let settings: Settings = Settings {
            cpus,
            ..study.settings.clone()
        };
        let (outcome, run): (Outcome, Option<Run>) = self.run(study, settings, false)?;
        let ending: Option<Ending> = run.as_ref().map(|run| run.record.ending);
        let is_whole: bool =
            matches!(ending, Some(Ending::Exit | Ending::TimeLimit)) && outcome.code == 0;
        if let Some(point) = &study.settings.progress_point
            && is_whole
            && run.as_ref().is_some_and(|run| run.units == Some(0))
        {
            return Err(Problem::Usage(format!(
                "no code of {point} has run. The compiler leaves none of some lines, so try one with a call or an atomic"
            )));
        }
        study.is_timed |= ending == Some(Ending::TimeLimit);
        study.runs.extend(run);
        match (outcome.verdict.failure, ending) {
            (Some(cause), _) => Err(Problem::Failed(cause)),
            (None, None) => {
                let cause: String = format!(
                    "there are no results, as the program did not end by `exit` ({})",
                    outcome.status
                );
                if outcome.code == 0 {
                    return Err(Problem::Failed(cause));
                }
                eprintln!("sim-cache: {cause}");
                Err(Problem::Exit(outcome.code))
            }
            _ if is_whole && !outcome.was_interrupted => Ok(()),
            // A program may end well on Ctrl-C, but has then not done its job.
            _ => Err(Problem::Exit(outcome.code.max(self.has_baseline.into()))),
        }
    }

    /// Faster clocks would not do: a thread that keeps the time may wait long for a CPU, and timeouts would fire.
    fn runs_for_a_set_time(&self, study: &Study<'_>) -> Result<bool, Problem> {
        eprintln!(
            "sim-cache: running again with slower clocks, to see whether they decide when it ends"
        );
        let settings: Settings = Settings {
            clock_slowdown: 16,
            cpu_time_limit: self
                .undoes_runs
                .then_some(3 * study.largest().record.cpu_time),
            ..study.settings.clone()
        };
        let slower: Option<Run> = self.run(study, settings, true)?.1;
        Ok(slower.is_some_and(|run| study.works_on_in(&run)))
    }

    fn find_gains(&self, study: &mut Study<'_>) -> Result<(), Problem> {
        for index in 0..study.largest().findings.len() {
            eprintln!(
                "sim-cache: running again without the cause of finding {}",
                index + 1
            );
            let settings: Settings = Settings {
                removal: Some(study.largest().findings[index].removal.clone()),
                ..study.settings.clone()
            };
            let (outcome, other): (Outcome, Option<Run>) = self.run(study, settings, true)?;
            let run: &mut Run = study.runs.last_mut().expect("it has a finding");
            match other.filter(|other| outcome.code == 0 && other.ends_like(run)) {
                Some(other) => run.findings[index].gain = Some(other.speed_over(run)),
                None => eprintln!(
                    "sim-cache: that run ended otherwise than the first ({}), so it shows nothing",
                    outcome.status
                ),
            }
        }
        (study.runs.last_mut().into_iter()).for_each(Run::set_aside_findings_that_gain_nothing);
        Ok(())
    }
}
