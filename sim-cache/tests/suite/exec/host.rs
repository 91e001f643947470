//! What a program gets from the host, and what it must not.

use std::fs;
use std::time::{Duration, SystemTime};

use super::{Exec, line_in, printed, quoted, sample};

#[test]
fn threads_have_the_arenas_of_the_simulated_machine() {
    let mut exec = Exec::sample("-- own-boxes");
    exec.command.env_remove("MALLOC_ARENA_MAX");
    assert!(exec.run().figure("transfers") < 5000.0);

    let crowded = Exec::sample("-- own-boxes").env("MALLOC_ARENA_MAX", "4");
    let line = line_in("threads.rs", "Box::default()");
    let name = format!("heap, allocated at {line}");
    assert_eq!(crowded.run()["false_sharing"][0]["line"], name);
}

#[test]
fn the_environment_s_size_and_the_temporary_folder_change_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let plain = sample("--cpus=8 -- rayon").json.unwrap();
    for bytes in [9, 40, 200] {
        let deeper = folder.path().join("t".repeat(bytes));
        fs::create_dir(&deeper).unwrap();
        let exec = Exec::sample("--cpus=8 -- rayon").env("TMPDIR", deeper);
        let run = exec.env("PADDING", "x".repeat(bytes * bytes)).run();
        assert_eq!(run.json.unwrap(), plain);
    }
}

#[test]
fn a_program_sees_the_simulated_machine_and_its_own_stack() {
    assert_eq!(printed("--cpus 37 -- machine"), "37 37 [3]");
    assert_eq!(printed("--machine apple-m1-pro -- machine"), "8 8 [3]");
    let large = printed("--machine=xeon-gold-6242-2s --cpus=64 -- topology");
    assert_eq!(large, "[64, 32, 2] 64 64 63 1\n0-63\n0,32");
    assert_eq!(printed("--cpus=3 -- topology"), "[3, 3, 1] 3 3 2 0\n0-2\n0");
    assert_eq!(printed("-- own-stack"), "true true");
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
        assert_eq!(printed(&format!("-- {program}")), expected);
    }
}

#[test]
fn a_file_s_age_is_in_simulated_time() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let date = SystemTime::now() - Duration::from_hours(100);
    file.as_file().set_modified(date).unwrap();
    let ages = printed(&format!("-- file-ages {}", quoted(&file)));
    let (first, rest) = ages.split_once(' ').unwrap();
    // The build may come between.
    let most = date.elapsed().unwrap().as_secs() / 60 + 1;
    assert!((6000..=most).contains(&first.parse().unwrap()));
    assert_eq!(rest, "60 1440");
}
