//! Runs each model in a process of its own: a broken lock may abort or corrupt memory.

use std::collections::{BTreeSet, HashSet};
use std::process::{Command, Output};
use std::sync::Mutex;
use std::sync::atomic::Ordering;
use std::thread;

use crate::machine::{self, Findings, Settings};
use crate::models::Model;
use crate::sites::{Call, Weakening, parse_ordering};

/// The exit code of a child that panicked.
const FAILED: i32 = 3;

/// What a model that passed has reached.
#[derive(Default)]
pub struct Report {
    pub executions: u64,
    pub calls: HashSet<(Call, Ordering)>,
    pub notes: BTreeSet<String>,
}

/// Why a model failed: the cause on the first line, and then the trace.
pub struct Failure(pub String);

impl Failure {
    pub fn cause(&self) -> &str {
        self.0.lines().next().unwrap_or_default()
    }
}

/// The child's side: explores the model and prints its report.
pub fn serve(model: &Model, deeper: u32, weakening: Option<Weakening>) {
    std::panic::set_hook(Box::new(|panic| {
        let message: &str = panic.payload_as_str().unwrap_or("panic").trim();
        let place: String = panic
            .location()
            .map(ToString::to_string)
            .unwrap_or_default();
        let cause: String = if message.starts_with("Causality violation") {
            format!("race: {message}")
        } else if place.contains("/loom-") {
            format!("loom gave up: {message}")
        } else {
            message.to_owned()
        };
        eprint!("{cause}\n  at {place}, after:\n{}", machine::trace());
        std::process::exit(FAILED);
    }));
    let settings: Settings = Settings {
        bound: model.settings.bound + deeper,
        ..model.settings
    };
    let findings: Findings = machine::explore(model.body, settings, weakening);
    println!("executions {}", findings.executions);
    for (call, ordering) in findings.calls {
        // SAFETY: it came from a `&'static Location`.
        println!("{ordering:?} {}", unsafe { &*call });
    }
    for note in findings.notes {
        println!("note {note}");
    }
}

/// The parent's side.
pub fn run(model: &Model, deeper: u32, weakening: Option<&Weakening>) -> Result<Report, Failure> {
    let mut command: Command = Command::new(std::env::current_exe().expect("this program's path"));
    command.args(["one", &model.name, "--deeper", &deeper.to_string()]);
    if let Some(weakening) = weakening {
        command.args(["--weaken", &weakening.to_string()]);
    }
    let output: Output = command.output().expect("this program can run itself");
    let errors: String = String::from_utf8_lossy(&output.stderr).into_owned();
    match output.status.code() {
        Some(0) => Ok(parse(&String::from_utf8_lossy(&output.stdout))),
        Some(FAILED) => Err(Failure(errors)),
        _ => Err(Failure(format!("crash: {}\n{errors}", output.status))),
    }
}

fn parse(text: &str) -> Report {
    let mut report: Report = Report::default();
    for (kind, rest) in text.lines().filter_map(|line| line.split_once(' ')) {
        if let Some(ordering) = parse_ordering(kind) {
            report
                .calls
                .insert((rest.parse().expect("a location"), ordering));
        } else if kind == "note" {
            report.notes.insert(rest.to_owned());
        } else {
            report.executions = rest.parse().expect("a count");
        }
    }
    report
}

/// Maps `work` over `items` on every core, keeping their order.
pub fn in_parallel<T: Sync, U: Send>(items: &[T], work: impl Fn(&T) -> U + Sync) -> Vec<U> {
    let mut results: Vec<Option<U>> = items.iter().map(|_| None).collect();
    let jobs = Mutex::new(items.iter().zip(&mut results));
    let next_job = || jobs.lock().expect("taking a job does not panic").next();
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while let Some((item, result)) = next_job() {
                    *result = Some(work(item));
                }
            });
        }
    });
    results.into_iter().flatten().collect()
}
