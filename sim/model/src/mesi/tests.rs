use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::Need::{Read, Write};
use super::Service::{Hit, MemoryFetch, Transfer, Upgrade};
use super::State::{Exclusive as E, Invalid as I, Modified as M, Shared as S};
use super::*;

const LINE: u64 = 7;

fn states(caches: &Caches) -> [State; 3] {
    [0, 1, 2].map(|core| caches.state(core, LINE))
}

/// Caches in which the line has the given states, reached by ordinary accesses.
fn caches_in(wanted: [State; 3]) -> Caches {
    let mut caches = Caches::new(1, 1, false);
    for (core, state) in wanted.into_iter().enumerate() {
        if state != I {
            caches.access(core, LINE, if state == M { Write } else { Read });
        }
    }
    if states(&caches) != wanted {
        // A lone Shared copy is left when the other holder evicts its own.
        caches.access(3, LINE, Read);
        caches.access(3, LINE + 1, Read);
    }
    assert_eq!(states(&caches), wanted);
    caches
}

#[test]
fn every_transition() {
    // Core 0 acts: before, need, service, invalidations, writebacks, after.
    let table = [
        ([M, I, I], Read, Hit, 0, 0, [M, I, I]),
        ([M, I, I], Write, Hit, 0, 0, [M, I, I]),
        ([E, I, I], Read, Hit, 0, 0, [E, I, I]),
        ([E, I, I], Write, Hit, 0, 0, [M, I, I]),
        ([S, S, I], Read, Hit, 0, 0, [S, S, I]),
        ([S, S, S], Write, Upgrade, 2, 0, [M, I, I]),
        ([S, I, I], Write, Upgrade, 0, 0, [M, I, I]),
        ([I, I, I], Read, MemoryFetch, 0, 0, [E, I, I]),
        ([I, I, I], Write, MemoryFetch, 0, 0, [M, I, I]),
        ([I, M, I], Read, Transfer, 0, 1, [S, S, I]),
        ([I, M, I], Write, Transfer, 1, 0, [M, I, I]),
        ([I, E, I], Read, Transfer, 0, 0, [S, S, I]),
        ([I, E, I], Write, Transfer, 1, 0, [M, I, I]),
        ([I, S, I], Read, Transfer, 0, 0, [S, S, I]),
        ([I, S, S], Read, Transfer, 0, 0, [S, S, S]),
        ([I, S, S], Write, Transfer, 2, 0, [M, I, I]),
    ];
    for (before, need, service, invalidations, writebacks, after) in table {
        let mut caches = caches_in(before);
        let expected = Effect {
            service,
            invalidations,
            writebacks,
        };
        assert_eq!(
            caches.access(0, LINE, need),
            expected,
            "{need:?} in {before:?}"
        );
        assert_eq!(states(&caches), after, "{need:?} in {before:?}");
    }
}

#[test]
fn only_a_modified_line_is_written_back_on_eviction() {
    for (before, writebacks) in [([M, I, I], 1), ([E, I, I], 0), ([S, S, I], 0)] {
        let mut caches = caches_in(before);
        assert_eq!(caches.access(0, 99, Read).writebacks, writebacks);
        assert_eq!(states(&caches), [I, before[1], I]);
    }
}

#[test]
fn the_least_recently_used_way_of_the_set_goes() {
    let mut caches = Caches::new(2, 2, false);
    for line in [0, 2, 1, 0, 4] {
        caches.access(0, line, Read);
    }
    assert_eq!([0, 1, 2, 4].map(|line| caches.state(0, line)), [E, E, I, E]);
}

#[test]
fn a_migratory_read_takes_a_written_line_and_shares_an_unwritten_one() {
    let mut caches = Caches::new(1, 1, true);
    caches.access(0, LINE, Write);
    assert_eq!(caches.access(1, LINE, Read).invalidations, 1);
    assert_eq!(states(&caches), [I, E, I]);
    caches.access(2, LINE, Read);
    assert_eq!(states(&caches), [I, S, S]);
}

#[test]
fn the_directory_forgets_what_no_cache_holds() {
    let mut caches = Caches::new(1024, 2, false);
    for line in 1000..10_000 {
        caches.access(1, line, Read);
        caches.access(0, line, Write);
        caches.access(1, line, Read);
    }
    // An entry and a list for each line that the caches have room for.
    assert_eq!(caches.directory.records(), 2 * 2048);
    assert_eq!([caches.state(0, 9999), caches.state(0, 1000)], [S, I]);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::with_cases(128)
    })]

    #[test]
    fn one_writer_or_many_readers(
        migratory: bool,
        accesses in prop::collection::vec((0..4usize, 0..8u64, any::<bool>()), 1..150),
    ) {
        let mut caches = Caches::new(2, 2, migratory);
        for (core, line, writes) in accesses {
            caches.access(core, line, if writes { Write } else { Read });
            prop_assert_eq!(caches.state(core, line) == M || !writes, true);
            prop_assert_ne!(caches.state(core, line), I);
            for line in 0..8 {
                let held: Vec<_> = (0..4).filter(|&core| caches.state(core, line) != I).collect();
                prop_assert!(held.len() < 2 || held.iter().all(|&core| caches.state(core, line) == S));
                let mut listed = caches.holders(line).to_vec();
                listed.sort();
                prop_assert_eq!(listed, held);
            }
        }
    }
}
