//! `sim-cache exec`.

mod outputs;
mod runs;
mod schedules;

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use anstream::eprint;
use lock_harness::workload::whole;
use sim_exec::{Identity, Program, ProgressPoint, Reruns, Seed, Settings, Target, real_date_ns};
use sim_explain::program::{Baseline, Comparison, Judgement, Study};
use sim_machine::MAX_CPUS;
use sim_model::time::Time;

use super::machines::MachineFlags;
use super::problem::Problem;
use super::times::time;
use crate::Machine;
use outputs::{OutputFlags, read_baseline};
use runs::Plan;
use schedules::{SearchFlags, USUAL_CPUS};

/// The exit code of a run that is slower than its baseline.
const SLOWER: u8 = 3;

#[derive(clap::Args)]
#[command(
    after_help = "The program's streams and exit code pass through. The summary goes to standard error."
)]
pub(super) struct Arguments {
    /// Repeat the program's random bytes, its date and the simulator's choices: a number, or the seed
    /// that a run has printed [default: the baseline's, or else fresh bytes and today's date]
    #[arg(long, value_name = "SEED", allow_negative_numbers = true)]
    seed: Option<Seed>,

    /// A line that runs once for each unit of work. Speeds are then compared by units, and not by times
    #[arg(long, value_name = "FILE:LINE", conflicts_with = "search")]
    progress: Option<ProgressPoint>,

    /// A shell command that readies the program's files before each run. Without one, what a run has
    /// changed is undone before the next
    #[arg(long, value_name = "COMMAND")]
    prepare: Option<String>,

    /// End the run after so much simulated time, such as 3ms, 500us or 1.5s
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = time)]
    time_limit: Option<Time>,

    /// Run again without each finding's cause, to see what a fix would gain
    #[arg(long, conflicts_with = "search")]
    what_if: bool,

    /// Compare with an earlier --json, and exit with code 3 if a row is slower
    #[arg(long, value_name = "FILE", conflicts_with_all = ["time_limit", "search"])]
    baseline: Option<PathBuf>,

    /// How much slower than the baseline a row may be, such as 5 or 5%
    #[arg(long, value_name = "PERCENT", default_value = "5", requires = "baseline", allow_hyphen_values = true, value_parser = percent)]
    tolerance: f64,

    #[command(flatten)]
    outputs: OutputFlags,

    #[command(flatten)]
    search: SearchFlags,

    #[command(flatten)]
    target: Target,

    /// The program's arguments
    #[arg(last = true, value_name = "ARGS")]
    arguments: Vec<OsString>,

    #[command(flatten)]
    machine: MachineFlags,

    /// The CPUs that the program gets. A list, such as 1,4,16,64, runs it on each [default: the
    /// baseline's, or all the machine's, or 64 of generic's. In a search, 4]
    #[arg(long, value_name = "N,...", value_delimiter = ',', allow_negative_numbers = true, value_parser = whole(1..=MAX_CPUS))]
    cpus: Vec<usize>,
}

fn percent(text: &str) -> Result<f64, String> {
    let number: Option<f64> = text.trim().trim_end_matches('%').trim().parse().ok();
    (number.filter(|it| it.is_finite() && *it >= 0.0))
        .ok_or_else(|| "it must be a percentage of 0 or more".to_owned())
}

impl Arguments {
    fn is_search(&self) -> bool {
        self.search.max_delay().is_some()
    }

    /// In rising order.
    fn cpus(&self, machine: &Machine, baseline: Option<&Baseline>) -> Result<Vec<usize>, Problem> {
        let mut list: Vec<usize> = match (&self.cpus[..], baseline) {
            ([], Some(baseline)) => baseline.cpus(),
            ([], None) if self.is_search() => vec![USUAL_CPUS.min(machine.cpus())],
            ([_, _, ..], _) if self.is_search() => {
                return Err(Problem::Usage(
                    "a search takes one number for --cpus, and no list".to_owned(),
                ));
            }
            ([], None) if machine.cpus() == MAX_CPUS => vec![64],
            ([], None) => vec![machine.cpus()],
            (list, _) => list.to_vec(),
        };
        list.sort_unstable();
        list.dedup();
        for &cpus in &list {
            (machine.check_cpus(cpus)).map_err(|error| Problem::Usage(error.to_string()))?;
        }
        match baseline.map(Baseline::cpus) {
            Some(rows) if rows != list => Err(Problem::Usage(format!(
                "the baseline's rows are for {rows:?} CPUs, and every one has to be compared"
            ))),
            _ => Ok(list),
        }
    }

    fn check_outputs(&self) -> Result<(), Problem> {
        let outputs: Vec<&Path> = self.outputs.paths();
        let words = self.arguments.iter().map(Path::new);
        let inputs: Vec<&Path> = words.chain(self.baseline.as_deref()).collect();
        self.machine.check_outputs(&outputs, &inputs)?;
        let is_source = |it: &OsStr| it == "rs" || it == "toml" || it == "lock";
        match (outputs.iter()).find(|it| it.exists() && it.extension().is_some_and(is_source)) {
            Some(path) => Err(Problem::Usage(format!(
                "{} may be part of the program; choose another name",
                path.display()
            ))),
            None => Ok(()),
        }
    }

    fn reruns(&self, rows: usize) -> Reruns {
        let has_several: bool =
            rows > 1 || self.what_if || self.baseline.is_some() || self.is_search();
        match &self.prepare {
            Some(command) => Reruns::After(command.clone()),
            None if has_several => Reruns::AfterUndoing,
            None => Reruns::Never,
        }
    }

    fn settings(
        &self,
        machine: &Machine,
        cpus: usize,
        baseline: Option<&Baseline>,
    ) -> Result<Settings, Problem> {
        let repeated: Option<Seed> =
            (self.seed.or_else(|| baseline?.seed()))
                .or((self.search.is_replay() || baseline.is_some()).then_some(Seed::Numbered(1)));
        let seed: Seed = repeated.map_or_else(Seed::fresh, Ok)?;
        Ok(Settings {
            machine: machine.to_toml(),
            cpus,
            placement: self.machine.placement,
            seed,
            real_date_ns: repeated.map_or(seed.date_ns(), |_| real_date_ns()),
            clock_slowdown: 1,
            cpu_time_limit: None,
            progress_point: self.progress.clone(),
            time_limit: self.time_limit,
            removal: None,
            max_delay: self.search.max_delay(),
            suppressions: self.search.suppress.clone(),
        })
    }

    fn bad_baseline(&self, cause: String) -> Problem {
        let path: &Path = self.baseline.as_deref().unwrap_or(Path::new(""));
        Problem::Usage(format!(
            "cannot use {} as a baseline: {cause}",
            path.display()
        ))
    }
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Problem> {
    let is_search: bool = arguments.is_search();
    if arguments.target.is_suite() && !is_search {
        let cause: &str = "only a search takes several programs of tests: add --schedules, or name one with --test or --lib";
        return Err(Problem::Usage(cause.to_owned()));
    }
    let machine: Machine = arguments.machine.load()?;
    let baseline: Option<Baseline> = (arguments.baseline.as_deref().map(read_baseline).transpose())
        .map_err(|cause| arguments.bad_baseline(cause))?;
    let cpus: Vec<usize> = arguments.cpus(&machine, baseline.as_ref())?;
    arguments.check_outputs()?;
    eprint!("{}", super::machines::guess(&machine));
    let program: Program = Program::build(
        &arguments.target,
        &arguments.arguments,
        &arguments.reruns(cpus.len()),
        is_search,
    )?;
    let settings: Settings =
        arguments.settings(&machine, cpus[cpus.len() - 1], baseline.as_ref())?;
    if is_search {
        return (arguments.search).run(program, &settings, arguments.outputs.json.as_deref());
    }
    let identity: Identity = program.identity().clone();
    let mut study: Study<'_> = Study {
        machine: &machine,
        identity: &identity,
        is_timed: false,
        has_failed: false,
        settings,
        runs: Vec::new(),
    };
    (baseline.iter().try_for_each(|it| it.check(&study)))
        .map_err(|cause| arguments.bad_baseline(cause))?;
    let plan: Plan<'_> = Plan {
        program: &program,
        cpus: &cpus,
        finds_gains: arguments.what_if,
        has_baseline: baseline.is_some(),
        undoes_runs: arguments.prepare.is_none(),
    };
    let ran: Result<(), Problem> = plan.fill(&mut study);
    let finished: Result<(), sim_exec::Error> = program.finish();
    study.has_failed = ran.is_err();
    let comparison: Option<Comparison> =
        (baseline.filter(|_| ran.is_ok())).map(|it| it.compare(&study, arguments.tolerance));
    if !study.runs.is_empty() {
        arguments.outputs.tell(&study, comparison.as_ref())?;
    }
    finished?;
    ran?;
    match comparison.map(|it| it.judgement) {
        Some(Judgement::OtherJob(cause)) => Err(Problem::Failed(format!(
            "this run cannot be compared with the baseline: {cause}"
        ))),
        Some(Judgement::Slower) => Err(Problem::Exit(SLOWER)),
        Some(Judgement::NoSlower) | None => Ok(()),
    }
}
