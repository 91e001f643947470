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
        "cache cost_ns.allocation cost_ns.arena cost_ns.copy_kib cost_ns.cycle cost_ns.file_write \
         cost_ns.instruction cost_ns.map cost_ns.packet cost_ns.page_fault cost_ns.quick_call \
         cost_ns.read_write cost_ns.remote_memory cost_ns.shared_cache cost_ns.spawn cost_ns.switch \
         cost_ns.unmap_page bandwidth_gb_s efficiency_cores interconnect.file_transfers \
         interconnect.map_transfers scheduler"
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
    // The first line that starts so is replaced.
    let check = |start: &str, wrong: &str, expected: &str| {
        let line = FIXTURE.lines().find(|it| it.starts_with(start)).unwrap();
        let error = Machine::from_toml(&FIXTURE.replacen(line, wrong, 1)).unwrap_err();
        assert!(error.to_string().contains(expected), "{wrong}: {error}");
    };
    let set = |line: &str, expected| check(line.split('=').next().unwrap(), line, expected);
    check("version", "", "missing field `version`");
    check("same_core", "same_cor = 8", "13: unknown field `same_cor`");
    check("[cache]", "[cahce]", "18: unknown field `cahce`");
    check("pause", "paws = 20", "29: unknown field `paws`");
    check("cross", "", "12: latency_ns.cross_socket is missing");
    check("cross", "matrix = [[]]", "16: latency_ns.matrix replaces");
    check(
        "cross",
        "matrix = [[],\n[0]]",
        "17: latency_ns.matrix is wrong",
    );
    set("version = 2\nnew = 1", "line 1: version is 2, but");
    set("same_core = -2.5", "13: latency_ns.same_core is -2.5, but");
    set("same_core = nan", "13: latency_ns.same_core is NaN, but");
    set("same_core = 0", "13: latency_ns.same_core is 0, but");
    set("atomic = -6", "28: cost_ns.atomic is -6, but");
    set("atomic = inf", "28: cost_ns.atomic is inf, but");
    set(
        "hold = 3",
        "interconnect.hold is 3, but must be from 0 to 1",
    );
    set("line_bytes = 96", "19: cache.line_bytes is 96, but");
    set("ways = 0", "21: cache.ways is 0, but");
    set("ways = 3", "20: cache.size_kib is 256, but");
    set("sockets = 9000000000000000000", "but must have 1 to 4096");
    set("clusters = [2, 0]", "line 9: topology.clusters has");
    set("clusters = []", "line 7: topology has 0 CPUs");
    set("name = \"\\u001b[2J\"", "line 2: name must be one line");
    set("assumed = [\"cahce\"]", "line 5: assumed names 'cahce'");
}

#[test]
fn a_wrong_matrix_is_refused() {
    let too_large = (0..=MAX_CPUS).map(|cpu| vec![50.0; cpu]).collect();
    for rows in [vec![], vec![vec![]; 2], vec![vec![], vec![-1.0]], too_large] {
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
    assert_eq!(
        from_cores(32, 1, latency).system.topology.counts(),
        [1, 2, 16]
    );
}

fn from_cores(cores: usize, threads: usize, latency: impl Fn(usize, usize) -> f64) -> Machine {
    let between = |a: usize, b: usize| match (a % cores, b % cores) {
        (a, b) if a == b => 9.0,
        (a, b) => latency(a.max(b), a.min(b)),
    };
    let rows = (0..cores * threads).map(|a| (0..a).map(|b| between(a, b)).collect());
    Machine::from_matrix("", rows.collect()).unwrap()
}

/// The guess, and then the other counts that are possible.
fn readings(machine: &Machine) -> Vec<usize> {
    [vec![machine.sockets()], machine.other_socket_counts()].concat()
}

// The figures here and below are rounded from the matrices that KCORES/core-to-core-latency-plus
// and nviennot/core-to-core-latency collect.
#[test]
fn a_guess_at_sockets_is_right_or_unsure() {
    let check = |name: &str, threads, levels: &[(usize, f64)], expected: &[usize]| {
        let latency = |a: usize, b: usize| levels.iter().find(|it| a / it.0 == b / it.0).unwrap().1;
        let machine = from_cores(levels.last().unwrap().0, threads, latency);
        assert_eq!(readings(&machine), expected, "{name}");
        assert_eq!(
            machine.to_toml().contains("unsure"),
            expected.len() > 1,
            "{name}"
        );
    };
    // Each level is the cores in a group, and the latency within it.
    check("Ryzen 2600", 2, &[(3, 31.), (6, 78.)], &[1]);
    check("Ryzen 3900X", 2, &[(3, 43.), (12, 88.)], &[1]);
    check("Ryzen 7950X", 2, &[(8, 17.), (16, 70.)], &[1]);
    check("Threadripper 3990X", 1, &[(4, 20.), (64, 105.)], &[1]);
    check("EPYC 74F3", 2, &[(3, 20.), (12, 87.), (24, 101.)], &[1]);
    check("EPYC 9754", 1, &[(8, 32.), (128, 108.)], &[1]);
    check("Xeon W9-3475X", 1, &[(9, 57.), (36, 66.)], &[1]);
    check("Xeon Phi 7210", 1, &[(2, 53.), (64, 105.)], &[1]);
    check("Kunpeng 920", 1, &[(32, 45.), (64, 80.)], &[1, 2]);
    check("Loongson 3C5000", 1, &[(16, 53.)], &[1]);
    check("SpacemiT K1", 1, &[(4, 33.), (8, 85.)], &[1, 2]);
    check("Ryzen 9950X", 1, &[(16, 21.), (32, 205.)], &[1, 2]);
    check("Apple M2 Max", 1, &[(4, 46.), (8, 175.)], &[1, 2]);
    check("FX-8300", 1, &[(2, 42.), (8, 310.)], &[1, 2, 4]);
    check("Phytium D2000", 1, &[(2, 59.), (8, 212.)], &[1, 2, 4]);
    check("LX2160A", 1, &[(2, 60.), (16, 258.)], &[1, 2, 8]);
    check("2 Xeon 6336Y", 2, &[(24, 48.), (48, 106.)], &[2]);
    check("2 Xeon E5-4650 v2", 2, &[(10, 48.), (20, 165.)], &[2]);
    check("2 EPYC 7R13", 2, &[(8, 22.), (48, 108.), (96, 200.)], &[2]);
    check("2 Xeon E5-2695 v4", 1, &[(18, 45.), (36, 132.)], &[2, 1]);
    check("2 Xeon E5-2620 v2", 2, &[(6, 51.), (12, 140.)], &[2, 1]);
    check(
        "2 EPYC 9654",
        1,
        &[(8, 28.), (96, 100.), (192, 195.)],
        &[2, 1],
    );
    check("2 PowerPC 970", 1, &[(2, 576.)], &[2, 1]);
    check("2 EPYC 7702", 1, &[(4, 25.), (128, 235.)], &[1, 2]);
    check("4 Elbrus-8C", 1, &[(8, 46.), (32, 255.)], &[1, 2, 4]);
}

#[test]
fn hybrid_cores_are_not_sockets() {
    // Within the first kind, between the kinds, and within the second.
    for (name, first, cores, levels) in [
        ("Core i5-12600K", 6, 10, [34., 40., 53.]),
        ("Core i7-13700KF", 8, 16, [32., 35., 47.]),
        ("Snapdragon 855+", 4, 8, [170., 65., 63.]),
    ] {
        let latency = |a, b| levels[usize::from(a >= first) + usize::from(b >= first)];
        assert_eq!(readings(&from_cores(cores, 1, latency)), [1], "{name}");
    }
}

#[test]
fn sockets_are_found_wherever_the_line_has_its_home() {
    // Two EPYC 7302s. The first's chiplets are no nearer to each other than to the second's.
    let epyc = from_cores(32, 2, |a, b| match () {
        _ if a / 2 == b / 2 => 25.0,
        _ if b >= 16 => 125.0,
        _ if a < 16 => 230.0,
        _ => 225.0,
    });
    assert_eq!(readings(&epyc), [2]);
    assert!((0..32).all(|cpu| epyc.system.topology.0[cpu].socket == cpu / 16));
    let loongson = from_cores(8, 1, |a, b| [123., 370., 540.][a / 4 + b / 4]);
    assert_eq!(readings(&loongson), [2, 1]);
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
