//! Text traces that do not say which column is which.

use crate::tests::{error, play};

/// Makes a row from a core and the row's number.
type Row = fn(usize, usize) -> String;

/// Two cores take turns.
fn turns(row: impl Fn(usize, usize) -> String) -> String {
    (0..20)
        .map(|number| row(number % 2, number) + "\n")
        .collect()
}

#[test]
fn a_layout_with_one_reading_is_read_and_a_dropped_column_is_named() {
    let layouts: [(Row, &str); 14] = [
        (|core, _| format!("{core} W 0x40"), ""),
        (|core, _| format!("0x40,W,{core}"), ""),
        (|core, _| format!("[{core}] W 0x40"), ""),
        (|core, _| format!("{core}: W 0x40"), ""),
        (
            |core, _| format!("{core} W 8 0x40"),
            "'core op size address'",
        ),
        (
            |core, row| format!("{},W,0x40,{}", core + 1, 4 << (row % 3)),
            "'core,op,address,size'",
        ),
        (
            |core, _| format!("{core} W 8 7f0000001000"),
            "'core op size address'",
        ),
        (
            |core, row| format!("{row} T{core} W 0x40"),
            "'other core op address'",
        ),
        (
            |core, row| format!("0.{row} {core} W 0x40"),
            "'other core op address'",
        ),
        (
            |core, _| format!("[{core}] 0x401130: W 0x40"),
            "'core other op address'",
        ),
        (|core, _| format!("0x401130: W 0x40 [tid {core}]"), ""),
        (|core, _| format!("0x401130: W 0x40 8 ({core})"), ""),
        (|core, _| format!("0x401130: W 8 0x40 cpu={core}"), ""),
        (|core, _| format!("0x401130: W 0x40 T{core}"), ""),
    ];
    for (row, named) in layouts {
        let replay = play(turns(row)).unwrap_or_else(|fault| panic!("{}: {fault}", row(0, 0)));
        assert_eq!(
            (replay.totals.transfers, replay.totals.memory_fetches),
            (19, 1),
            "{}",
            row(0, 0)
        );
        let remark = replay.remark.unwrap_or_default();
        assert!(
            remark.contains(named) && remark.is_empty() == named.is_empty(),
            "{remark}"
        );
    }
}

#[test]
fn a_size_is_not_taken_for_the_address() {
    let rows =
        "0 W 8 0x7f0000001000\n1 W 8 0x7f0000002000\n0 R 8 0x7f0000001000\n1 R 8 0x7f0000002000\n";
    assert_eq!(play(rows).unwrap().totals.transfers, 0);
}

#[test]
fn each_of_two_readings_is_named_and_works_as_a_header() {
    let layouts: [(Row, &str, &str); 6] = [
        (
            |core, row| format!("{} {core} W 0x40", 10 * row),
            "other core op address",
            "core other op address",
        ),
        (
            |core, row| format!("{core},W,{:#x},0x40", 64 * row),
            "core,op,other,address",
            "core,op,address,other",
        ),
        (
            |core, row| format!("{row} W 0x40 [tid {core}]"),
            "other op address other core",
            "core op address other other",
        ),
        (
            |core, _| format!("W {} 0x40", 4 << core),
            "op core address",
            "size",
        ),
        (
            |core, _| format!("0x401130: W 0x40 {core}"),
            "other op address thread",
            "size",
        ),
        (
            |core, _| format!("1234{core}: W 0x40"),
            "thread op address",
            "instruction",
        ),
    ];
    for (row, right, wrong) in layouts {
        let message = error(turns(row));
        assert!(
            message.starts_with("line 1: ")
                && message.contains(&format!("'{right}'"))
                && message.contains(wrong),
            "{message}"
        );
        assert_eq!(
            play(format!("{right}\n{}", turns(row)))
                .unwrap()
                .totals
                .transfers,
            19,
            "{right}"
        );
    }
}

#[test]
fn a_time_is_not_taken_for_the_core() {
    assert!(error(turns(|_, row| format!("{} W 0x40", 3 * row))).contains("or else a time"));
}

#[test]
fn a_trace_with_no_threads_says_so_and_one_with_some_is_refused() {
    for rest in ["", " 8", " 8 0x1"] {
        let replay = play(turns(|_, _| format!("0x401130: W 0x40{rest}"))).unwrap();
        assert!(replay.totals.transfers == 0 && replay.remark.unwrap().contains("one core's"));
    }
    assert!(error("0x401130: W 0x40\n0x401130: W 0x40 [1]\n").starts_with("line 2: "));
}
