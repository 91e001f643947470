//! `sim-cache exec`, on the programs in `verify/programs`.

mod behaviour;
mod bottlenecks;
mod c_code;
mod cargo;
mod causes;
mod deadlocks;
mod endings;
mod files;
mod findings;
mod gate;
mod host;
mod orderings;
mod schedules;
mod suites;
mod unseen;
mod verdicts;

use std::ffi::OsStr;
use std::io::{BufRead, BufReader, Write};
use std::ops::Index;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use serde_json::Value;
use tempfile::NamedTempFile;

const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../verify/programs");

/// A command that has yet to run. Its flags are split as a shell would.
struct Exec {
    command: Command,
    /// It gets the JSON, unless the flags name another file.
    file: NamedTempFile,
}

/// A test that fails shows each run's command and streams. A run is indexed as its JSON is.
struct Run {
    code: Option<i32>,
    out: String,
    err: String,
    file: NamedTempFile,
    json: Option<Value>,
}

impl Exec {
    fn new(flags: &str) -> Self {
        let (mut command, file) = (crate::command(), NamedTempFile::new().unwrap());
        command.arg("exec");
        if !flags.contains("--json") {
            command.arg("--json").arg(file.path());
        }
        command.args(shell_words::split(flags).unwrap());
        command.env("CARGO_TARGET_DIR", env!("CARGO_TARGET_TMPDIR"));
        command.stdin(Stdio::piped());
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        Self { command, file }
    }

    fn unseeded_sample(flags: &str) -> Self {
        let manifest = quoted(format!("{SAMPLES}/Cargo.toml"));
        Self::new(&format!("--manifest-path {manifest} {flags}"))
    }

    fn sample(flags: &str) -> Self {
        Self::unseeded_sample(&format!("--seed=1 {flags}"))
    }

    fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    fn within(mut self, folder: impl AsRef<Path>) -> Self {
        self.command.current_dir(folder);
        self
    }

    fn run(self) -> Run {
        self.run_with(|_| {})
    }

    fn run_on(self, input: &str) -> Run {
        // A run that is refused reads none.
        self.run_with(|child| _ = child.stdin.as_mut().unwrap().write_all(input.as_bytes()))
    }

    fn run_with(mut self, meanwhile: impl FnOnce(&mut Child)) -> Run {
        let mut child = self.command.spawn().unwrap();
        meanwhile(&mut child);
        let output = child.wait_with_output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
        println!("{:?}\n{out}{err}", self.command);
        Run {
            code: output.status.code(),
            out,
            err,
            json: serde_json::from_slice(&std::fs::read(&self.file).unwrap()).ok(),
            file: self.file,
        }
    }
}

impl Run {
    #[track_caller]
    fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code));
        self
    }

    #[track_caller]
    fn says(self, text: &str) -> Self {
        assert!(self.err.contains(text), "it does not say: {text}");
        self
    }

    #[track_caller]
    fn never_says(self, text: &str) -> Self {
        assert!(!self.err.contains(text), "it says: {text}");
        self
    }

    /// A field of the results for the most CPUs.
    fn result(&self, name: &str) -> &Value {
        &self["results"].as_array().unwrap().last().unwrap()[name]
    }

    fn figure(&self, name: &str) -> f64 {
        self.result(name).as_f64().unwrap()
    }

    fn findings(&self) -> &[Value] {
        self["findings"].as_array().unwrap()
    }

    /// Checks the first finding, on a line that has the program's name as its comment. Returns its gain.
    #[track_caller]
    fn gain_of(&self, kind: &str, file: &str, program: &str) -> f64 {
        let (first, line) = (&self.findings()[0], marked_line(file, program));
        assert_eq!(first["kind"], kind);
        assert!(first["sources"].as_array().unwrap().contains(&line.into()));
        first["gain"].as_f64().unwrap()
    }
}

impl Index<&str> for Run {
    type Output = Value;

    fn index(&self, key: &str) -> &Value {
        &self.json.as_ref().expect("the run has written JSON")[key]
    }
}

fn sample(flags: &str) -> Run {
    Exec::sample(flags).run()
}

/// What a sample program that succeeds prints.
#[track_caller]
fn printed(flags: &str) -> String {
    sample(flags).exits(0).out.trim().to_owned()
}

fn quoted(path: impl AsRef<Path>) -> String {
    shell_words::quote(path.as_ref().to_str().unwrap()).into_owned()
}

/// Where a sample program's file has this text, as findings name it.
fn line_in(file: &str, text: &str) -> String {
    let source = std::fs::read_to_string(format!("{SAMPLES}/src/{file}")).unwrap();
    let number = 1 + source.lines().position(|line| line.contains(text)).unwrap();
    format!("programs/src/{file}:{number}")
}

fn marked_line(file: &str, program: &str) -> String {
    line_in(file, &format!("; // {program}"))
}

fn await_start(child: &mut Child) {
    let mut lines = BufReader::new(child.stdout.as_mut().unwrap()).lines();
    assert_eq!(lines.next().unwrap().unwrap(), "started");
}

fn send(child: &Child, signal: libc::c_int) {
    // SAFETY: the call takes no pointers, and the child has not been waited for.
    unsafe { libc::kill(child.id().cast_signed(), signal) };
}
