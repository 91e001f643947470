use super::*;
use crate::system::{Latencies, Parameters, Topology};
use crate::time::NANOSECOND;

const LINES: usize = 1 << 16;

/// With the default bandwidths, and a last level of `LINES`.
fn machine(sockets: usize, clusters: &[usize], removed: Option<Bottleneck>) -> MemorySystem {
    let mut system = System {
        topology: Topology::regular(sockets, clusters, 1),
        latencies: Latencies::Levels([40.0; 4]),
        parameters: Parameters::default(),
    };
    system.parameters.cache.shared_kib = (LINES * 64 / 1024) as u32;
    MemorySystem::new(&system, &Vec::from_iter(0..system.topology.cpus()), removed)
}

/// Each of `cpus` reads so many lines of its own, again and again. Gives GB/s in all, and the worst bottleneck.
fn stream(
    mut memory: MemorySystem,
    cpus: &[usize],
    lines: usize,
    first_user: Option<usize>,
) -> (f64, Option<Bottleneck>) {
    for line in 0..cpus.len() * lines {
        memory.place_page(first_user.unwrap_or(cpus[line / lines]), line);
        memory.evict(cpus[line / lines], line, false, 0);
    }
    let (mut clocks, mut done) = (vec![0; cpus.len()], vec![0; cpus.len()]);
    let (mut losses, total) = (Losses::default(), 8 * LINES);
    for _ in 0..total {
        let thread = (0..cpus.len()).min_by_key(|&it| clocks[it]).unwrap();
        let (cpu, now) = (cpus[thread], clocks[thread]);
        let line = thread * lines + done[thread] % lines;
        memory.fetch(cpu, line, cpus.len() as u32, now);
        memory.evict(cpu, line, false, now);
        clocks[thread] += memory.wait_for_lines(cpu, now, &mut losses);
        done[thread] += 1;
    }
    let ns = clocks.iter().sum::<Time>() as f64 / (cpus.len() as Time * NANOSECOND) as f64;
    let worst = Bottleneck::ALL
        .into_iter()
        .max_by_key(|&it| losses[it as usize]);
    (
        64.0 * total as f64 / ns,
        worst.filter(|&it| losses[it as usize] > clocks.iter().sum::<Time>() / 5),
    )
}

#[track_caller]
fn check((rate, cause): (f64, Option<Bottleneck>), gb_s: f64, expected: Option<Bottleneck>) {
    assert!((rate / gb_s - 1.0).abs() < 0.05, "{rate} GB/s");
    assert_eq!(cause, expected);
}

#[test]
fn the_narrowest_part_sets_the_rate() {
    let limit = Bandwidth::default();
    let (all, large) = (Vec::from_iter(0..16), 2 * LINES);
    let run = |clusters, cpus, lines| stream(machine(1, clusters, None), cpus, lines, None);
    check(run(&[16], &[0], LINES / 2), limit.shared_cache, None);
    check(run(&[16], &all[..2], large), 2.0 * limit.core, None);
    let bandwidth = Some(Bottleneck::Bandwidth);
    check(run(&[16], &all, large), limit.node, bandwidth);
    check(run(&[8, 8], &all[..8], large), limit.cluster, bandwidth);
    let unlimited = machine(1, &[16], bandwidth);
    check(
        stream(unlimited, &all, large, None),
        16.0 * limit.core,
        None,
    );
}

#[test]
fn a_cluster_shares_its_cache() {
    let (limit, crowding) = (Bandwidth::default(), Some(Bottleneck::SharedCache));
    let run = |cpus, removed| stream(machine(1, &[2, 2], removed), cpus, LINES * 3 / 4, None);
    check(run(&[0, 2], None), 2.0 * limit.shared_cache, None);
    check(run(&[0, 1], None), 2.0 * limit.core, crowding);
    check(run(&[0, 1], crowding), 2.0 * limit.shared_cache, None);
}

#[test]
fn pages_lie_with_their_first_user() {
    let (limit, remote) = (Bandwidth::default(), Some(Bottleneck::RemoteMemory));
    let run = |first, removed| stream(machine(2, &[4], removed), &[4, 5, 6, 7], 2 * LINES, first);
    check(run(None, None), 4.0 * limit.core, None);
    check(run(Some(0), None), limit.cross_socket, remote);
    check(run(Some(0), remote), 4.0 * limit.core, None);
}

#[test]
fn a_write_ends_other_clusters_copies() {
    let mut memory = machine(1, &[1, 1], None);
    memory.place_page(0, 0);
    memory.evict(0, 0, false, 0);
    memory.evict(1, 0, false, 0);
    assert_eq!(memory.fetch(0, 0, 1, 0).supply, Supply::Shared);
    memory.evict(1, 0, true, 0);
    assert_eq!(memory.fetch(0, 0, 1, 0).supply, Supply::Memory);
}

#[test]
fn latency_follows_the_published_curve() {
    for (gb_s, ns) in [
        (46.0, 103.0),
        (109.0, 123.0),
        (126.0, 134.0),
        (169.0, 267.0),
    ] {
        let latency = 95.5 * (1.0 + channel::queueing(gb_s / 169.6));
        assert!((latency / ns - 1.0).abs() < 0.03, "{latency} for {ns}");
    }
}
