//! The program is built and started as cargo would.

use std::fs;
use std::path::Path;

use tempfile::TempDir;

use super::{Exec, Run};

const MANIFEST: &str =
    "[package]\nname = 'user'\nversion = '1.2.3-rc'\nedition = '2024'\n[workspace]\n";

fn write(folder: &Path, files: &[(&str, &str)]) {
    for (name, text) in files {
        fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
        fs::write(folder.join(name), text).unwrap();
    }
}

pub(super) fn package(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    write(
        folder.path(),
        &[&[("Cargo.toml", MANIFEST)], files].concat(),
    );
    folder
}

/// It builds in the package's own folder.
fn command(folder: impl AsRef<Path>, flags: &str) -> Exec {
    let mut exec = Exec::new(flags).within(folder);
    exec.command.env_remove("CARGO_TARGET_DIR");
    exec
}

pub(super) fn exec(folder: impl AsRef<Path>, flags: &str) -> Run {
    command(folder, &format!("--seed=1 {flags}")).run_on("input")
}

#[test]
fn a_program_has_the_variables_that_cargo_run_gives_whatever_the_linker_and_profile() {
    let configuration = "include = ['more.toml']\n[env]\nKEPT = 'b'\nFORCED = { value = 'c', force = true }\n\
        DATA = { value = 'data', relative = true }\n[profile.release]\nstrip = true\n\
        [target.x86_64-unknown-linux-gnu]\nlinker = 'gcc'\nrunner = ['env', 'A=B']\n\
        rustflags = ['-C', 'link-arg=-s', '-Cstrip=symbols', '-Clink-arg=-fuse-ld=bfd']";
    let program = r#"fn main() {
        for (name, value) in std::env::vars().collect::<std::collections::BTreeMap<_, _>>() {
            if ["PLAIN", "KEPT", "FORCED", "DATA", "BUILT"].contains(&&*name) || name.starts_with("CARGO") {
                println!("{name}={value}");
            }
        }
    }"#;
    let folder = package(&[
        (".cargo/config.toml", configuration),
        (".cargo/more.toml", "[env]\nPLAIN = 'a'"),
        (
            "build.rs",
            "fn main() { println!(\"cargo::rustc-env=BUILT=d\") }",
        ),
        ("src/main.rs", program),
    ]);
    let mut simulated = command(&folder, "--profile=bench");
    let mut native = std::process::Command::new(env!("CARGO"));
    native.arg("run").current_dir(&folder);
    let [simulated, native] = [&mut simulated.command, &mut native].map(|command| {
        command
            .env_remove("CARGO_TARGET_DIR")
            .env_remove("RUSTFLAGS");
        command.envs([("KEPT", "own"), ("FORCED", "own")]);
        let output = command.output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    });
    for variable in ["BUILT=d", "FORCED=c", "PLAIN=a"] {
        assert!(native.contains(variable), "{native}");
    }
    assert_eq!(simulated, native);
}

#[test]
fn a_package_s_tests_and_benchmarks_run_with_cargo_s_flags() {
    let manifest = format!(
        "{MANIFEST}[features]\ndefault = ['usual']\nusual = []\n[[bench]]\nname = 'echo'\nharness = false"
    );
    let library = "#[test] fn wanted() { assert!(!cfg!(feature = \"usual\")) }\n#[test] fn other() { panic!() }\n\
        #[test] #[ignore] fn slow() {}";
    let echo = "fn main() { let input = std::io::read_to_string(std::io::stdin()).unwrap();\n\
        println!(\"{input} {:?} {}\", Vec::from_iter(std::env::args().skip(1)), cfg!(debug_assertions)) }";
    let folder = package(&[
        ("Cargo.toml", &manifest),
        ("src/lib.rs", library),
        ("benches/echo.rs", echo),
    ]);
    let tests = exec(&folder, "--lib wanted --no-default-features --offline");
    assert!(tests.out.contains("1 passed; 0 failed"));
    exec(&folder, "--lib --no-default-features --locked").exits(101);
    let ignored = exec(&folder, "--lib slow --no-default-features");
    ignored.exits(2).says("no test would run");
    let benches = exec(&folder, "--bench echo some --profile dev --cpus 1,2");
    assert_eq!(
        benches.out,
        "input [\"some\", \"--bench\"] true\n".repeat(2)
    );
}

#[test]
fn a_test_can_run_its_package_s_binary() {
    let test = "#[test] fn runs() { let path = std::env::var(\"CARGO_BIN_EXE_user\").unwrap();\n\
        assert_eq!(std::process::Command::new(path).output().unwrap().stdout, b\"hi\") }";
    let folder = package(&[
        ("src/main.rs", "fn main() { print!(\"hi\") }"),
        ("tests/it.rs", test),
    ]);
    exec(&folder, "--test it --profile test").exits(0);
    assert_eq!(exec(&folder, "--profile test").out, "hi");
}

#[test]
fn the_checkout_s_path_moves_no_memory() {
    let program = "static mut COUNT: u64 = 0;\nfn main() { let arguments = Vec::from_iter(std::env::args());\n\
        let blocks = [1, 40, 200, 3000].map(|size| vec![1u8; size]);\n\
        println!(\"{:?} {} {}\", blocks.map(|it| it.as_ptr().addr() % 4096), (&raw const COUNT).addr() % 64, arguments.len()) }";
    let folder = tempfile::tempdir().unwrap();
    let [short, long] = ["a".to_owned(), "with space ".repeat(7)].map(|name| {
        write(
            &folder.path().join(&name),
            &[("Cargo.toml", MANIFEST), ("src/main.rs", program)],
        );
        exec(folder.path().join(name), "").exits(0).out
    });
    assert_eq!(short, long);
}

#[test]
fn a_program_that_does_not_build_never_runs() {
    let folder = package(&[("src/main.rs", "fn main() { missing() }")]);
    exec(&folder, "").exits(2).says("does not build");
}

#[test]
fn a_criterion_benchmark_gives_a_finding_on_its_own_code() {
    let flags = "--seed=1 -p counters --bench=locked --cpus=4";
    let run = Exec::new(flags).run();
    run.says("1. A lock is held too long")
        .says("benches/locked.rs");
    let run = Exec::new(&format!("{flags} absent")).run();
    run.exits(1).says("no benchmark has run");
}

#[test]
fn bad_requests_are_refused_before_any_build() {
    for (flags, cause) in [
        ("-p nothing", "`nothing` not found"),
        ("-p counters --bin other", "no bin target named `other`"),
        ("-p counters --example other", "no example target"),
        ("-p counters --test other", "no test target"),
        ("-p counters --machine apple-m1-pro --cpus 9", "from 1 to 8"),
        ("-p counters --json no/such.json", "no/such.json"),
        ("--manifest-path no/Cargo.toml", "no/Cargo.toml"),
    ] {
        let run = Exec::new(flags).run().says(cause).never_says("Finished");
        assert!(run.code != Some(0) && run.out.is_empty());
    }
}
