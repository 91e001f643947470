//! How the simulated locks behave as threads, machines and workloads change.

use sim_cache::{Lock, Machine, Outcome, Placement, Simulation, Workload};
use sim_seam::Setup;

fn workload(threads: usize) -> Workload {
    let mut workload = Workload::new(threads).with_work(20, 100);
    workload.acquisitions = Some(400);
    workload
}

fn run(lock: Lock, workload: Workload) -> Outcome {
    run_on("generic", lock, workload)
}

fn run_on(machine: &str, lock: Lock, workload: Workload) -> Outcome {
    let machine = Machine::preset(machine).unwrap();
    Simulation::new(&machine, workload).run(lock).unwrap()
}

#[test]
fn one_thread_causes_no_traffic() {
    for &lock in Lock::ALL {
        let outcome = run(lock, workload(1));
        assert_eq!(outcome.transfers_per_acquisition, 0.0, "{lock}");
        assert_eq!(outcome.invalidations_per_acquisition, 0.0, "{lock}");
        assert_eq!(outcome.memory_fetches_per_acquisition, 0.0, "{lock}");
        assert!(
            (120.0..140.0).contains(&outcome.ns_per_acquisition),
            "{outcome:?}"
        );
    }
}

#[test]
fn queue_locks_stay_flat_and_fair() {
    for lock in [Lock::Mcs, Lock::Clh, Lock::Qspinlock] {
        let [few, many] = [8, 64].map(|threads| run(lock, workload(threads)));
        let growth = many.transfers_per_acquisition / few.transfers_per_acquisition;
        assert!((0.95..1.05).contains(&growth), "{few:?} {many:?}");
        assert!(many.fairness > 0.99, "{many:?}");
        // Each waits for all the others.
        let turns = many.wait_p50_ns / many.ns_per_acquisition;
        assert!((61.0..65.0).contains(&turns), "{many:?}");
    }
}

#[test]
fn the_ticket_lock_grows_linearly() {
    let [a, b, c] =
        [8, 36, 64].map(|threads| run(Lock::Ticket, workload(threads)).transfers_per_acquisition);
    assert!(
        b - a > 0.8 * 28.0 && (0.9..1.1).contains(&((c - b) / (b - a))),
        "{a} {b} {c}"
    );
}

#[test]
fn ttas_leads_mcs_with_few_threads_and_trails_it_with_many() {
    for machine in ["generic", "graviton2", "xeon-gold-6242-2s", "epyc-7773x"] {
        let ttas_over_mcs = |threads| {
            let [ttas, mcs] = [Lock::Ttas, Lock::Mcs]
                .map(|lock| run_on(machine, lock, workload(threads).with_work(20, 0)));
            ttas.ns_per_acquisition / mcs.ns_per_acquisition
        };
        assert!(
            ttas_over_mcs(2) < 1.0 && ttas_over_mcs(64) > 1.0,
            "{machine}"
        );
    }
}

#[test]
fn crossing_a_socket_costs() {
    let machine = Machine::preset("xeon-gold-6242-2s").unwrap();
    let run = |threads, placement| {
        let mut setup = Setup::new(&machine, workload(threads));
        setup.placement = placement;
        setup.run(Lock::Mcs).unwrap()
    };
    let within = run(16, Placement::Numbered);
    assert_eq!(within.cross_socket_transfers_per_acquisition, 0.0);
    assert_eq!(
        run(32, Placement::Compact).cross_socket_transfers_per_acquisition,
        0.0
    );
    for across in [run(32, Placement::Numbered), run(16, Placement::Scatter)] {
        assert!(
            across.cross_socket_transfers_per_acquisition > 1.0,
            "{across:?}"
        );
        assert!(
            across.ns_per_acquisition > 1.3 * within.ns_per_acquisition,
            "{across:?}"
        );
    }
}

#[test]
fn a_seed_decides_the_result_whatever_the_host_allocator_does() {
    let mut workload = workload(5);
    (workload.locks, workload.shared_lines, workload.inside_ns) = (3, 2, 9000);
    workload.acquisitions = Some(100);
    for &lock in Lock::ALL {
        let first = run(lock, workload);
        let _litter: Vec<_> = (1..200).map(|size| vec![1_u8; 24 * size]).collect();
        let elsewhere = std::thread::spawn(move || run(lock, workload));
        assert_eq!(elsewhere.join().unwrap(), first);
        let mut reseeded = workload;
        reseeded.seed += 1;
        assert_ne!(run(lock, reseeded), first);
    }
}

#[test]
fn a_sleeping_lock_pays_to_wake_its_waiters() {
    // Longer than any waiter spins while the tail stands still.
    let long = workload(2).with_work(200_000, 10_000);
    let spinning = run(Lock::Mcs, long).ns_per_acquisition;
    for lock in [
        Lock::McsPark,
        Lock::ClhPark,
        Lock::QspinlockFair,
        Lock::QspinlockSteal,
    ] {
        assert!(
            run(lock, long).ns_per_acquisition > spinning + 4000.0,
            "{lock}"
        );
    }
}

#[test]
fn threads_keep_to_the_preferred_share() {
    for share in [0.0, 0.1, 0.25, 0.5, 0.9, 1.0_f64] {
        let mut workload = workload(4);
        (workload.preferred_share, workload.acquisitions) = (Some(share), Some(3000));
        let jain = 1.0 / (4.0 * (share.powi(2) + (1.0 - share).powi(2) / 3.0));
        let fairness = run(Lock::Ticket, workload).fairness;
        assert!(
            (fairness - jain).abs() < 0.02,
            "{share}: {fairness} against {jain}"
        );
    }
}

#[test]
fn the_default_mutex_does_not_keep_off_a_rival_that_waits_for_it() {
    // To keep to the share, each thread has to wait for the other.
    let mut workload = Workload::new(2);
    (workload.preferred_share, workload.acquisitions) = (Some(0.75), Some(20_000));
    let [default, ttas] = [Lock::QspinlockSteal, Lock::Ttas].map(|lock| run(lock, workload));
    assert!(
        default.ns_per_acquisition < ttas.ns_per_acquisition,
        "{default:?} {ttas:?}"
    );
}

#[test]
fn the_asymmetric_lock_wins_only_while_other_threads_are_rare() {
    let over_general = |share| {
        let mut workload = Workload::new(2);
        (workload.preferred_share, workload.acquisitions) = (Some(share), Some(20_000));
        let [fixed, general] =
            [Lock::AsymmetricFixed, Lock::QspinlockSteal].map(|lock| run(lock, workload));
        fixed.ns_per_acquisition / general.ns_per_acquisition
    };
    assert!(over_general(0.9999) < 0.8);
    let slowdown = over_general(0.9);
    assert!(slowdown > 2.0, "{slowdown}");
}

#[test]
fn data_that_outgrows_the_cache_comes_from_memory() {
    let small =
        "version = 1\nname = 'small'\ntopology.clusters = [1]\ncache.size_kib = 1\n[latency_ns]";
    let machine = Machine::from_toml(small).unwrap();
    let fetches = |shared_lines| {
        let mut workload = workload(1);
        workload.shared_lines = shared_lines;
        Simulation::new(&machine, workload)
            .run(Lock::Tas)
            .unwrap()
            .memory_fetches_per_acquisition
    };
    assert_eq!(fetches(15), 0.0);
    assert!(fetches(63) >= 63.0);
}

/// With `line` added to the interconnect of a plain two-core machine.
fn with_interconnect(line: &str, lock: Lock, workload: Workload) -> Outcome {
    let text = "version = 1\nname = 'pair'\ntopology.clusters = [2]\nlatency_ns.same_cluster = 100";
    let machine = Machine::from_toml(&format!("{text}\n[interconnect]\n{line}")).unwrap();
    Simulation::new(&machine, workload).run(lock).unwrap()
}

#[test]
fn migratory_and_speculative_reads_each_save_a_miss() {
    // With this much work outside, the threads take turns and never wait.
    let mut workload = workload(2).with_work(20, 5000);
    workload.shared_lines = 1;
    let time = |line| 2.0 * with_interconnect(line, Lock::Tas, workload).ns_per_acquisition;
    let saving = time("speculative_reads = false") - time("");
    assert!((100.0..140.0).contains(&saving), "{saving}");
    let upgrades = |line| with_interconnect(line, Lock::Tas, workload).upgrades_per_acquisition;
    assert_eq!(
        [upgrades(""), upgrades("migratory_reads = true")].map(f64::round),
        [1.0, 0.0]
    );
}

#[test]
fn a_shielded_empty_section_is_rarely_interrupted() {
    let transfers = |line| {
        with_interconnect(line, Lock::Tas, workload(2).with_work(0, 0)).transfers_per_acquisition
    };
    assert!(transfers("atomics_shield_stores = true") < 0.75 * transfers(""));
}

#[test]
fn with_too_few_cpus_a_spinning_queue_collapses_and_sleeping_locks_do_not() {
    let machine = Machine::default();
    let mut setup = Setup::new(&machine, Workload::new(8).with_work(4000, 4000));
    setup.cpus = Some(2);
    let time = |lock| setup.run(lock).unwrap().ns_per_acquisition;
    assert!(time(Lock::Mcs) > 100_000.0);
    for lock in [Lock::QspinlockSteal, Lock::McsPark] {
        assert!(time(lock) < 20_000.0, "{lock}");
    }
}

fn on_two_sockets(lock: Lock, threads: usize, acquisitions: u64) -> Outcome {
    let mut workload = workload(threads);
    workload.acquisitions = Some(acquisitions);
    run_on("xeon-gold-6242-2s", lock, workload)
}

#[test]
fn the_default_mutex_and_writers_keep_their_pace_on_many_cores() {
    for (lock, slowdown) in [(Lock::QspinlockSteal, 1.25), (Lock::QspinlockRw, 2.0)] {
        let alone = on_two_sockets(lock, 1, 400);
        let crowd = on_two_sockets(lock, 64, 20_000);
        let limit = slowdown * alone.ns_per_acquisition;
        assert!(crowd.ns_per_acquisition < limit, "{crowd:?}");
        assert!(crowd.wait_max_ns < 5e6, "{crowd:?}");
    }
}

#[test]
fn combining_beats_the_default_mutex_on_many_cores_and_starves_no_one() {
    let mut workload = Workload::new(32).with_work(100, 500);
    (workload.shared_lines, workload.acquisitions) = (4, Some(20_000));
    let [default, combining] =
        [Lock::QspinlockSteal, Lock::Combining].map(|lock| run_on("graviton2", lock, workload));
    assert!(
        default.ns_per_acquisition > 2.0 * combining.ns_per_acquisition
            && combining.wait_p99_ns < default.wait_p99_ns
            && combining.starved_threads == 0,
        "{default:?} {combining:?}"
    );
}

#[test]
fn fifo_mutexes_keep_spinning_in_a_long_queue() {
    for (sleeping, spinning) in [
        (Lock::McsPark, Lock::Mcs),
        (Lock::ClhPark, Lock::Clh),
        (Lock::QspinlockFair, Lock::Qspinlock),
    ] {
        // A spinning queue is steady after a few rounds, but sleeps may set in late.
        let sleeping = on_two_sockets(sleeping, 56, 20_000);
        let spinning = on_two_sockets(spinning, 56, 1000);
        assert!(
            sleeping.wait_p99_ns < 3.0 * spinning.wait_p99_ns,
            "{sleeping:?}"
        );
        assert!(sleeping.fairness > 0.99, "{sleeping:?}");
    }
}
