//! `sim-cache exec`.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::process::{ExitCode, Stdio};

use lock_harness::files;
use lock_harness::verdict::plural;
use lock_harness::workload::whole;
use sim_exec::{Ending, Outcome, Program, Settings, Streams, Target};
use sim_explain::program::{Analyst, Baseline, Comparison, Run, Study};
use sim_machine::MAX_CPUS;
use sim_model::time::Time;
use sim_text::{Fault, Lines};

use super::input::Input;
use super::machines::MachineFlags;
use super::problem::Problem;
use super::schedules::{SearchFlags, USUAL_CPUS};
use super::times::time;
use crate::Machine;

/// The exit code of a run that is slower than its baseline.
const SLOWER: u8 = 3;
/// In bytes. The lists in `exec`'s JSON are cut off well before.
const LARGEST_BASELINE: usize = 64 << 20;

#[derive(clap::Args)]
#[command(
    after_help = "The program's streams and exit code pass through. The summary goes to standard error."
)]
pub(super) struct Arguments {
    /// Seed of every random choice, the program's own included
    #[arg(long, value_name = "N", default_value_t = 1, allow_negative_numbers = true, value_parser = whole(0..=u64::MAX))]
    seed: u64,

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

    /// Take no samples, so that a benchmark can tell what they cost
    #[arg(long, hide = true, conflicts_with = "what_if")]
    no_findings: bool,

    /// Also write the results as JSON
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,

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

fn read_text(path: &Path) -> Result<String, Fault> {
    let (mut lines, mut text): (Lines<'_>, String) =
        (Lines::new(File::open(path)?)?, String::new());
    while let Some((_, line)) = lines.next_line()? {
        text.extend([line, "\n"]);
        if text.len() > LARGEST_BASELINE {
            return Err(io::Error::other("it is far too large").into());
        }
    }
    Ok(text)
}

fn read_baseline(path: &Path) -> Result<Baseline, Problem> {
    let text: Result<String, String> = read_text(path).map_err(|fault| fault.cause);
    text.and_then(|text| Baseline::parse(&text))
        .map_err(|cause| {
            Problem::Usage(format!(
                "cannot use {} as a baseline: {cause}",
                path.display()
            ))
        })
}

impl Arguments {
    /// In rising order.
    fn cpus(&self, machine: &Machine, baseline: Option<&Baseline>) -> Result<Vec<usize>, Problem> {
        let mut list: Vec<usize> = match (&self.cpus[..], baseline) {
            ([], Some(baseline)) => baseline.cpus(),
            ([], None) if self.search.max_delay().is_some() => vec![USUAL_CPUS.min(machine.cpus())],
            ([_, _, ..], _) if self.search.max_delay().is_some() => {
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
            Some(rows) if !list.iter().any(|cpus| rows.contains(cpus)) => Err(Problem::Usage(
                format!("the baseline has no row for these CPUs, only for {rows:?}"),
            )),
            _ => Ok(list),
        }
    }

    fn check_outputs(&self) -> Result<(), Problem> {
        let outputs = [&self.json, &self.report, &self.timeline]
            .into_iter()
            .flatten();
        let outputs: Vec<&Path> = outputs.map(PathBuf::as_path).collect();
        let inputs: Vec<&Path> = self
            .arguments
            .iter()
            .map(Path::new)
            .chain(self.baseline.as_deref())
            .collect();
        self.machine.check_outputs(&outputs, &inputs)?;
        let is_source = |path: &&&Path| {
            path.exists()
                && path
                    .extension()
                    .is_some_and(|it| it == "rs" || it == "toml" || it == "lock")
        };
        outputs.iter().find(is_source).map_or(Ok(()), |path| {
            let path: std::path::Display<'_> = path.display();
            Err(Problem::Usage(format!(
                "{path} may be part of the program; choose another name"
            )))
        })
    }

    /// Returns whether the study is slower than the baseline.
    fn tell(&self, study: &Study<'_>, baseline: Option<&Baseline>) -> Result<bool, Problem> {
        let comparison: Option<Comparison> = baseline.map(|it| it.compare(study, self.tolerance));
        let comparison: Option<&Comparison> = comparison.as_ref();
        eprint!("\n{}", study.text());
        comparison.inspect(|it| eprint!("\n{}", it.text));
        let write = |path: &Option<PathBuf>, text: &dyn Fn() -> String| {
            (path.iter())
                .try_for_each(|path| files::replace(path, |file| file.write_all(text().as_bytes())))
        };
        write(&self.json, &|| {
            study.json(comparison.map(|it| it.json.clone()))
        })?;
        write(&self.report, &|| {
            study.html(comparison.map(|it| it.text.as_str()))
        })?;
        write(&self.timeline, &|| study.trace())?;
        Ok(comparison.is_some_and(|it| it.is_slower))
    }
}

struct Runner {
    program: Program,
    arguments: Vec<OsString>,
    /// `None` if there is only one run, which can have the input itself.
    input: Option<Input>,
}

impl Runner {
    fn run(&self, settings: Settings) -> Result<(Outcome, Option<Run>), Problem> {
        let streams: Streams = Streams {
            input: self
                .input
                .as_ref()
                .map_or(Ok(Stdio::inherit()), Input::for_next_run)?,
            is_quiet: settings.removal.is_some(),
        };
        let outcome: Outcome = self.program.run(&self.arguments, settings, streams)?;
        let run: Option<Run> = (outcome
            .verdict
            .report
            .as_deref()
            .map(Run::parse)
            .transpose())
        .map_err(io::Error::from)?;
        Ok((outcome, run))
    }

    /// Returns the outcome of a run that was interrupted.
    fn find_gains(&self, run: &mut Run, settings: &Settings) -> Result<Option<Outcome>, Problem> {
        for index in 0..run.findings.len() {
            eprintln!(
                "sim-cache: running again without the cause of finding {}",
                index + 1
            );
            let (outcome, other): (Outcome, Option<Run>) = self.run(Settings {
                removal: Some(run.findings[index].removal.clone()),
                ..settings.clone()
            })?;
            match other.filter(|other| other.ending == run.ending && outcome.code == 0) {
                Some(other) => run.findings[index].gain = Some(other.speed_over(run)),
                None if outcome.was_interrupted => return Ok(Some(outcome)),
                None => eprintln!(
                    "sim-cache: that run ended otherwise than the first ({}), so it gives no gain",
                    outcome.status
                ),
            }
        }
        Ok(None)
    }
}

pub(super) fn run(arguments: &Arguments) -> Result<ExitCode, Problem> {
    let machine: Machine = arguments.machine.load()?;
    let baseline: Option<Baseline> = arguments
        .baseline
        .as_deref()
        .map(read_baseline)
        .transpose()?;
    let cpus: Vec<usize> = arguments.cpus(&machine, baseline.as_ref())?;
    arguments.check_outputs()?;
    eprint!("{}", super::machines::guess(&machine));
    let runner: Runner = Runner {
        program: Program::build::<Analyst>(&arguments.target)?,
        arguments: arguments
            .target
            .filter
            .iter()
            .map(OsString::from)
            .chain(arguments.arguments.clone())
            .collect(),
        input: (cpus.len() > 1 || arguments.what_if).then(Input::default),
    };
    let mut settings: Settings = Settings {
        machine: machine.to_toml(),
        cpus: cpus[0],
        placement: arguments.machine.placement,
        seed: arguments.seed,
        time_limit: arguments.time_limit,
        has_profile: !arguments.no_findings && arguments.search.max_delay().is_none(),
        removal: None,
        max_delay: arguments.search.max_delay(),
    };
    if settings.max_delay.is_some() {
        let json: Option<&Path> = arguments.json.as_deref();
        return (arguments.search).run(&runner.program, &runner.arguments, &settings, json);
    }
    let (mut runs, mut failed): (Vec<Run>, Option<Outcome>) = Default::default();
    for &count in &cpus {
        if cpus.len() > 1 {
            eprintln!("sim-cache: running on {}", plural(count, "CPU"));
        }
        settings.cpus = count;
        let (outcome, run): (Outcome, Option<Run>) = runner.run(settings.clone())?;
        if run.is_none() && outcome.verdict.failure.is_none() {
            eprintln!(
                "sim-cache: there are no results, as the program did not end by `exit` ({})",
                outcome.status
            );
        }
        let is_whole: bool = run
            .as_ref()
            .is_some_and(|it| matches!(it.ending, Ending::Exit | Ending::TimeLimit));
        runs.extend(run);
        if !is_whole || outcome.code != 0 || outcome.was_interrupted {
            failed = Some(outcome);
            break;
        }
    }
    let baseline: Option<Baseline> = baseline.filter(|_| failed.is_none());
    if let Some(run) = runs
        .last_mut()
        .filter(|_| arguments.what_if && failed.is_none())
    {
        failed = runner.find_gains(run, &settings)?;
    }
    let study: Study<'_> = Study {
        machine: &machine,
        settings: &settings,
        runs,
    };
    let is_slower: bool = !study.runs.is_empty() && arguments.tell(&study, baseline.as_ref())?;
    match failed {
        Some(Outcome { verdict, code, .. }) => verdict
            .failure
            .map_or(Ok(code.into()), |cause| Err(Problem::Failed(cause))),
        None => Ok(if is_slower { SLOWER } else { 0 }.into()),
    }
}
