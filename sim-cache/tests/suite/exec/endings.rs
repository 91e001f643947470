//! However a run ends, its results are written and say how.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use super::{command, sample, sample_json};

#[test]
fn a_time_limit_ends_any_server_at_that_time() {
    for (program, limit) in [
        ("busy-server", "300us"),
        ("idle-server", "0.3ms"),
        ("computing-server", "300 µs"),
        ("sleeping-server", "300000NS"),
    ] {
        let (run, json) = sample_json(program, |it| it.args(["--time-limit", limit]));
        let result = &json["results"][0];
        assert_eq!((run.code, &*run.out), (Some(0), "started\n"), "{}", run.err);
        assert_eq!(result["ending"], "time-limit");
        assert_eq!(result["simulated_ns"], 300_000.0);
        assert_eq!(
            result["transfers"].as_u64() > Some(100),
            program == "busy-server"
        );
        assert!(run.err.contains("until the time limit"), "{}", run.err);
    }
}

#[test]
fn a_limit_that_is_not_reached_changes_nothing() {
    for program in ["dashmap", "deadlock"] {
        let limited = sample_json(program, |it| it.args(["--time-limit", "1s"])).1;
        assert_eq!(
            limited["results"],
            sample_json(program, |it| it).1["results"]
        );
    }
}

#[test]
fn a_limit_that_is_no_time_is_refused() {
    for limit in ["3", "0s", "-1ms", "3 apples", "51days"] {
        let run = sample(&["--time-limit", limit], &["nothing"]);
        assert!(
            run.code == Some(2) && run.err.contains("--time-limit"),
            "{limit}: {}",
            run.err
        );
    }
}

#[test]
fn each_ending_is_marked() {
    for (program, ending, code) in [
        ("nothing", "exit", 0),
        ("panic", "panic", 101),
        ("abort", "abort", 134),
        ("deadlock", "deadlock", 1),
        ("spin", "deadlock", 1),
    ] {
        let (run, json) = sample_json(program, |it| it.env("RUST_BACKTRACE", "0"));
        assert_eq!(
            (&json["results"][0]["ending"], run.code),
            (&ending.into(), Some(code))
        );
    }
}

#[test]
fn an_interrupt_leaves_the_results_so_far() {
    for (program, signal) in [
        ("busy-server", libc::SIGINT),
        ("idle-server", libc::SIGINT),
        ("computing-server", libc::SIGTERM),
    ] {
        let file = tempfile::NamedTempFile::new().unwrap();
        let path = file.path().to_str().unwrap();
        let mut command = command(&["-p", "sample-programs", "--json", path, "--", program]);
        let mut child = command
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let mut out = BufReader::new(child.stdout.take().unwrap());
        out.read_line(&mut String::new()).unwrap();
        // SAFETY: the call takes no pointers, and the child has not been waited for.
        unsafe { libc::kill(child.id().cast_signed(), signal) };
        assert_eq!(
            child.wait().unwrap().code(),
            Some(128 + signal),
            "{program}"
        );
        let json = std::fs::read_to_string(path).unwrap();
        assert!(json.contains(r#""ending": "interrupt""#), "{json}");
    }
}
