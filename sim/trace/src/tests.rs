use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use file_habits::{cases, habits, mangled};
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

use super::Entry;
use super::blocks::{BlockWriter, MAGIC};
use super::format::{Header, Reader, Writer};
use super::log::{self, Log};
use super::platform::Recorded;
use super::record::Recording;
use crate::replay::{Replay, replay};

const FIXTURE: &[u8] = include_bytes!("../../../sim-cache/tests/fixtures/mcs-v1.trace");

pub(crate) fn play(bytes: impl AsRef<[u8]>) -> Result<Replay, Fault> {
    thread_local!(static MACHINE: Machine = Machine::preset("graviton2").unwrap());
    MACHINE.with(|machine| replay(bytes.as_ref(), machine, Placement::Numbered, None))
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
fn columns_may_be_moved_added_and_repeated() {
    let clean = play("core,op,address\n0,w,64\n1,r,0xffffffffffffffff\n1,r,64\n");
    let messy = "Core, op and address of each access\nAddress,Note,OP,Core,\n64.0,\"a,\nb\",w,0,\n\
        # half way\n#0,,w,3\n,,,\naddress,note,op,core\n18446744073709551615,,r,1\n0X40,,R,1";
    assert_eq!(play(messy), Ok(clean.unwrap()));
}

#[test]
fn a_bad_csv_is_refused_with_its_line_and_cause() {
    for (row, expected) in [
        ("0,x,64", "op is 'x', but must be r, w or rmw"),
        ("#N/A,r,64", "core is '#N/A'"),
        ("-1,r,64", "core is '-1'"),
        ("64,r,64", "core is 64, but must be from 0 to 63"),
        ("0,r", "address is missing"),
        ("0,r,7ffe", "address is '7ffe'"),
        (
            "0,r,0x10000000000000000",
            "address is '0x10000000000000000'",
        ),
        ("0,r,4.000", "address is '4.000'"),
        ("0,r,1.40737E+14", "a spreadsheet has rounded it"),
        ("0,r,1,024", "the row has 4 fields, but the header 3"),
    ] {
        let message = error(format!("core,op,address\r\n\r\n0,r,0\r\n{row}\r\n"));
        assert!(
            message.starts_with("line 4: ") && message.contains(expected),
            "{message}"
        );
    }
    assert!(error("0,r,64\n").starts_with("line 1: address is '64', and it is unclear"));
    assert!(
        error("\ncore,op,place\n0,r,1").starts_with("line 2: the header has no column 'address'")
    );
    assert!(error("core,op,address,core\n").contains("two columns 'core'"));
}

#[test]
fn the_first_version_s_trace_still_opens() {
    let replay = play(FIXTURE).unwrap();
    let Totals {
        accesses,
        transfers,
        invalidations,
        ..
    } = replay.totals;
    assert_eq!(
        [replay.acquisitions, accesses, transfers, invalidations],
        [24, 6346, 124, 121]
    );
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
    let entry = |count: u32| Entry::Access {
        operation: Operation::Rmw,
        address: u64::from(count) * 8,
        source: Some(Source {
            file: "a/src/b.rs",
            line: count,
        }),
        repeats: count % 3,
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
    fn a_csv_is_the_same_however_it_is_saved(
        accesses in prop::collection::vec((0..4, 0..3_usize, 0..256_u64, any::<bool>()), 0..150),
        habits in habits(),
    ) {
        let (mut clean, mut mixed) = ("core,op,address\n".to_owned(), "core,op,address\n".to_owned());
        for &(core, op, address, hex) in &accesses {
            let start = format!("{core},{},", ["r", "w", "rmw"][op]);
            clean += &format!("{start}{address}\n");
            mixed += &if hex { format!("{start}{address:#x}\n") } else { format!("{start}{address}\n") };
        }
        let expected = play(clean).unwrap();
        prop_assert_eq!(expected.totals.accesses, accesses.len() as u64);
        prop_assert_eq!(expected.breakdown.transfers(), expected.totals.transfers);
        prop_assert_eq!(play(habits.table(&mixed)), Ok(expected));
    }

    #[test]
    fn a_mangled_csv_is_read_or_refused_at_a_line(bytes in mangled(b"core,op,address\n0,w,0x40\n1,rmw,64\n")) {
        match play(bytes) {
            Ok(replay) => prop_assert!(replay.totals.accesses <= 2),
            Err(fault) => prop_assert!(fault.line.is_some(), "{fault}"),
        }
    }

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

/// Each addition returns its own place in the word's history, which the merged log must repeat.
#[test]
fn the_merged_order_is_the_one_in_which_the_word_changed() {
    const EACH: usize = 5000;
    let (word, ready) = (Atomic::<usize, Recorded>::new(0), AtomicUsize::new(0));
    let add = || {
        Log::open(EACH, usize::MAX);
        ready.fetch_add(1, Relaxed);
        while ready.load(Relaxed) < 3 {
            std::thread::yield_now();
        }
        let places: Vec<usize> = (0..EACH).map(|_| word.fetch_add(1, Relaxed)).collect();
        (places, Log::close())
    };
    let (places, logs): (Vec<Vec<usize>>, Vec<Log>) = std::thread::scope(|scope| {
        [(); 3]
            .map(|()| scope.spawn(add))
            .map(|thread| thread.join().unwrap())
            .into_iter()
            .unzip()
    });
    let mut places: Vec<_> = places.into_iter().map(Vec::into_iter).collect();
    let mut merged = Vec::new();
    for (thread, entry) in log::merge(&logs) {
        let Entry::Access { repeats, .. } = entry else {
            panic!("{entry:?}")
        };
        merged.extend(places[thread].by_ref().take(1 + repeats as usize));
    }
    assert!(merged.into_iter().eq(0..3 * EACH));
}

#[test]
fn polls_are_folded_until_the_line_is_written() {
    #[repr(align(16))]
    struct Line([Atomic<u32, Recorded>; 2]);
    let Line([word, neighbour]) = &Line([const { Atomic::new(0) }; 2]);
    let written = AtomicBool::new(false);
    Log::open(0, usize::MAX);
    let outcome = word.poll(
        Relaxed,
        Pace::pausing(1, 1).until(Limit::Reads(100)),
        |_| {
            if !written.swap(true, Relaxed) {
                std::thread::scope(|scope| drop(scope.spawn(|| neighbour.store(1, Relaxed))));
            }
            false
        },
    );
    let reads: Vec<u32> = log::merge(&[Log::close()])
        .map(|(_, entry)| match entry {
            Entry::Access { repeats, .. } => 1 + repeats,
            other => panic!("{other:?}"),
        })
        .collect();
    assert_eq!((outcome, reads[0], reads.iter().sum()), (Err(0), 1, 100));
    // Another test's line may share the stripe, and break the run of reads up.
    assert!(reads.len() < 50, "{reads:?}");
}

#[test]
fn every_lock_is_recorded_whole() {
    for (&lock, threads) in Lock::ALL.iter().zip([2, 3].into_iter().cycle()) {
        let mut workload = Workload::new(threads);
        workload.acquisitions = Some(60);
        workload.shared_lines = 1;
        let mut file = Vec::new();
        Recording::make(lock, workload)
            .unwrap()
            .write(&mut file)
            .unwrap();
        let replay = play(file).unwrap();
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
        let mut file = Vec::new();
        Recording::make(Lock::McsPark, workload)
            .unwrap()
            .write(&mut file)
            .unwrap();
        let replay = play(file).unwrap();
        assert_eq!(
            replay.totals.transfers == 0,
            threads < 3,
            "{preferred_share:?}"
        );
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
