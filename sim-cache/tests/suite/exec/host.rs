//! What a program gets from the host, and what it must not.

use std::fs;

use super::{printed, sample_json};

#[test]
fn threads_have_the_arenas_of_the_simulated_machine() {
    let (_, json) = sample_json("own-boxes", |it| it.env_remove("MALLOC_ARENA_MAX"));
    assert!(
        json["results"][0]["transfers"].as_u64() < Some(5000),
        "{json}"
    );

    let (_, crowded) = sample_json("own-boxes", |it| it.env("MALLOC_ARENA_MAX", "4"));
    let first = crowded["false_sharing"][0]["line"].as_str().unwrap();
    let source = include_str!("../../../../verify/programs/src/threads.rs");
    let line = 1 + source
        .lines()
        .position(|line| line.contains("Box::default()"))
        .unwrap();
    assert_eq!(
        first,
        format!("heap, allocated at programs/src/threads.rs:{line}")
    );
}

#[test]
fn the_environment_s_size_and_the_temporary_folder_change_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let plain = sample_json("rayon", |it| it).1;
    for bytes in [9, 40, 200] {
        let deeper = folder.path().join("t".repeat(bytes));
        fs::create_dir(&deeper).unwrap();
        let padding = "x".repeat(bytes * bytes);
        let (_, json) = sample_json("rayon", |it| {
            it.env("TMPDIR", deeper).env("PADDING", padding)
        });
        assert_eq!(json, plain, "{bytes}");
    }
}

#[test]
fn a_program_sees_the_simulated_machine_and_its_own_stack() {
    let flags = ["--machine=xeon-gold-6242-2s", "--cpus=64"];
    assert_eq!(
        printed(&flags, &["topology"]),
        "[64, 32, 2] 64 64 63 1\n0-63\n0,32"
    );
    assert_eq!(
        printed(&["--cpus=3"], &["topology"]),
        "[3, 3, 1] 3 3 2 0\n0-2\n0"
    );
    assert_eq!(printed(&[], &["own-stack"]), "true true");
}

#[test]
fn the_c_library_s_sleeps_clocks_and_priorities_are_the_simulated_machine_s() {
    for (program, expected) in [
        ("c-sleeps", "0:3600 0:3600 0:3600 0:3600 0:3600"),
        ("c-select", "1 7"),
        ("c-clocks", "3600 20 20 20"),
        ("c-priorities", "[0, 7, 7] 0"),
        ("late-listener", "1"),
        ("any-child", "true"),
        ("c-timer", "1:60 3:270"),
    ] {
        assert_eq!(printed(&[], &[program]), expected);
    }
}

#[test]
fn a_file_s_age_is_in_simulated_time() {
    let file = tempfile::NamedTempFile::new().unwrap();
    printed(&[], &["nothing"]);
    let age = std::time::Duration::from_hours(100);
    file.as_file()
        .set_modified(std::time::SystemTime::now() - age)
        .unwrap();
    let ages = printed(&[], &["file-ages", file.path().to_str().unwrap()]);
    let (first, rest) = ages.split_once(' ').unwrap();
    assert!((6000..6030).contains(&first.parse().unwrap()), "{ages}");
    assert_eq!(rest, "60 1440");
}
