//! The files that other tools write, and the files that we write.

use std::fs;
use std::process::Output;

use proptest::prelude::*;
use serde_json::Value;
use sim_cache::Machine;

fn sim(arguments: &[&str]) -> Output {
    let mut command = crate::command();
    let fixtures = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/tools");
    command
        .current_dir(fixtures)
        .args(arguments)
        .output()
        .unwrap()
}

fn printed(arguments: &[&str]) -> String {
    let output = sim(arguments);
    assert!(output.status.success(), "{arguments:?}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn refusal(arguments: &[&str]) -> String {
    let output = sim(arguments);
    assert_eq!(output.status.code(), Some(2), "{arguments:?}: {output:?}");
    String::from_utf8(output.stderr).unwrap()
}

fn with_file<T>(text: &str, action: impl FnOnce(&str) -> T) -> T {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, text).unwrap();
    action(file.path().to_str().unwrap())
}

fn machine(file: &str) -> Machine {
    Machine::from_toml(&printed(&["machines", file])).unwrap()
}

fn triangle(machine: &Machine) -> Vec<f64> {
    let row = |cpu| (0..cpu).map(move |other| machine.latency_ns(cpu, other).round());
    (0..machine.cpus()).flat_map(row).collect()
}

fn replay(arguments: &[&str]) -> Value {
    serde_json::from_str(&printed(
        &[&["replay", "--format", "json"], arguments].concat(),
    ))
    .unwrap()
}

#[test]
fn each_tool_s_matrix_is_read() {
    let cases: [(&str, &[f64]); 6] = [
        ("labels-from-1.csv", &[40., 120., 121., 122., 123., 41.]),
        ("labels-subset.csv", &[40., 120., 121.]),
        ("c2c-terminal.txt", &[52., 38., 39.]),
        ("c2clat-2cpu.txt", &[41.]),
        ("c2clat-smt-order.txt", &[51., 15., 52., 53., 15., 50.]),
        ("chipsandcheese.csv", &[25., 80., 81.]),
    ];
    for (file, latencies) in cases {
        assert_eq!(triangle(&machine(file)), latencies, "{file}");
    }
    let text = printed(&["run", "--machine", "c2clat-smt-order.txt", "--threads", "1"]);
    assert!(
        text.contains("guess from its latencies gives it 1 socket of 2 cores"),
        "{text}"
    );
    assert!(refusal(&["machines", "mlc-numa.txt"]).contains("not of latency from core to core"));
}

#[test]
fn labels_are_never_taken_for_latencies() {
    let texts = [
        ",4,6,8\n4,,,\n6,40,,\n8,120,121,\n",
        "4,6,8\n0,40,120\n40,0,121\n120,121,0\n",
        "4,0,40,120\n6,40,0,121\n8,120,121,0\n",
        "1,,,\n2,40,,\n3,120,121,\n",
        "core;1;2;3\n1;0;40;120\n2;40;0;121\n3;120;121;0\n",
        "   \u{1b}[37m1  2  3\u{1b}[0m\n1\n2 \u{1b}[1m40\u{1b}[0m±1\n3 120±2 121±11\nMin  latency: 40ns cores: (2,1)\n",
        "Cache line offset: 0\nx,40,120\n40,x,121\n120,121,x\nCache line offset: 1\nx,1,2\n1,x,3\n2,3,x\n",
        ",40,120\n40,,121\n120,121,\n",
        "40\n120,121\n",
        "CPU,1,2,3,\n1,,,,\n2,40,,,\n3,120,121,,\n",
        "CPU,,6,8\n4,,,\n6,40,,\n8,120,121,\n",
    ];
    for text in texts {
        assert_eq!(
            triangle(&with_file(text, machine)),
            [40., 120., 121.],
            "{text}"
        );
    }
}

#[test]
fn a_matrix_with_fewer_rows_than_its_heading_is_refused() {
    let text = "CPU,4,6,8,10\n4\n6,40\n8,120,121\n";
    let message = with_file(text, |file| refusal(&["machines", file]));
    assert!(
        message.contains("4 columns, but rows for 3 CPUs"),
        "{message}"
    );
}

/// Two equal groups of cores, each with a sibling if `has_siblings`.
fn halves(cores: usize, has_siblings: bool, near: f64, far: f64) -> Machine {
    let latency = |a: usize, b: usize| match (a % (2 * cores), b % (2 * cores)) {
        (a, b) if a == b => 9.0,
        (a, b) if a / cores == b / cores => near,
        _ => far,
    };
    let cpus = 2 * cores * (1 + usize::from(has_siblings));
    let rows = (0..cpus).map(|cpu| (0..cpu).map(|other| latency(cpu, other)).collect());
    Machine::from_matrix("halves", rows.collect()).unwrap()
}

#[test]
fn sockets_are_told_from_chiplets_and_dies() {
    let guesses = [
        halves(8, true, 36.0, 110.0),
        halves(16, true, 48.0, 140.0),
        halves(1, false, 0.0, 576.0),
        halves(8, true, 17.0, 85.0),
        halves(4, false, 40.0, 146.0),
        halves(32, false, 45.0, 80.0),
    ];
    assert_eq!(guesses.map(|machine| machine.sockets()), [2, 2, 2, 1, 1, 1]);
}

#[test]
fn stated_sockets_hold_everywhere_and_are_written_down() {
    let across = |machine: &[&str]| {
        with_file("core,op,address\n0,w,0x40\n4,r,0x40\n", |trace| {
            replay(&[&[trace, "--machine"], machine].concat())["results"][0]["cross_socket_transfers"].clone()
        })
    };
    assert_eq!(across(&["dual-4core.csv"]), 0);
    assert_eq!(across(&["dual-4core.csv", "--sockets", "2"]), 1);
    let written = printed(&["machines", "dual-4core.csv", "--sockets", "2"]);
    assert_eq!(with_file(&written, |file| across(&[file])), 1);
    assert!(refusal(&["machines", "dual-4core.csv", "--sockets", "3"]).contains("8 cores"));
    assert!(refusal(&["run", "--machine", "graviton2", "--sockets", "2"]).contains("states"));
}

#[test]
fn a_large_machine_file_is_read_back_as_either_release_wrote_it() {
    let row = |cpu| vec![format!("{}", 100.0 / 3.0); cpu].join(",") + "\n";
    let written = with_file(&(1..400).map(row).collect::<String>(), |file| {
        printed(&["machines", file])
    });
    let on_one_line = written
        .replace("[\n    [", "[[")
        .replace("],\n    [", "], [")
        .replace(",\n]", "]");
    assert!(on_one_line.lines().any(|line| line.len() > 1 << 20));
    for text in [&written, &on_one_line] {
        assert!(with_file(text, |file| printed(&["machines", file])) == written);
    }
}

#[test]
fn no_output_replaces_an_input() {
    let text = printed(&["machines", "graviton2"]);
    for command in ["run", "explain", "exec"].into_iter().filter(|&it| {
        it != "exec"
            || cfg!(all(
                target_arch = "x86_64",
                target_os = "linux",
                target_env = "gnu"
            ))
    }) {
        with_file(&text, |file| {
            let alias = file.replacen('/', "/./", 1);
            assert!(
                refusal(&[command, "--machine", file, "--report", &alias]).contains("is an input")
            );
            assert_eq!(fs::read_to_string(file).unwrap(), text);
        });
    }
}

#[test]
fn each_tool_s_trace_is_read() {
    let files = [
        "bare-hex.txt",
        "course-trace.txt",
        "pin-trace.txt",
        "os-thread-ids.csv",
        "dynamorio-view.txt",
    ];
    for (file, transfers) in files.into_iter().zip([0, 1, 1, 1, 1]) {
        let result = replay(&[file, "--machine", "graviton2"]);
        assert_eq!(result["results"][0]["transfers"], transfers, "{file}");
        assert_eq!(result["cores"].as_array().unwrap().len(), 2, "{file}");
    }
    let synonyms = [
        "Thread ID,Type,Addr\n7,STORE,64\n9,load,72\n",
        "P0 W 0x40 8\nP1 R 0x48 8\n",
        "w 0 c0\nr 1 c8\n",
        "0X401130: W 0X404040; tid: 5120\n0x401158: R 0x404048; TID: 5123\n",
    ];
    for text in synonyms {
        assert_eq!(
            with_file(text, |file| replay(&[file]))["results"][0]["transfers"],
            1,
            "{text}"
        );
    }
}

#[test]
fn an_unclear_base_is_asked_about() {
    with_file("0 w 2000\n1 r 2040\n", |file| {
        assert!(refusal(&["replay", file]).contains("--addresses hex"));
        let transfers =
            |base| replay(&[file, "--addresses", base])["results"][0]["transfers"].clone();
        assert_eq!(["hex", "decimal"].map(transfers), [0, 1]);
    });
    let late = format!("core,op,address\n{}0,r,20c0\n", "0,r,2000\n".repeat(200));
    assert!(with_file(&late, |file| refusal(&["replay", file])).contains("line 202"));
}

#[test]
fn replay_counts_for_each_core_in_caches_of_any_size() {
    let text = "0 r 0x0\n0 r 0x400\n0 r 0x0\n1 w 0x0\n";
    let counts = |flags: &[&str]| {
        let result = with_file(text, |file| replay(&[&[file], flags].concat()));
        let fields = [
            (0, "reads"),
            (0, "read_misses"),
            (1, "write_misses"),
            (1, "invalidations"),
        ];
        fields.map(|(core, field)| result["cores"][core][field].as_u64().unwrap())
    };
    assert_eq!(counts(&[]), [3, 2, 1, 1]);
    assert_eq!(counts(&["--cache-kib", "1", "--ways", "1"]), [3, 3, 1, 1]);
}

#[test]
fn transfers_that_are_spread_thin_are_summed_up() {
    let rows: String = (0..1000)
        .map(|line| format!("0 w {0:#x}\n1 r {0:#x}\n", 64 * line))
        .collect();
    let text = with_file(&rows, |file| printed(&["replay", file]));
    assert!(
        text.contains("The 1000 transfers are spread over 1000 lines"),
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
