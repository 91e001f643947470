//! The program is built and started as cargo would.

use std::fs;
use std::path::Path;

use tempfile::TempDir;

use super::{Run, command, finish};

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

pub(super) fn exec(folder: impl AsRef<Path>, flags: &str) -> Run {
    let mut command = command(&flags.split_whitespace().collect::<Vec<_>>());
    finish(
        command.current_dir(folder).env_remove("CARGO_TARGET_DIR"),
        "input",
    )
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
    let mut native = std::process::Command::new(env!("CARGO"));
    let [simulated, native] =
        [&mut command(&["--profile=bench"]), native.arg("run")].map(|command| {
            command
                .current_dir(&folder)
                .env_remove("CARGO_TARGET_DIR")
                .env_remove("RUSTFLAGS");
            finish(command.envs([("KEPT", "own"), ("FORCED", "own")]), "")
        });
    assert!(
        ["BUILT=d", "FORCED=c", "PLAIN=a"]
            .iter()
            .all(|it| native.out.contains(it)),
        "{}",
        native.err
    );
    assert_eq!(simulated.out, native.out, "{}", simulated.err);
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
    assert!(
        tests.out.contains("1 passed; 0 failed"),
        "{}{}",
        tests.out,
        tests.err
    );
    assert_eq!(
        exec(&folder, "--lib --no-default-features --locked").code,
        Some(101)
    );
    for filter in ["absent", "slow"] {
        let run = exec(&folder, &format!("--lib {filter} --no-default-features"));
        assert!(
            run.code == Some(2) && run.err.contains("no test would run"),
            "{}",
            run.err
        );
    }
    let benches = exec(&folder, "--bench echo some --profile dev --cpus 1,2");
    assert_eq!(
        benches.out,
        "input [\"some\", \"--bench\"] true\n".repeat(2),
        "{}",
        benches.err
    );
    assert!(
        exec(&folder, "--test none")
            .err
            .contains("there is no test")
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
    let run = exec(&folder, "--test it --profile test");
    assert_eq!(run.code, Some(0), "{}{}", run.out, run.err);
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
        let run = exec(folder.path().join(name), "");
        assert_eq!(run.code, Some(0), "{}", run.err);
        run.out
    });
    assert_eq!(short, long);
}

#[test]
fn a_program_that_does_not_build_never_runs() {
    let folder = package(&[("src/main.rs", "fn main() { missing() }")]);
    let run = exec(&folder, "");
    assert!(
        run.code == Some(2) && run.err.contains("does not build"),
        "{}",
        run.err
    );
}

#[test]
fn a_criterion_benchmark_gives_a_finding_on_its_own_code() {
    let flags = ["-p", "counters", "--bench=locked", "--cpus=4"];
    let run = finish(&mut command(&flags), "");
    assert!(
        run.err.contains("1. A lock is held too long") && run.err.contains("benches/locked.rs"),
        "{}",
        run.err
    );
    let run = finish(command(&flags).arg("absent"), "");
    assert!(
        run.code == Some(1) && run.err.contains("no benchmark has run"),
        "{}",
        run.err
    );
}
