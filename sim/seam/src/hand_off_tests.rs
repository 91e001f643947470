//! Hand-offs whose counts are derived on paper.
//!
//! Sections are long and there is no outside work, so each step of a hand-off is over before the
//! next begins, and every thread but the holder is queued. The counter shares the lock's line.

use lock_harness::catalogue::Lock;
use lock_harness::workload::Workload;
use sim_machine::Machine;

use crate::Setup;

/// Transfers, upgrades and invalidations for each acquisition.
fn counts(lock: Lock, threads: usize, shared_lines: usize) -> [f64; 3] {
    let mut workload = Workload::new(threads).with_work(20_000, 2000);
    workload.shared_lines = shared_lines;
    workload.acquisitions = Some(200);
    // A core that reads ahead would make further transfers, by chance.
    let (mut machine, mut parameters) = (Machine::default(), Machine::default().parameters());
    parameters.interconnect.speculative_reads = false;
    machine.set_parameters(parameters).unwrap();
    let outcome = Setup::new(&machine, workload).run(lock).unwrap();
    assert_eq!(outcome.memory_fetches_per_acquisition, 0.0);
    [
        outcome.transfers_per_acquisition,
        outcome.upgrades_per_acquisition,
        outcome.invalidations_per_acquisition,
    ]
    .map(|count| {
        // The counting starts and ends in the middle of a hand-off.
        assert!((count - count.round()).abs() < 0.1, "{outcome:?}");
        count.round()
    })
}

#[test]
fn mcs() {
    // Step                                   transfers  upgrades  invalidations
    // a newcomer clears its own link                        1     its granter's copy
    // it swaps the tail                          1                the holder's
    // it links itself to its predecessor         1                the predecessor's
    // the predecessor polls its node again       1
    // the holder grants its successor            1                the successor's and its linker's
    // the successor reads the grant              1
    // it reads and writes the counter            1          1     the newcomer's
    for threads in [3, 16] {
        assert_eq!(counts(Lock::Mcs, threads, 0), [6.0, 2.0, 6.0]);
    }
}

#[test]
fn clh() {
    // Step                                   transfers  upgrades  invalidations
    // a newcomer arms its recycled node                     1     its last owner's copy
    // it swaps the tail                          1                the holder's
    // it reads its predecessor's node            1
    // the holder releases its own node                      1     the successor's
    // the successor reads that                   1
    // it reads and writes the counter            1          1     the newcomer's
    for threads in [3, 16] {
        assert_eq!(counts(Lock::Clh, threads, 0), [4.0, 3.0, 4.0]);
    }
}

#[test]
fn ticket() {
    // Step                                   transfers  upgrades  invalidations
    // a newcomer draws a ticket                  1                n - 1
    // the other waiters poll again             n - 2
    // the holder releases                        1                n - 1
    // every waiter polls again                 n - 1
    // the next holder writes the counter                    1     n - 1
    // the other waiters poll again             n - 2
    for threads in [2, 3, 16] {
        let each = 3.0 * (threads as f64 - 1.0);
        assert_eq!(counts(Lock::Ticket, threads, 0), [each, 1.0, each]);
    }
}

#[test]
fn each_shared_line_is_read_then_upgraded() {
    for lock in [Lock::Ticket, Lock::Mcs, Lock::Clh] {
        assert_eq!(
            counts(lock, 4, 5),
            counts(lock, 4, 0).map(|count| count + 5.0),
            "{lock}"
        );
    }
}
