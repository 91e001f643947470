//! `sim-cache run`, `check`, `machines` and `calibrate`, as a user calls them.

use serde_json::Value;
use sim_cache::{Check, Lock, Machine};

use crate::{sim_cache, stdout};

const SMALL: &str = "run --lock ticket,MCS --threads 1,3 --acquisitions 50";

fn json(arguments: &str) -> Value {
    serde_json::from_str(&stdout(&format!("{arguments} --format json"))).unwrap()
}

/// One field of each result.
fn column(arguments: &str, field: &str) -> Vec<f64> {
    let results = json(arguments)["results"].take();
    let rows = results.as_array().unwrap().iter();
    rows.map(|row| row[field].as_f64().unwrap()).collect()
}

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
    let new = json(SMALL);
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
    assert_eq!(table.matches("\nmcs::SpinMutex ").count(), 2);
}

#[test]
fn people_get_a_lock_s_rust_name_and_programs_its_short_one() {
    for command in [
        "run --acquisitions 50 --orders 2",
        "explain --acquisitions 50",
        "check --schedules 5",
    ] {
        let [long, short] =
            ["mcs::Mutex", "mcs-park"].map(|name| format!("{command} --threads 2 --lock {name}"));
        let (text, stored) = (stdout(&short), json(&long).to_string());
        assert!(
            text.contains("mcs::Mutex") && !text.contains("mcs-park"),
            "{text}"
        );
        assert!(
            stored.contains("mcs-park") && !stored.contains("mcs::"),
            "{stored}"
        );
    }
}

#[test]
fn diagnostics_stay_off_standard_output() {
    for command in [SMALL, "check --lock mcs --schedules 5"] {
        let (quiet, verbose) = (sim_cache(command), sim_cache(&format!("{command} -v")));
        assert_eq!(quiet.stdout, verbose.stdout);
        assert!(quiet.stderr.is_empty() && !verbose.stderr.is_empty());
    }
}

#[test]
fn nonsense_is_named_with_what_is_allowed() {
    let [many_lines, long_run, many_threads] = [
        "run --locks 65536 --shared-lines 4096",
        "run --acquisitions 1000000000 --inside-ns 1000000000",
        "run --machine apple-m1-pro --threads 9 --acquisitions 900",
    ];
    for (arguments, named, allowed) in [
        ("run --lock mcs,mutex", "'mutex'", "tas, ttas, ticket"),
        ("run --threads 0", "--threads", "1 to 4096"),
        ("run --threads 2,5000", "5000", "1 to 4096"),
        ("run --threads -1", "--threads", "1 to 4096"),
        ("run --inside-ns fast", "fast", "0 to 1000000000"),
        ("run --outside-ns -5", "-5", "0 to 1000000000"),
        ("run --locks 0", "--locks", "1 to 65536"),
        ("run --acquisitions 0", "--acquisitions", "1 to 1000000000"),
        ("run --preferred-share NaN", "NaN", "0 to 1"),
        ("run --format xml", "xml", "table, json, csv"),
        ("run --machine vax", "vax", "graviton2"),
        (many_lines, "shared-lines", "0 to 1048576"),
        (long_run, "acquisitions", "50 simulated days"),
        (many_threads, "threads is 9", "1 to 8"),
        ("check --lock mvs", "mvs", "mcs::Mutex"),
        ("check --threads 0", "'0'", "from 1 to 64"),
        ("check --threads 65", "'65'", "from 1 to 64"),
        ("check --schedules -5", "'-5'", "from 1 to 1000000000"),
    ] {
        let output = sim_cache(arguments);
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
    let command = "run --lock clh --acquisitions 20 --orders 1 --format csv";
    let csv = stdout(&format!(
        "{command} --machine tests/fixtures/machine-v1.toml"
    ));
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
    assert!(simulation.run(Lock::Ticket).is_ok());
}

#[test]
fn threads_may_outnumber_the_cpus_only_with_the_flag() {
    for command in ["run --lock mcs-park --orders 1", "explain --lock mcs-park"] {
        let command = format!("{command} --machine apple-m1-pro --threads 9 --acquisitions 50");
        let refusal = sim_cache(&command);
        assert!(
            String::from_utf8_lossy(&refusal.stderr).contains("--cpus"),
            "{refusal:?}"
        );
        assert!(stdout(&format!("{command} --cpus 2")).contains("mcs::Mutex"));
    }
}

#[test]
fn two_seeds_agree_where_two_orders_do_not() {
    let command = "run --machine apple-m1-pro --threads 8 --lock clh-park";
    let results = [1, 4].map(|seed| json(&format!("{command} --seed {seed}")));
    let figure = |index: usize, field: &str| results[index]["results"][0][field].as_f64().unwrap();
    assert!((figure(0, "ns_per_acquisition") / figure(1, "ns_per_acquisition") - 1.0).abs() < 0.1);
    assert!(figure(0, "ns_per_acquisition_high") > 1.5 * figure(0, "ns_per_acquisition_low"));
    assert!(
        results[0]["warnings"]
            .to_string()
            .contains("orders, clh-park at 8")
    );
}

#[test]
fn a_lock_that_starves_threads_does_not_win() {
    let command = "run --machine epyc-7773x --lock tas,mcs --threads 16 --orders 2";
    let rows = &json(command)["results"];
    assert!(rows[0]["starved_threads"].as_u64().unwrap() > 0 && rows[1]["starved_threads"] == 0);
    assert!(rows[0]["wait_max_ns"].as_f64() > rows[1]["wait_max_ns"].as_f64());
    let (text, verdict) = (stdout(command), "mcs::SpinMutex wins. The rest starve");
    assert!(text.contains(verdict), "{text}");
}

#[test]
fn empty_sections_come_with_a_warning_and_only_when_contended() {
    let command = "run --lock mcs --acquisitions 20 --orders 1";
    let warns = |flags| stdout(&format!("{command} {flags}")).contains("Distrust contended times");
    assert!(warns("--threads 2 --inside-ns 0 --outside-ns 0"));
    assert!(!warns("--threads 1 --inside-ns 0 --outside-ns 0"));
    assert!(!warns("--threads 2"));
}

#[test]
fn a_run_too_short_to_show_starvation_says_so() {
    let command = "run --lock mcs --threads 8 --orders 1 --acquisitions";
    let warns = |count| stdout(&format!("{command} {count}")).contains("too short to tell");
    assert!(warns(15) && !warns(16));
}

#[test]
fn flags_alone_mean_run_and_lists_are_swept() {
    let flags = "--lock mcs --threads 1,2 --inside-ns 5,50 --acquisitions 10 --orders 1";
    assert_eq!(column(flags, "inside_ns"), [5.0, 5.0, 50.0, 50.0]);
    assert_eq!(column(flags, "threads"), [1.0, 2.0, 1.0, 2.0]);
    let all = column("-v --lock all --threads 1 --acquisitions 10", "threads");
    assert_eq!(all.len(), Lock::ALL.len());
}

#[test]
fn biased_readers_share_no_line_and_queued_ones_do() {
    let command =
        "run --lock asymmetric-rw,qspinlock-rw-spin --threads 4 --read-share 1 --orders 1";
    let transfers = column(command, "transfers_per_acquisition");
    assert!(transfers[0] == 0.0 && transfers[1] > 0.5, "{transfers:?}");
}

#[test]
fn a_recording_of_threads_that_took_turns_says_so() {
    let folder = tempfile::tempdir().unwrap();
    // One acquisition follows no other, however the threads are scheduled.
    let command = format!("record --acquisitions 1 -o {}/t", folder.path().display());
    let warns =
        |threads| stdout(&format!("{command} --threads {threads}")).contains("hardly overlapped");
    assert!(warns(2) && !warns(1));
}

#[test]
fn a_check_has_a_row_for_each_lock_and_thread_count() {
    let json = json("check --lock mcs,clh-park --threads 2,9 --schedules 20 --seed 7");
    assert!(json["version"] == 1 && json["configuration"]["seed"] == 7);
    let row = &json["results"][3];
    assert!(row["lock"] == "clh-park" && row["threads"] == 9, "{row}");
    let library = Check::new().threads(9).schedules(20).seed(7);
    assert_eq!(row["steps"], library.run(Lock::ClhPark).unwrap().steps);
}
