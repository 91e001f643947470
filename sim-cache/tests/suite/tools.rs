//! `record`, `explain` and `--report`, as a user runs them.

use std::fs;
use std::process::Output;

use serde_json::Value;

pub(crate) struct Folder(tempfile::TempDir);

impl Folder {
    /// With the files of other tools, and these.
    pub(crate) fn with(files: &[(&str, &str)]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let fixtures = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/tools");
        for file in fs::read_dir(fixtures).unwrap().flatten() {
            fs::copy(file.path(), folder.path().join(file.file_name())).unwrap();
        }
        for (name, text) in files {
            fs::write(folder.path().join(name), text).unwrap();
        }
        Self(folder)
    }

    pub(crate) fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    fn run(&self, arguments: &str) -> Output {
        let mut command = crate::command();
        command
            .current_dir(&self.0)
            .args(arguments.split(' '))
            .output()
            .unwrap()
    }

    pub(crate) fn text(&self, arguments: &str) -> String {
        let output = self.run(arguments);
        assert_eq!(String::from_utf8_lossy(&output.stderr), "", "{arguments}");
        assert!(output.status.success());
        String::from_utf8(output.stdout).unwrap()
    }

    pub(crate) fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.text(&format!("{arguments} --format json"))).unwrap()
    }

    pub(crate) fn fails(&self, arguments: &str, code: i32, message: &str) {
        let output = self.run(arguments);
        let error = String::from_utf8_lossy(&output.stderr);
        assert!(error.contains(message), "{arguments}: {error}");
        assert_eq!((output.status.code(), output.stdout.len()), (Some(code), 0));
    }
}

#[test]
fn a_recording_replays_beside_its_simulation_unless_it_is_cut() {
    let folder = Folder::with(&[]);
    let made = folder.json("record --lock mcs --threads 2 --acquisitions 200 -o t");
    assert!(made["results"][0]["recorded_ns_per_acquisition"].as_f64() > Some(0.0));
    let replay = folder.json("replay t");
    let total = |name: &str| replay["results"][0][name].as_u64().unwrap();
    let served: u64 = ["hits", "transfers", "memory_fetches", "upgrades"]
        .map(total)
        .iter()
        .sum();
    assert_eq!(total("accesses"), served);
    assert_eq!(replay["recording"]["workload"]["acquisitions"], 200);
    let simulated = folder.json("run --lock mcs --threads 2 --acquisitions 200");
    assert_eq!(replay["execution_driven"], simulated["results"][0]);

    let trace = folder.read("t");
    fs::write(folder.0.path().join("cut"), &trace[..trace.len() / 2]).unwrap();
    folder.fails("replay cut", 2, "cut: the trace is truncated");
}

#[test]
fn explain_shows_each_cache_s_state() {
    let folder = Folder::with(&[]);
    let command = "explain --lock mcs --threads 3 --acquisitions 200";
    assert!(folder.text(command).contains("t0  t1  t2  source"));
    let steps = folder.json(command)["hand_off"].as_array().unwrap().clone();
    let writes = |step: &&Value| step["step"].as_str().unwrap().starts_with("write");
    let write = steps.iter().find(writes).unwrap();
    let mut states = ["I"; 3];
    states[write["thread"].as_u64().unwrap() as usize] = "M";
    assert_eq!(write["states"], serde_json::json!(states));
    folder.fails("explain --threads 2,3", 2, "takes one");
}

#[test]
fn a_report_is_self_contained_and_its_machine_s_name_stays_text() {
    let machine = "version = 1\nname = '<script>\"&'\ndescription = '<img>'\ncredit = '<img>'\n\
                   [latency_ns]\nmatrix = [[], [40], [40, 50]]";
    let folder = Folder::with(&[("m.toml", machine)]);
    for command in ["run --lock mcs,ttas --orders 2", "explain"] {
        let command = format!("{command} --machine m.toml --acquisitions 100");
        assert_eq!(
            folder.json(&format!("{command} --report r.html")),
            folder.json(&command)
        );
        let page = String::from_utf8(folder.read("r.html")).unwrap();
        for part in [
            "Throughput",
            "Breakdown by line",
            "Heat map of",
            "Timeline of",
            "&lt;script&gt;&quot;&amp;",
        ] {
            assert!(page.contains(part), "{part}");
        }
        for part in [
            "<script",
            "<img",
            "<link",
            "src=",
            "url(",
            "href=\"http",
            "NaN",
        ] {
            assert!(!page.contains(part), "{part}");
        }
    }
}

#[test]
fn a_refused_command_leaves_the_old_file_at_once() {
    let folder = Folder::with(&[("old", "kept")]);
    let count = || fs::read_dir(&folder.0).unwrap().count();
    let before = count();
    folder.fails("record -o old --threads 513", 2, "from 1 to 512");
    folder.fails(
        "record -o old --acquisitions 1000000000",
        2,
        "in a recording",
    );
    folder.fails(
        "explain --report old --threads 99 --machine graviton2",
        2,
        "from 1 to 64",
    );
    folder.fails(
        "run --acquisitions 1000000000 --report none/r.html",
        1,
        "cannot write none/r.html",
    );
    assert_eq!(folder.read("old"), b"kept");
    assert_eq!(count(), before);
}
