use sim_model::mesi::Need;

use crate::*;

const FIXTURE: &str = include_str!("../../../sim-cache/tests/fixtures/machine-v1.toml");

fn fixture() -> Machine {
    Machine::from_toml(FIXTURE).unwrap()
}

fn matrix_of(machine: &Machine) -> Machine {
    let row = |cpu| {
        (0..cpu)
            .map(|other| machine.latency_ns(cpu, other))
            .collect()
    };
    Machine::from_matrix("matrix", (0..machine.cpus()).map(row).collect()).unwrap()
}

#[test]
fn version_1_opens() {
    let machine = fixture();
    assert_eq!(machine.cpus(), 12);
    assert_eq!(
        [6, 1, 2, 3].map(|cpu| machine.latency_ns(0, cpu)),
        [8.0, 25.5, 80.0, 200.0]
    );
    let cache = machine.parameters().cache;
    assert_eq!(cache.size_kib * 1024 / cache.line_bytes / cache.ways, 512);
    // The file has none of the keys that whole programs need.
    assert_eq!(
        machine.assumed.join(" "),
        "cache cost_ns.allocation cost_ns.arena cost_ns.copy_kib cost_ns.cycle cost_ns.instruction \
         cost_ns.packet cost_ns.page_fault cost_ns.quick_call cost_ns.read_write cost_ns.shared_cache \
         cost_ns.spawn cost_ns.switch scheduler"
    );
}

#[test]
fn a_written_file_reads_back_the_same() {
    let presets = Machine::presets().map(|name| Machine::preset(name).unwrap());
    for machine in presets.chain([fixture(), matrix_of(&fixture())]) {
        assert_eq!(Machine::from_toml(&machine.to_toml()), Ok(machine));
    }
}

#[test]
fn a_key_that_is_left_out_is_marked_as_assumed() {
    let mut machine = Machine::from_toml(&FIXTURE.replace("pause = 20", "")).unwrap();
    machine
        .assumed
        .retain(|key| !fixture().assumed.contains(key));
    assert_eq!(machine.assumed, ["cost_ns.pause"]);
}

#[test]
fn a_wrong_file_is_refused_with_its_line_and_cause() {
    for (right, wrong, expected) in [
        (
            "version = 1",
            "version = 2\nnew = 1",
            "line 1: version is 2, but",
        ),
        ("version = 1", "", "missing field `version`"),
        (
            "same_core =",
            "same_cor =",
            "line 13: unknown field `same_cor`",
        ),
        ("[cache]", "[cahce]", "line 18: unknown field `cahce`"),
        ("pause =", "paws =", "line 29: unknown field `paws`"),
        (
            "= 25.5",
            "= -25.5",
            "line 14: latency_ns.same_cluster is -25.5, but",
        ),
        (
            "= 25.5",
            "= nan",
            "line 14: latency_ns.same_cluster is NaN, but",
        ),
        (
            "= 25.5",
            "= 0",
            "line 14: latency_ns.same_cluster is 0, but",
        ),
        (
            "cross_socket = 200",
            "",
            "line 12: latency_ns.cross_socket is missing",
        ),
        (
            "cross_socket = 200",
            "matrix = [[]]",
            "line 16: latency_ns.matrix replaces",
        ),
        (
            "atomic = 6",
            "atomic = -6",
            "line 28: cost_ns.atomic is -6, but",
        ),
        (
            "atomic = 6",
            "atomic = inf",
            "line 28: cost_ns.atomic is inf, but",
        ),
        (
            "hold = 0.3",
            "hold = 3",
            "line 41: interconnect.hold is 3, but must be from 0 to 1",
        ),
        (
            "line_bytes = 128",
            "line_bytes = 96",
            "line 19: cache.line_bytes is 96, but",
        ),
        ("ways = 4", "ways = 0", "line 21: cache.ways is 0, but"),
        (
            "ways = 4",
            "ways = 3",
            "line 20: cache.size_kib is 256, but",
        ),
        (
            "sockets = 2",
            "sockets = 9000000000000000000",
            "but must have 1 to 4096",
        ),
        ("[2, 1]", "[2, 0]", "line 9: topology.clusters has"),
        ("[2, 1]", "[]", "line 7: topology has 0 CPUs"),
        (
            "\"two sockets\"",
            "\"\\u001b[2J\"",
            "line 2: name must be one line",
        ),
        (
            "[\"cache\"]",
            "[\"cahce\"]",
            "line 5: assumed names 'cahce'",
        ),
    ] {
        let error = Machine::from_toml(&FIXTURE.replacen(right, wrong, 1))
            .unwrap_err()
            .to_string();
        assert!(error.contains(expected), "{wrong}: {error}");
    }
}

#[test]
fn a_wrong_matrix_is_refused() {
    for rows in [
        vec![],
        vec![vec![], vec![]],
        vec![vec![], vec![-1.0]],
        vec![vec![]; 5000],
    ] {
        assert!(Machine::from_matrix("", rows).is_err());
    }
}

#[test]
fn latencies_give_the_topology_back() {
    for name in Machine::presets().filter(|&name| name != "generic") {
        let preset = Machine::preset(name).unwrap();
        assert_eq!(
            matrix_of(&preset).system.topology,
            preset.system.topology,
            "{name}"
        );
    }
}

#[test]
fn siblings_at_two_latencies_do_not_turn_chiplets_into_sockets() {
    let latency = |a: usize, b: usize| match () {
        _ if a / 2 == b / 2 => [5.0, 10.7][a / 2 % 2],
        // A coarse clock makes some neighbours seem as close.
        _ if b == 0 && [2, 4, 6].contains(&a) => 10.7,
        _ if a / 16 == b / 16 => 15.0,
        _ => 70.0,
    };
    let rows = (0..32)
        .map(|a| (0..a).map(|b| latency(a, b)).collect())
        .collect();
    assert_eq!(
        Machine::from_matrix("", rows)
            .unwrap()
            .system
            .topology
            .counts(),
        [1, 2, 16]
    );
}

#[test]
fn placements() {
    let order = |placement| fixture().first_cpus(placement, 12);
    assert_eq!(order(Placement::Numbered), (0..12).collect::<Vec<_>>());
    assert_eq!(
        order(Placement::Compact),
        [0, 6, 1, 7, 2, 8, 3, 9, 4, 10, 5, 11]
    );
    assert_eq!(
        order(Placement::Scatter),
        [0, 3, 2, 5, 1, 4, 6, 9, 8, 11, 7, 10]
    );
}

#[test]
fn a_read_goes_to_the_nearest_copy_and_a_write_waits_for_the_farthest() {
    let cpus: Vec<_> = (0..12).collect();
    let route = |holders: &[usize], need| {
        let route = fixture().system.route(&cpus, 0, holders, need);
        (route.supplier, route.cross_socket, route.latency_ns)
    };
    assert_eq!(route(&[2, 3], Need::Read), (Some(2), false, 80.0));
    assert_eq!(route(&[2, 3], Need::Write), (Some(2), false, 200.0));
    assert_eq!(route(&[3], Need::Read), (Some(3), true, 200.0));
    assert_eq!(route(&[], Need::Read), (None, false, 100.0));
}
