use file_habits::{cases, habits, mangled};
use proptest::prelude::*;

use crate::Base;
use crate::tests::{error, play, play_in};

/// Two cores take turns. `{core}` and `{time}` in `row` are filled in.
fn turns(row: &str) -> String {
    let row = |turn: usize| {
        let row = row.replace("{core}", &(turn % 2).to_string());
        row.replace("{time}", &(3 * turn).to_string()) + "\n"
    };
    (0..20).map(row).collect()
}

#[test]
fn a_trace_with_one_reading_needs_no_header() {
    for row in [
        "{core} W 0x40",
        "[{core}] W 0x40",
        "{core}: W 0x40",
        "P{core},store,0x40,",
        "0X401130: W 0X40; tid: 512{core}",
        "0x401130: W 0x40 [tid {core}]",
        "0x401130: W 0x40 8 ({core})",
        "0x401130: W 8 0x40 cpu={core}",
        "0x401130: W 0x40 T{core}",
    ] {
        let replay = play(turns(row)).unwrap_or_else(|fault| panic!("{row}: {fault}"));
        let counts = (replay.totals.transfers, replay.totals.memory_fetches);
        assert_eq!((counts, replay.warning), ((19, 1), None), "{row}");
    }
}

#[test]
fn any_other_is_asked_for_a_header() {
    for (row, header) in [
        ("0x40,W,{core}", "Addr,Type,Thread ID"),
        ("602000 W {core}", "address op core"),
        ("W {core} 0x40", "op core address"),
        ("{core} W 8 0x40", "core op size address"),
        ("{time} T{core} W 0x40", "other core op address"),
        ("{core},W,{time},0x40", "core,op,other,address"),
        ("0x401130: W 0x40 {core}", "other op address thread"),
        ("1234{core}: W 0x40", "thread op address"),
    ] {
        let message = error(turns(row));
        assert!(
            message.starts_with("line 1: ") && message.contains("above"),
            "{message}"
        );
        let replay = play(format!("{header}\n{}", turns(row)));
        assert_eq!(replay.map(|it| it.totals.transfers), Ok(19), "{row}");
    }
    assert!(error(turns("{time} W 0x40")).contains("or else a time"));
}

#[test]
fn a_trace_with_no_threads_says_so_and_one_with_some_is_refused() {
    for rest in ["", " 8", " 8 0x1"] {
        let replay = play(turns(&format!("0x401130: W 0x40{rest}"))).unwrap();
        assert!(replay.totals.transfers == 0 && replay.warning.unwrap().contains("one core's"));
    }
    assert!(error("0x401130: W 0x40\n0x401130: W 0x40 [1]\n").starts_with("line 2: "));
}

#[test]
fn an_access_touches_every_line_that_its_size_covers() {
    for text in [
        "core,op,address,size\n0,w,0x3c,8\n1,r,0x40,4\n",
        "| core | op | address | size |\n|--|--|--|--|\n| 0 | w | 0x3c | 8 |\n| 1 | r | 0x40 | 4 |",
        "Size (bytes);CPU;Op;Addr\n8;0;w;0x3c\n4;1;r;0x40\n",
        "0x401130: W 0x3c 8 0x1; TID: 7\n0x401130: R 0x40 4 0x1; TID: 9\n",
        "0x401130: W 8 0x3c [7]\n0x401130: R 4 0x40 [9]\n",
        "0x401130: W 0x3c size=6 tid=7\n0x401130: R 0x40 size=3 tid=9\n",
        "1 1: T7 write 8 byte(s) @ 0x3c by PC 0x1\n2 2: T9 read 4 byte(s) @ 0x40 by PC 0x1\n",
    ] {
        let totals = play(text).unwrap().totals;
        assert_eq!([totals.accesses, totals.transfers], [3, 1], "{text}");
    }
    let sized = |rows: &str| format!("core,op,address,size\n{rows}");
    let false_transfers = |round: &str| {
        play(sized(&round.repeat(9)))
            .unwrap()
            .breakdown
            .false_transfers()
    };
    assert_eq!(false_transfers("0,w,0,4\n1,r,4,4\n"), 8);
    assert_eq!(false_transfers("0,w,0,8\n1,r,4,4\n"), 0);
    assert!(error(sized("0,w,0,0")).starts_with("line 2: size is 0, but"));
    assert!(error(sized("0,w,0,99999999999")).contains("from 1 to 65536"));
    assert!(error(sized("0,w,0xffffffffffffffff,2")).contains("ends past"));
}

#[test]
fn an_unclear_base_is_asked_about() {
    let transfers = |base, text: &str| play_in(base, text.as_bytes()).map(|it| it.totals.transfers);
    for text in [
        "0 w 2000\n1 r 2040\n",
        "core op address\n0 w 2000\n1 r 2040\n",
    ] {
        assert!(
            transfers(None, text)
                .unwrap_err()
                .cause
                .contains("--addresses hex")
        );
        assert_eq!(transfers(Some(Base::Hex), text), Ok(0));
        assert_eq!(transfers(Some(Base::Decimal), text), Ok(1));
    }
    assert_eq!(transfers(None, "0 w c0\n1 r c8\n1 r 40\n"), Ok(1));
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
        ("0,r,0x10000000000000000", "must be a 64-bit number"),
        ("0,r,4.000", "address is '4.000'"),
        ("0,r,1.40737E+14", "a spreadsheet has rounded it"),
        ("0,r,1,024", "the row has 4 fields, but the table 3 columns"),
    ] {
        let message = error(format!("core,op,address\r\n\r\n0,r,0\r\n{row}\r\n"));
        assert!(
            message.starts_with("line 4: ") && message.contains(expected),
            "{message}"
        );
    }
    for first in ["0,x,64", "0,w", "0 w 0x40 # the first of them all"] {
        assert!(error(format!("{first}\n1,r,64\n")).starts_with("line 1: "));
    }
    assert!(error("core,op,address,Data size\n").contains("column 'Data size' 'size' if"));
    assert!(
        error("\ncore,op,place\n0,r,1").starts_with("line 2: the header has no column 'address'")
    );
    assert!(error("core,op,address,core\n").contains("two columns 'core'"));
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
}
