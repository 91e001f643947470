//! `sim-cache run`, `machines` and `calibrate`, as a user calls them.

use serde_json::Value;
use sim_cache::Machine;

use crate::{sim_cache, stdout};

const SMALL: &str = "run --lock ticket,MCS --threads 1,3 --acquisitions 50";

/// Whether `new` has every field of `old`, with a value of the same kind.
fn extends(new: &Value, old: &Value) -> bool {
    match (new, old) {
        (Value::Object(new), Value::Object(old)) => old
            .iter()
            .all(|(key, old)| new.get(key).is_some_and(|new| extends(new, old))),
        (Value::Array(new), Value::Array(old)) => {
            new.len() == old.len() && new.iter().zip(old).all(|(new, old)| extends(new, old))
        }
        (Value::Number(new), Value::Number(old)) if new.is_f64() => old.is_f64(),
        _ => new == old,
    }
}

#[test]
fn json_keeps_every_field_of_version_1() {
    let old: Value = serde_json::from_str(include_str!("../fixtures/run-v1.json")).unwrap();
    let new: Value = serde_json::from_str(&stdout(&format!("{SMALL} --format json"))).unwrap();
    assert!(extends(&new, &old), "{new:#}");
}

#[test]
fn csv_and_the_table_have_a_row_for_each_result() {
    let csv = stdout(&format!("{SMALL} --format csv"));
    let starts: Vec<_> = csv
        .lines()
        .map(|line| line.split(',').take(2).collect::<Vec<_>>().join(" "))
        .collect();
    assert_eq!(
        starts,
        ["lock threads", "ticket 1", "ticket 3", "mcs 1", "mcs 3"]
    );
    let table = stdout(SMALL);
    assert!(table.starts_with("Simulated on machine generic"));
    assert_eq!(
        table
            .lines()
            .filter(|line| line.starts_with("mcs "))
            .count(),
        2
    );
}

#[test]
fn diagnostics_stay_off_standard_output() {
    let (quiet, verbose) = (sim_cache(SMALL), sim_cache(&format!("{SMALL} -v")));
    assert_eq!(quiet.stdout, verbose.stdout);
    assert!(quiet.stderr.is_empty() && !verbose.stderr.is_empty());
}

#[test]
fn nonsense_is_named_with_what_is_allowed() {
    for (arguments, named, allowed) in [
        ("--lock mcs,mutex", "'mutex'", "tas, ttas, ticket"),
        ("--threads 0", "--threads", "1 to 4096"),
        ("--threads 2,5000", "5000", "1 to 4096"),
        ("--threads -1", "--threads", "1 to 4096"),
        ("--inside-ns fast", "fast", "0 to 1000000000"),
        ("--outside-ns -5", "-5", "0 to 1000000000"),
        ("--locks 0", "--locks", "1 to 65536"),
        (
            "--locks 65536 --shared-lines 4096",
            "shared-lines",
            "0 to 1048576",
        ),
        ("--acquisitions 0", "--acquisitions", "1 to 1000000000"),
        (
            "--acquisitions 1000000000 --inside-ns 1000000000",
            "acquisitions",
            "50 simulated days",
        ),
        ("--preferred-share NaN", "NaN", "0 to 1"),
        ("--format xml", "xml", "table, json, csv"),
        ("--machine vax", "vax", "graviton2"),
        (
            "--machine apple-m1-pro --threads 9 --acquisitions 900",
            "threads is 9",
            "1 to 8",
        ),
    ] {
        let output = sim_cache(&format!("run {arguments}"));
        let message = String::from_utf8(output.stderr).unwrap();
        assert_eq!(
            (output.status.code(), output.stdout.len()),
            (Some(2), 0),
            "{arguments}"
        );
        assert!(
            message.contains(named) && message.contains(allowed),
            "{message}"
        );
    }
}

#[test]
fn the_default_sweep_fits_the_machine() {
    let csv = stdout(
        "run --lock clh --acquisitions 20 --machine tests/fixtures/machine-v1.toml --format csv",
    );
    assert!(csv.lines().last().unwrap().starts_with("clh,8,"), "{csv}");
}

#[test]
fn machines_lists_the_presets_and_prints_each_as_a_file() {
    let list = stdout("machines");
    assert!(list.contains("Assumed: ") && list.contains("nviennot/core-to-core-latency"));
    for name in Machine::presets() {
        assert!(list.contains(name));
        assert_eq!(
            Machine::from_toml(&stdout(&format!("machines {name}"))).ok(),
            Machine::preset(name)
        );
    }
}

#[test]
fn calibrate_writes_a_machine_that_runs() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("host.toml");
    let mut command = crate::command();
    let output = command
        .args(["calibrate", "--seconds", "0", "-o"])
        .arg(&path)
        .output()
        .unwrap();
    let cpus = core_affinity::get_core_ids().unwrap().len();
    if cpus < 2 {
        return assert!(String::from_utf8_lossy(&output.stderr).contains("needs two CPUs"));
    }
    assert!(output.status.success(), "{output:?}");
    let machine = Machine::from_toml(&std::fs::read_to_string(path).unwrap()).unwrap();
    assert_eq!(machine.cpus(), cpus);
    let simulation = sim_cache::Simulation::new(&machine, sim_cache::Workload::new(2));
    assert!(simulation.run(sim_cache::Lock::Ticket).is_ok());
}

#[test]
fn threads_may_outnumber_the_cpus_only_with_the_flag() {
    for command in ["run --lock mcs-park", "explain --lock mcs-park"] {
        let command = format!("{command} --machine apple-m1-pro --threads 9 --acquisitions 500");
        let refusal = sim_cache(&command);
        assert!(
            String::from_utf8_lossy(&refusal.stderr).contains("--cpus"),
            "{refusal:?}"
        );
        assert!(stdout(&format!("{command} --cpus 2")).contains("mcs-park"));
    }
}
