//! `sim-cache check`.

use std::process::Output;

fn check(arguments: &str) -> Output {
    crate::sim_cache(&format!("check {arguments}"))
}

#[test]
fn json_has_a_row_for_each_lock_and_thread_count() {
    let output = check("--lock mcs,clh-park --threads 2,9 --schedules 20 --seed 7 --format json");
    assert!(output.status.success() && output.stderr.is_empty());
    let json: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(
        (&json["version"], &json["configuration"]["seed"]),
        (&1.into(), &7.into())
    );
    let row = &json["results"][3];
    assert_eq!(
        (&row["lock"], &row["threads"]),
        (&"clh-park".into(), &9.into())
    );
    let library = sim_cache::Check::new().threads(9).schedules(20).seed(7);
    assert_eq!(
        row["steps"],
        library.run(sim_cache::Lock::ClhPark).unwrap().steps
    );
}

#[test]
fn bad_values_are_named_with_what_is_allowed() {
    for (arguments, value, allowed) in [
        ("--lock mvs", "mvs", "mcs-park"),
        ("--threads 0", "'0'", "from 1 to 64"),
        ("--threads 65", "'65'", "from 1 to 64"),
        ("--schedules -5", "'-5'", "from 1 to 1000000000"),
    ] {
        let output = check(arguments);
        let message = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(2), "{message}");
        assert!(
            message.contains(value) && message.contains(allowed),
            "{message}"
        );
    }
}
