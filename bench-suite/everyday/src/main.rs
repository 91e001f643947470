//! Runs one program on one lock, and prints its [`Figures`] as JSON.

use std::process::ExitCode;
use std::time::Duration;

use bench_everyday::{Figures, LOCKS, Lock, Program, programs};

fn run(program: &str, lock: &str, millis: &str) -> Option<Figures> {
    let program: Program = programs().into_iter().find(|it| it.name() == program)?;
    let lock: &Lock =
        (LOCKS.iter()).find(|it| it.name == lock && it.has_readers == program.has_readers())?;
    Some((lock.run)(
        &program,
        Duration::from_millis(millis.parse().ok()?),
    ))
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
