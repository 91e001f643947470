//! Runs the program that its first argument names. `sim-cache/tests/suite/exec` checks what each prints.

#[cfg(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu"))]
mod blocking;
mod bottlenecks;
#[cfg(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu"))]
mod c_library;
mod causes;
mod crowds;
mod deadlocks;
#[cfg(unix)]
mod files;
#[cfg(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu"))]
mod host_orderings;
mod jobs;
mod libraries;
mod loops;
#[cfg(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu"))]
mod machine;
mod memory;
mod orderings;
#[cfg(unix)]
mod outside;
#[cfg(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu"))]
mod pthreads;
mod races;
mod servers;
mod stuck;
mod threads;

use std as library;

/// Runs `body` on so many threads, and sums what they return.
fn sum_over(threads: u64, body: impl Fn(u64) -> u64 + Sync) -> u64 {
    std::thread::scope(|scope| {
        let body = &body;
        let handles: Vec<_> = (0..threads)
            .map(|number| scope.spawn(move || body(number)))
            .collect();
        handles
            .into_iter()
            .map(|handle| handle.join().unwrap())
            .sum()
    })
}

fn main() {
    let name: String = std::env::args().nth(1).unwrap_or_default();
    if let Some((_, race)) = races::ALL
        .iter()
        .chain(orderings::ALL)
        .find(|it| it.0 == name)
    {
        return race(std::env::args().nth(2).is_some_and(|it| it == "fixed"));
    }
    let programs = [
        bottlenecks::ALL,
        causes::ALL,
        crowds::ALL,
        deadlocks::ALL,
        jobs::ALL,
        libraries::ALL,
        loops::ALL,
        memory::ALL,
        orderings::SOUND,
        servers::ALL,
        stuck::ALL,
        threads::ALL,
    ]
    .into_iter();
    #[cfg(unix)]
    let programs = programs.chain([files::ALL, outside::ALL]);
    #[cfg(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu"))]
    let programs = programs.chain([
        blocking::ALL,
        c_library::ALL,
        host_orderings::ALL,
        machine::ALL,
        pthreads::ALL,
    ]);
    let (_, program) = programs
        .flatten()
        .find(|it| it.0 == name)
        .expect("a program has that name");
    program();
}
