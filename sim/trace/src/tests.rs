use std::sync::LazyLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use file_habits::cases;
use lock_harness::catalogue::Lock;
use lock_harness::workload::Workload;
use proptest::prelude::*;
use raw_lock::{Atomic, Limit, Pace};
use sim_explain::Role;
use sim_machine::{Machine, Placement};
use sim_model::Source;
use sim_model::engine::observer::Operation;
use sim_model::mesi::Totals;
use sim_text::Fault;

use super::entry::{Access, Entry};
use super::format::blocks::{BlockWriter, MAGIC};
use super::format::{Header, Reader, Writer};
use super::log;
use super::platform::Recorded;
use super::record::Recording;
use crate::{Base, Replay, replay};

const FIXTURE: &[u8] = include_bytes!("../../../sim-cache/tests/fixtures/mcs-v1.trace");

pub(crate) fn play_in(base: Option<Base>, bytes: &[u8]) -> Result<Replay, Fault> {
    static MACHINE: LazyLock<Machine> = LazyLock::new(|| Machine::preset("graviton2").unwrap());
    replay(bytes, &MACHINE, Placement::Numbered, base)
}

pub(crate) fn play(bytes: impl AsRef<[u8]>) -> Result<Replay, Fault> {
    play_in(Some(Base::Decimal), bytes.as_ref())
}

pub(crate) fn error(bytes: impl AsRef<[u8]>) -> String {
    play(bytes).unwrap_err().to_string()
}

fn header() -> Header {
    Reader::new(FIXTURE).unwrap().header
}

#[test]
fn a_csv_gives_the_counts_derived_on_paper() {
    let rows = [
        "0,r,0x40",   // memory fetch, E
        "0,w,0x48",   // hit, M
        "1,r,64",     // transfer and writeback, both S
        "2,r,0x7f",   // transfer
        "1,rmw,0x40", // upgrade, two invalidations
        "0,w,0x40",   // transfer, one invalidation
        "0,r,0x80",   // memory fetch
    ];
    let totals = play(format!("core,op,address\n{}", rows.join("\n")))
        .unwrap()
        .totals;
    let expected = Totals {
        accesses: 7,
        hits: 1,
        transfers: 3,
        memory_fetches: 2,
        upgrades: 1,
        invalidations: 3,
        writebacks: 1,
        cross_socket_transfers: 0,
    };
    assert_eq!(totals, expected);
}

#[test]
fn the_first_version_s_trace_still_opens() {
    let replay = play(FIXTURE).unwrap();
    let totals = replay.totals;
    assert_eq!([replay.acquisitions, totals.accesses], [24, 6346]);
    assert_eq!([totals.transfers, totals.invalidations], [124, 121]);
    assert_eq!(replay.header.unwrap().lock, "mcs");
    let text = replay.breakdown.to_string();
    for name in [
        "predecessor's node",
        "grant",
        "tail",
        "counter",
        "mcs/src/lock.rs:",
    ] {
        assert!(text.contains(name), "{text}");
    }
}

#[test]
fn every_truncation_and_every_damaged_byte_is_reported_as_such() {
    let places =
        || (1..FIXTURE.len()).filter(|at| at % 7 == 0 || *at < 32 || at + 16 > FIXTURE.len());
    for length in places() {
        assert!(error(&FIXTURE[..length]).contains("truncated"), "{length}");
    }
    for index in places().chain([0]) {
        let mut bytes = FIXTURE.to_vec();
        bytes[index] ^= 1 << (index % 8);
        assert!(error(bytes).contains("damaged"), "{index}");
    }
    assert!(error(FIXTURE.repeat(2)).contains("damaged"));
    assert!(error(String::from_utf8_lossy(FIXTURE).as_bytes()).contains("damaged"));
}

#[test]
fn a_later_version_is_named() {
    let start = [&MAGIC[..], &2_u32.to_le_bytes()].concat();
    let file = [&start[..], &crc32fast::hash(&start).to_le_bytes()].concat();
    assert!(error(file).contains("has version 2, but this sim-cache reads version 1"));
}

#[test]
fn a_trace_of_many_blocks_reads_back_and_misses_none() {
    let entry = |count: u32| {
        Entry::Access(Access {
            operation: Operation::Rmw,
            address: u64::from(count) * 8,
            source: Some(Source {
                file: "a/src/b.rs",
                line: count,
            }),
            repeats: count % 3,
        })
    };
    let mut file = Vec::new();
    let mut writer = Writer::new(&mut file, &header()).unwrap();
    (0..30_000).for_each(|count| writer.write(count as usize % 2, entry(count)).unwrap());
    writer.finish().unwrap();
    let mut reader = Reader::new(&file[..]).unwrap();
    for count in 0..30_000 {
        assert_eq!(reader.next(), Ok(Some((count as usize % 2, entry(count)))));
    }
    assert_eq!(reader.next(), Ok(None));
    drop(reader);

    let after = |at: usize| at + 8 + usize::from(u16::from_le_bytes([file[at], file[at + 1]]));
    let third = after(after(16));
    file.drain(third..after(third));
    assert!(error(file).contains(&format!("damaged from byte {third}")));
}

proptest! {
    #![proptest_config(cases(128))]

    #[test]
    fn any_records_with_a_good_checksum_are_played_or_called_damaged(
        payload in prop::collection::vec(prop_oneof![4 => 0..13_u8, 1 => any::<u8>()], 1..40)
    ) {
        let mut file = Vec::new();
        let mut blocks = BlockWriter::new(&mut file).unwrap();
        for block in [&serde_json::to_vec(&header()).unwrap(), &payload, &Vec::new()] {
            blocks.write(block).unwrap();
        }
        if let Err(fault) = play(file) {
            prop_assert!(fault.cause.contains("damaged"), "{fault}");
        }
    }
}

fn accesses(entry: Entry) -> u32 {
    match entry {
        Entry::Access(access) => 1 + access.repeats,
        other => panic!("{other:?}"),
    }
}

/// Each addition returns its own place in the word's history, which the merged log must repeat.
#[test]
fn the_merged_order_is_the_one_in_which_the_word_changed() {
    const EACH: usize = 5000;
    let (word, ready) = (Atomic::<usize, Recorded>::new(0), AtomicUsize::new(0));
    let add = |thread| {
        log::open(thread, EACH, usize::MAX);
        ready.fetch_add(1, Relaxed);
        while ready.load(Relaxed) < 3 {
            std::thread::yield_now();
        }
        Vec::from_iter((0..EACH).map(|_| word.fetch_add(1, Relaxed))).into_iter()
    };
    let (mut places, logs) = log::collect(|| {
        std::thread::scope(|scope| {
            let threads = [0, 1, 2].map(|thread| scope.spawn(move || add(thread)));
            threads.map(|thread| thread.join().unwrap())
        })
    });
    let mut merged = Vec::new();
    for (thread, entry) in log::merge(&logs) {
        merged.extend(places[thread].by_ref().take(accesses(entry) as usize));
    }
    assert!(merged.into_iter().eq(0..3 * EACH));
}

#[test]
fn polls_are_folded_until_the_line_is_written() {
    #[repr(align(16))]
    struct Line([Atomic<u32, Recorded>; 2]);
    let Line([word, neighbour]) = &Line([const { Atomic::new(0) }; 2]);
    let written = AtomicBool::new(false);
    let write_once = |_| {
        if !written.swap(true, Relaxed) {
            std::thread::scope(|scope| drop(scope.spawn(|| neighbour.store(1, Relaxed))));
        }
        false
    };
    let pace = Pace::pausing(1, 1).until(Limit::Reads(100));
    let (outcome, logs) = log::collect(|| {
        log::open(0, 0, usize::MAX);
        word.poll(Relaxed, pace, write_once)
    });
    let reads = Vec::from_iter(log::merge(&logs).map(|(_, entry)| accesses(entry)));
    assert_eq!((outcome, reads[0], reads.iter().sum()), (Err(0), 1, 100));
    // Another test's line may share the stripe, and break the run of reads up.
    assert!(reads.len() < 50, "{reads:?}");
}

fn record(lock: Lock, workload: Workload) -> Replay {
    let (recording, mut file) = (Recording::make(lock, workload).unwrap(), Vec::new());
    recording.write(&mut file).unwrap();
    play(file).unwrap()
}

#[test]
fn every_lock_is_recorded_whole() {
    for (&lock, threads) in Lock::ALL.iter().zip([2, 3].into_iter().cycle()) {
        let mut workload = Workload::new(threads);
        workload.acquisitions = Some(60);
        workload.shared_lines = 1;
        let replay = record(lock, workload);
        assert_eq!(replay.acquisitions, 60, "{lock}");
        // Two protected words are read and written, and the lock is taken and released.
        assert!(replay.totals.accesses >= 6 * 60, "{lock}");
        assert_eq!(replay.breakdown.transfers(), replay.totals.transfers);
        let roles = replay.breakdown.by_line();
        assert!(
            roles.iter().all(|role| !matches!(role.0, Role::Address(_))),
            "{lock}"
        );
    }
}

#[test]
fn one_recorded_thread_makes_no_transfer_and_any_share_ends() {
    for (threads, preferred_share) in [(1, None), (2, Some(0.0)), (2, Some(1.0)), (3, Some(0.5))] {
        let mut workload = Workload::new(threads);
        workload.acquisitions = Some(600);
        workload.preferred_share = preferred_share;
        let transfers = record(Lock::McsPark, workload).totals.transfers;
        assert_eq!(transfers == 0, threads < 3, "{preferred_share:?}");
    }
}

fn breakdown_of(rows: &str) -> sim_explain::Breakdown {
    play(format!("core,op,address\n{rows}")).unwrap().breakdown
}

#[test]
fn sharing_is_false_only_if_the_core_uses_nothing_that_changed() {
    let false_transfers = |round: &str| breakdown_of(&round.repeat(100)).false_transfers();
    // The line is followed from its first transfer, and each core's first copy is not judged.
    assert_eq!(false_transfers("0,w,0\n1,w,8\n"), 199 - 2);
    assert_eq!(false_transfers("0,w,0\n1,r,8\n"), 100 - 1);
    assert_eq!(false_transfers("0,w,0\n1,w,64\n"), 0);
    assert_eq!(false_transfers("0,w,0\n1,w,0\n"), 0);
    // Core 1 misses on a word of its own, but goes on to read what core 0 wrote.
    assert_eq!(false_transfers("0,w,0\n1,r,8\n1,r,0\n"), 0);
}

#[test]
fn a_hot_line_is_found_among_more_lines_than_are_remembered() {
    let cold: String = (1..30_000)
        .map(|line| format!("0,w,{0}\n1,w,{0}\n", 64 * line))
        .collect();
    let breakdown = breakdown_of(&(cold + &"0,w,0\n1,w,8\n".repeat(50)));
    assert_eq!(breakdown.transfers(), 29_999 + 99);
    assert_eq!(breakdown.by_line()[1], (Role::Address(0), 99));
    assert!(breakdown.sites_json().len() <= 1 << 13);
}
