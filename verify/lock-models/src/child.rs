//! Runs each model in a process of its own: a broken lock may abort or corrupt memory.

use std::panic::{Location, PanicHookInfo};
use std::process::{Command, Output};

use crate::machine::{self, Report};
use crate::models::Model;
use crate::sites::Mutation;

/// The exit code of a child that panicked.
const FAILED: i32 = 3;

/// The child's side: explores the model and prints its report.
pub fn serve(model: &Model, mutation: &str) {
    std::panic::set_hook(Box::new(fail));
    let mutation: Option<Mutation> = serde_json::from_str(mutation).expect("the parent wrote it");
    let report: Report = machine::explore(model.body, model.settings, mutation);
    println!("{}", serde_json::json!(report));
}

fn fail(panic: &PanicHookInfo<'_>) {
    let message: &str = panic.payload_as_str().unwrap_or("panic").trim();
    let place: &Location<'_> = panic.location().expect("every panic has one");
    let kind: &str = match message.starts_with("Causality violation") {
        true => "race: ",
        false if place.file().contains("/loom-") => "loom gave up: ",
        false => "",
    };
    eprint!(
        "{kind}{message}\n  at {place}, after:\n{}",
        machine::trace()
    );
    std::process::exit(FAILED);
}

/// The parent's side. A failure has its cause on the first line, and then the trace.
pub fn run(model: &Model, mutation: Option<&Mutation>) -> Result<Report, String> {
    let output: Output = Command::new(std::env::current_exe().expect("this program's path"))
        .args(["one", &model.name(), &model.settings.bound.to_string()])
        .arg(serde_json::json!(mutation).to_string())
        .output()
        .expect("this program can run itself");
    let errors: String = String::from_utf8_lossy(&output.stderr).into_owned();
    match output.status.code() {
        Some(0) => Ok(serde_json::from_slice(&output.stdout).expect("the child wrote it")),
        Some(FAILED) => Err(errors),
        _ => Err(format!("crash: {}\n{errors}", output.status)),
    }
}
