//! Runs one program on one lock, and prints its [`Figures`] as JSON.

use std::process::ExitCode;
use std::time::Duration;

use bench_everyday::kit::{Api, Combined, Ours, Std};
use bench_everyday::nsync::{self, Nsync};
use bench_everyday::{FairPeer, Figures, Program, programs};

fn run(program: &str, lock: &str, millis: &str) -> Option<Figures> {
    let program: Program = programs().into_iter().find(|it| it.name() == program)?;
    let run: fn(&Program, Duration) -> Option<Figures> = match lock {
        "std" if program.has_readers() => Program::run_rw::<std::sync::RwLock<u64>>,
        "parking_lot" if program.has_readers() => Program::run_rw::<parking_lot::RwLock<u64>>,
        "nsync" if !nsync::is_installed() => return None,
        "nsync" if program.has_readers() => Program::run_rw::<nsync::Mutex<u64>>,
        "nsync" => Program::run::<Nsync>,
        "qspinlock-rw" => Program::run_rw::<qspinlock::RwLock<u64>>,
        "asymmetric-rw" => Program::run_rw::<asymmetric::RwLock<u64>>,
        "std" => Program::run::<Std>,
        "parking_lot" => Program::run::<Api<parking_lot::RawCondvar>>,
        "parking_lot-fair" => Program::run::<Ours<FairPeer>>,
        "qspinlock-steal" => Program::run::<Ours<qspinlock::RawMutex>>,
        "qspinlock-fair" => Program::run::<Ours<qspinlock::RawFairMutex>>,
        "mcs-park" => Program::run::<Ours<mcs::RawMutex>>,
        "clh-park" => Program::run::<Ours<clh::RawMutex>>,
        "asymmetric" => Program::run::<Ours<asymmetric::RawMutex>>,
        "combining" => Program::run::<Ours<combining::RawMutex, Combined>>,
        _ => return None,
    };
    run(&program, Duration::from_millis(millis.parse().ok()?))
}

fn main() -> ExitCode {
    let words: Vec<String> = std::env::args().skip(1).collect();
    if let [program, lock, millis] = &words[..]
        && let Some(figures) = run(program, lock, millis)
    {
        println!("{}", serde_json::json!(figures));
        return ExitCode::SUCCESS;
    }
    let names: Vec<String> = programs().iter().map(Program::name).collect();
    eprintln!("usage: bench-everyday PROGRAM LOCK MILLISECONDS");
    eprintln!("programs: {}", names.join(" "));
    ExitCode::from(2)
}
