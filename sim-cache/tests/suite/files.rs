//! The files that other tools write, and the files that we write.

use proptest::prelude::*;
use serde_json::Value;
use sim_cache::Machine;

use crate::tools::Folder;

fn total(folder: &Folder, arguments: &str, name: &str) -> Value {
    folder.json(&format!("replay {arguments}"))["results"][0][name].take()
}

#[test]
fn each_tool_s_matrix_is_read() {
    let folder = Folder::with(&[]);
    for (file, latencies) in [
        ("labels-from-1.csv", &[40., 120., 121., 122., 123., 41.][..]),
        ("labels-subset.csv", &[40., 120., 121.]),
        ("c2c-terminal.txt", &[52., 38., 39.]),
        ("c2clat-2cpu.txt", &[41.]),
        ("c2clat-smt-order.txt", &[51., 15., 52., 53., 15., 50.]),
        ("chipsandcheese.csv", &[25., 80., 81.]),
    ] {
        let machine = &Machine::from_toml(&folder.text(&format!("machines {file}"))).unwrap();
        let row = |cpu| (0..cpu).map(move |other| machine.latency_ns(cpu, other).round());
        let triangle = Vec::from_iter((0..machine.cpus()).flat_map(row));
        assert_eq!(triangle, latencies, "{file}");
    }
    let text = folder.text("run --machine c2clat-smt-order.txt --threads 1 --lock mcs");
    assert!(text.contains("gives it 1 socket of 2 cores"), "{text}");
    folder.fails("machines mlc-numa.txt", 2, "not of latency from core");
    folder.fails("machines upper-triangle.txt", 2, "triangle of 3 CPUs, or");
}

#[test]
fn a_matrix_is_a_machine() {
    let folder = Folder::with(&[
        ("near", ",\n10,\n"),
        ("far", "0;90,5\n90,5;0\n"),
        ("bad", ",\n-1,\n"),
    ]);
    let ns = |file: &str| {
        let flags = "--lock mcs --threads 2 --outside-ns 0 --acquisitions 200";
        let run = folder.json(&format!("run {flags} --machine {file}"));
        run["results"][0]["ns_per_acquisition"].as_f64().unwrap()
    };
    assert!(ns("far") > 2.0 * ns("near"));
    let message = "bad: line 2: the latency between CPUs 1 and 0 is -1";
    folder.fails("run --machine bad", 2, message);
}

#[test]
fn stated_sockets_hold_everywhere_and_are_written_down() {
    let written = Folder::with(&[]).text("machines dual-4core.csv --sockets 2");
    let folder = Folder::with(&[("t", "0,w,0x40\n4,r,0x40\n"), ("written", &written)]);
    let across = |flags| {
        total(
            &folder,
            &format!("t --machine {flags}"),
            "cross_socket_transfers",
        )
    };
    assert_eq!(across("dual-4core.csv"), 0);
    assert_eq!(across("dual-4core.csv --sockets 2"), 1);
    assert_eq!(across("written"), 1);
    let unsure = "1 socket of 8 cores, but is unsure: they also fit 2 sockets of 4 cores. Choose";
    assert!(
        folder
            .text("replay t --machine dual-4core.csv")
            .contains(unsure)
    );
    assert!(!folder.text("replay t --machine written").contains("guess"));
    folder.fails("machines dual-4core.csv --sockets 3", 2, "8 cores");
    folder.fails("run --machine graviton2 --sockets 2", 2, "states");
}

#[test]
fn a_large_machine_file_is_read_back_as_either_release_wrote_it() {
    let rows = (0..400).map(|cpu| vec![100.0 / 3.0; cpu]).collect();
    let written = Machine::from_matrix("large", rows).unwrap().to_toml();
    let on_one_line = written
        .replace("[\n    [", "[[")
        .replace("],\n    [", "], [")
        .replace(",\n]", "]");
    assert!(on_one_line.lines().any(|line| line.len() > 1 << 20));
    let folder = Folder::with(&[("new", &written), ("old", &on_one_line)]);
    assert!(folder.text("machines new") == written && folder.text("machines old") == written);
}

#[test]
#[cfg(target_os = "linux")]
fn large_inputs_fit_in_a_small_address_space() {
    // A sixteenth of the largest matrix, under an eighth of 2 GB.
    let rows = (0..1024).map(|cpu| vec![50.5; cpu]).collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, Machine::from_matrix("", rows).unwrap().to_toml()).unwrap();
    for script in [
        r#"ulimit -v 250000 && "$0" machines "$1""#,
        r#"ulimit -v 1000000 && "$0" run --threads 4096 --lock mcs --acquisitions 9 --orders 1"#,
    ] {
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", script, env!("CARGO_BIN_EXE_sim-cache")]);
        let output = shell.arg(file.path()).output().unwrap();
        assert!(
            output.status.success(),
            "{script}: {}",
            output.stderr.escape_ascii()
        );
    }
}

#[test]
fn no_output_replaces_an_input() {
    let folder = Folder::with(&[("m", MACHINE_V1)]);
    let has_exec = cfg!(all(
        target_arch = "x86_64",
        target_os = "linux",
        target_env = "gnu"
    ));
    for command in ["run", "explain"]
        .into_iter()
        .chain(has_exec.then_some("exec"))
    {
        folder.fails(
            &format!("{command} --machine m --report ./m"),
            2,
            "is an input",
        );
        assert_eq!(folder.read("m"), MACHINE_V1.as_bytes());
    }
}

#[test]
fn each_tool_s_trace_is_read() {
    let folder = Folder::with(&[]);
    for (file, transfers) in [
        ("bare-hex.txt", 0),
        ("course-trace.txt", 1),
        ("pin-trace.txt", 1),
        ("os-thread-ids.csv", 1),
        ("dynamorio-view.txt", 1),
        ("hex-digits.csv --addresses hex", 0),
    ] {
        let result = folder.json(&format!("replay {file} --machine graviton2"));
        assert_eq!(result["results"][0]["transfers"], transfers, "{file}");
        assert_eq!(result["cores"].as_array().unwrap().len(), 2, "{file}");
    }
    folder.fails("replay hex-digits.csv", 2, "--addresses hex");
    folder.fails("replay none.csv", 2, "none.csv: cannot read it");
}

#[test]
fn a_trace_follows_the_line_size_and_the_machine() {
    let folder = Folder::with(&[("t", "core,op,address\n0,w,0\n16,r,0x40\n")]);
    let counts =
        |arguments| ["transfers", "cross_socket_transfers"].map(|it| total(&folder, arguments, it));
    assert_eq!(counts("t"), [0, 0]);
    assert_eq!(counts("t --line-bytes 128"), [1, 0]);
    assert_eq!(
        counts("t --line-bytes 128 --machine xeon-gold-6242-2s"),
        [1, 1]
    );
    folder.fails("replay t --line-bytes 100", 2, "power of two");
    folder.fails("replay t --machine apple-m1-pro", 2, "line 3: core is 16");
}

#[test]
fn replay_counts_for_each_core_in_caches_of_any_size() {
    let folder = Folder::with(&[("t", "0 r 0x0\n0 r 0x400\n0 r 0x0\n1 w 0x0\n")]);
    for (arguments, misses) in [("replay t", 2), ("replay t --cache-kib 1 --ways 1", 3)] {
        let cores = &folder.json(arguments)["cores"];
        assert_eq!([&cores[0]["reads"], &cores[0]["read_misses"]], [3, misses]);
        assert_eq!(
            [&cores[1]["write_misses"], &cores[1]["invalidations"]],
            [1, 1]
        );
    }
}

#[test]
fn transfers_that_are_spread_thin_are_summed_up() {
    let rows = (0..1000).map(|line| format!("0 w {0:#x}\n1 r {0:#x}\n", 64 * line));
    let text = Folder::with(&[("t", &String::from_iter(rows))]).text("replay t");
    assert!(
        text.contains("transfers are spread over 1000 lines"),
        "{text}"
    );
}

const MACHINE_V1: &str = include_str!("../fixtures/machine-v1.toml");

proptest! {
    #![proptest_config(file_habits::cases(200))]

    #[test]
    fn a_file_with_any_value_is_refused_or_can_be_simulated(
        line in 6..MACHINE_V1.lines().count(),
        value in "-?[0-9]{1,3}|[01]|0\\.0[0-9]|1e[0-9]{1,2}|nan|true|\\[[0-9]\\]|\"é\"",
    ) {
        let mut lines: Vec<String> = MACHINE_V1.lines().map(str::to_owned).collect();
        if let Some((key, _)) = lines[line].split_once('=') {
            lines[line] = format!("{key}= {value}");
        }
        match Machine::from_toml(&lines.join("\n")) {
            Err(error) => prop_assert!(error.to_string().starts_with("line ")),
            Ok(machine) => {
                let mut workload = sim_cache::Workload::new(3);
                workload.acquisitions = Some(20);
                let outcome = sim_cache::Simulation::new(&machine, workload).run(sim_cache::Lock::McsPark);
                prop_assert!(outcome.unwrap().ns_per_acquisition > 0.0);
            }
        }
    }
}
