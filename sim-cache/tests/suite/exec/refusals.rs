//! Requests that cannot be met name their cause.

use super::{command, finish};

#[test]
fn bad_requests_are_refused_before_any_build() {
    for (flags, cause) in [
        ("-p nothing", "no package 'nothing'"),
        (
            "-p counters --bin other",
            "no binary 'other', only counters",
        ),
        ("-p counters --example other", "no example"),
        ("-p counters --machine apple-m1-pro --cpus 9", "from 1 to 8"),
        (
            "-p counters --json no/such/folder.json",
            "no/such/folder.json",
        ),
        ("--manifest-path no/Cargo.toml", "no/Cargo.toml"),
    ] {
        let run = finish(&mut command(&flags.split(' ').collect::<Vec<_>>()), "");
        assert!(run.code != Some(0) && run.out.is_empty(), "{flags}");
        assert!(
            run.err.contains(cause) && !run.err.contains("Finished"),
            "{flags}: {}",
            run.err
        );
    }
}
