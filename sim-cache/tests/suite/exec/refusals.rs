//! Requests that cannot be met name their cause.

use std::fs;

use super::{command, finish};

#[test]
fn bad_requests_are_refused_before_any_build() {
    for (flags, cause) in [
        ("-p nothing", "no package 'nothing'"),
        (
            "-p counters --bin other",
            "no binary 'other', only counters",
        ),
        ("-p counters --example other", "no example"),
        ("-p counters --machine apple-m1-pro --cpus 9", "from 1 to 8"),
        (
            "-p counters --json no/such/folder.json",
            "no/such/folder.json",
        ),
        ("--manifest-path no/Cargo.toml", "no/Cargo.toml"),
    ] {
        let run = finish(&mut command(&flags.split(' ').collect::<Vec<_>>()), "");
        assert!(run.code != Some(0) && run.out.is_empty(), "{flags}");
        assert!(
            run.err.contains(cause) && !run.err.contains("Finished"),
            "{flags}: {}",
            run.err
        );
    }
}

#[test]
fn a_program_that_does_not_build_or_is_not_instrumented_never_runs() {
    let folder = tempfile::tempdir().unwrap();
    let manifest = "[package]\nname = 'user'\nedition = '2024'\n[[bin]]\nname = 'user'\npath = 'main.rs'\n[workspace]";
    fs::write(folder.path().join("Cargo.toml"), manifest).unwrap();
    for (source, rustflags, cause) in [
        ("fn main() { missing() }", "", "does not build"),
        (
            "fn main() { println!(\"ran\") }",
            "-Clinker-features=-lld",
            "rustc's own l",
        ),
    ] {
        fs::write(folder.path().join("main.rs"), source).unwrap();
        let mut command = command(&[]);
        let run = finish(
            command
                .current_dir(&folder)
                .env_remove("CARGO_TARGET_DIR")
                .env("RUSTFLAGS", rustflags),
            "",
        );
        assert!(
            run.code != Some(0) && run.out.is_empty() && run.err.contains(cause),
            "{}",
            run.err
        );
    }
}
