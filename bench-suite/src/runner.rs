//! Builds a package of programs and the simulator, and runs the one natively or under the other.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;
use sim_cache::Machine;
use tempfile::NamedTempFile;

use crate::packages::{MANIFEST, build, cargo, output_of};
use crate::rounds::median;

pub(crate) struct Runner {
    manifest: PathBuf,
    package: String,
    programs: Option<PathBuf>,
    simulator: PathBuf,
}

/// The first and last figures that a simulated program printed, and the simulator's JSON.
pub(crate) struct Simulated {
    pub(crate) figure: f64,
    pub(crate) last_figure: f64,
    pub(crate) document: Value,
}

fn figures_in(printed: &str) -> Result<Vec<f64>> {
    Ok(printed
        .split_whitespace()
        .map(str::parse)
        .collect::<Result<_, _>>()?)
}

fn file_of(machine: &Machine) -> Result<NamedTempFile> {
    let mut file: NamedTempFile = NamedTempFile::with_suffix(".toml")?;
    file.write_all(machine.to_toml().as_bytes())?;
    Ok(file)
}

/// A preset, or a file in `machines`.
pub(crate) fn machine(name: &str) -> Result<Machine> {
    let file: String = format!("{}/machines/{name}.toml", env!("CARGO_MANIFEST_DIR"));
    Machine::preset(name).map_or_else(
        || Ok(Machine::from_toml(&std::fs::read_to_string(file)?)?),
        Ok,
    )
}

impl Runner {
    pub(crate) fn of(package: &str) -> Result<Self> {
        let runner: Self = Self {
            programs: Some(build(package)?),
            ..Self::simulating(MANIFEST.into(), package)?
        };
        // This makes the instrumented build, which then only complains of its arguments.
        let json: NamedTempFile = NamedTempFile::new()?;
        runner.command(&[], json.path(), "").output()?;
        Ok(runner)
    }

    /// For a package that is never run natively.
    pub(crate) fn simulating(manifest: PathBuf, package: &str) -> Result<Self> {
        Ok(Self {
            manifest,
            package: package.to_owned(),
            programs: None,
            simulator: build("sim-cache")?,
        })
    }

    /// The figures that the program with these arguments prints.
    pub(crate) fn measure(&self, arguments: &str) -> Result<Vec<f64>> {
        let programs: &Path = self
            .programs
            .as_deref()
            .context("there is no native build")?;
        figures_in(&output_of(
            Command::new(programs).args(arguments.split(' ')),
        )?)
    }

    fn command(&self, flags: &[&str], json: &Path, arguments: &str) -> Command {
        let mut exec: Command = Command::new(&self.simulator);
        exec.args(["exec", "--package", &self.package, "--manifest-path"])
            .arg(&self.manifest);
        // Figures have to repeat.
        exec.args((!flags.iter().any(|flag| flag.starts_with("--seed"))).then_some("--seed=1"));
        exec.args(flags).arg("--json").arg(json);
        exec.arg("--").args(arguments.split_whitespace());
        exec
    }

    /// What the program prints, and the simulator's JSON.
    pub(crate) fn exec(&self, flags: &[&str], arguments: &str) -> Result<(String, Value)> {
        let json: NamedTempFile = NamedTempFile::new()?;
        let printed: String = output_of(&mut self.command(flags, json.path(), arguments))?;
        Ok((
            printed,
            serde_json::from_slice(&std::fs::read(json.path())?)?,
        ))
    }

    /// The number of the first schedule that fails, if any does.
    pub(crate) fn search(&self, schedules: u64, seed: u64, arguments: &str) -> Result<Option<u64>> {
        let json: NamedTempFile = NamedTempFile::new()?;
        let flags: [&str; 2] = [
            &format!("--schedules={schedules}"),
            &format!("--seed={seed}"),
        ];
        let mut exec: Command = self.command(&flags, json.path(), arguments);
        let errors: Vec<u8> = exec.output()?.stderr;
        let result: Value = serde_json::from_slice(&std::fs::read(json.path())?)
            .with_context(|| String::from_utf8_lossy(&errors).into_owned())?;
        Ok(result["schedules"]
            .as_u64()
            .filter(|_| !result["failure"].is_null()))
    }

    /// The number of the first native run that fails under ThreadSanitizer, if any does.
    pub(crate) fn sanitize(&self, runs: u64) -> Result<Option<u64>> {
        const HOST: &str = "x86_64-unknown-linux-gnu";
        // All share one folder, since std has to be built for it too.
        let folder: PathBuf = self.simulator.with_file_name("sanitized");
        let mut build: Command = cargo();
        build.args([
            "build",
            "--release",
            "-Zbuild-std",
            "--target",
            HOST,
            "--manifest-path",
        ]);
        build.arg(&self.manifest).arg("--target-dir").arg(&folder);
        output_of(build.envs([
            ("RUSTC_BOOTSTRAP", "1"),
            ("RUSTFLAGS", "-Zsanitizer=thread"),
        ]))?;
        let mut run: Command = Command::new("timeout");
        run.arg("10")
            .arg(folder.join(HOST).join("release").join(&self.package));
        run.env("TSAN_OPTIONS", "halt_on_error=1 atexit_sleep_ms=0");
        for number in 1..=runs {
            if !run.output()?.status.success() {
                return Ok(Some(number));
            }
        }
        Ok(None)
    }

    /// Over the seeds from 1.
    pub(crate) fn median_figure(
        &self,
        machine: &Machine,
        cpus: usize,
        seeds: u64,
        arguments: &str,
    ) -> Result<f64> {
        let figures =
            (1..=seeds).map(|seed| Ok(self.simulate(machine, cpus, seed, arguments)?.figure));
        Ok(median(figures.collect::<Result<Vec<f64>>>()?))
    }

    pub(crate) fn simulate(
        &self,
        machine: &Machine,
        cpus: usize,
        seed: u64,
        arguments: &str,
    ) -> Result<Simulated> {
        let machine: NamedTempFile = file_of(machine)?;
        let flags: [String; 3] = [
            format!("--cpus={cpus}"),
            format!("--seed={seed}"),
            format!("--machine={}", machine.path().display()),
        ];
        let (printed, document): (String, Value) =
            self.exec(&flags.each_ref().map(String::as_str), arguments)?;
        let figures: Vec<f64> = figures_in(&printed)?;
        Ok(Simulated {
            figure: *figures.first().context("the program printed nothing")?,
            last_figure: figures[figures.len() - 1],
            document,
        })
    }
}
