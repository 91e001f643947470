use std::ops::Range;
use std::path::Path;

use file_habits::{cases, habits, mangled};
use proptest::prelude::*;
use proptest::sample::select;
use sim_text::{Fault, numbers};

use crate::Machine;

fn read_with_warning(bytes: impl AsRef<[u8]>) -> Result<(Machine, Option<String>), Fault> {
    super::read(Path::new("host"), bytes.as_ref())
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Machine, Fault> {
    read_with_warning(bytes).map(|it| it.0)
}

fn error(bytes: impl AsRef<[u8]>) -> String {
    let fault = read(&bytes).map(|machine| machine.cpus());
    fault
        .expect_err(&String::from_utf8_lossy(bytes.as_ref()))
        .to_string()
}

const TRIANGLE: &str = ",,,\n10.5,,,\n40,41,,\n42,43,11.5,\n";
const MACHINE: &str = "version = 1\nname = \"2\"\n[topology]\nclusters = [2, 2]\n[latency_ns]\n\
    same_cluster = 20.5\nsame_socket = 60\n[cache]\nways = 4\n[interconnect]\nmigratory_reads = true\n";

/// One way to write a matrix.
#[derive(Clone, Debug)]
struct Style {
    /// Whether it has the cells below the diagonal, and those above.
    halves: (bool, bool),
    diagonal: &'static str,
    /// If it has a heading.
    corner: Option<&'static str>,
    /// What stands before each row's number, if it has one.
    label: Option<&'static str>,
    first_cpu: usize,
    separator: &'static str,
    is_stripped: bool,
}

fn styles() -> impl Strategy<Value = Style> {
    let halves = select(&[(true, true), (true, false), (false, true)][..]);
    let corners = select(&[None, None, Some(""), Some("CPU")][..]);
    let labels = select(&[None, None, Some(""), Some("CPU")][..]);
    let numbering = (corners, labels, select(&[0, 0, 1, 8][..]));
    let cells = (select(&["", "-", "0"][..]), select(&[",", "\t", " "][..]));
    (halves, numbering, cells, any::<bool>()).prop_map(|(halves, numbering, cells, is_stripped)| {
        Style {
            halves,
            diagonal: cells.0,
            corner: numbering.0,
            label: numbering.1,
            first_cpu: numbering.2,
            separator: cells.1,
            is_stripped,
        }
    })
}

impl Style {
    fn has(&self, row: usize, column: usize) -> bool {
        (row > column && self.halves.0) || (row < column && self.halves.1)
    }

    /// Without the `lost` row, and with a `blank` cell.
    fn text(
        &self,
        rows: &[Vec<f64>],
        lost: Option<usize>,
        blank: Option<(usize, usize)>,
    ) -> String {
        let cell = |row: usize, column: usize| match () {
            _ if row == column => self.diagonal.to_owned(),
            _ if !self.has(row, column) || blank == Some((row, column)) => String::new(),
            _ => rows[row.max(column)][row.min(column)].to_string(),
        };
        let line = |label: Option<String>, cell: &dyn Fn(usize) -> String| {
            let cells = label.into_iter().chain((0..rows.len()).map(cell));
            let line = Vec::from_iter(cells).join(self.separator);
            let spare = |it| self.is_stripped && self.separator.contains(it);
            format!("{}\n", line.trim_end_matches(spare))
        };
        let number = |cpu: usize| (self.first_cpu + cpu).to_string();
        let heading =
            (self.corner).map(|corner| line(self.label.map(|_| corner.to_owned()), &number));
        let body = (0..rows.len()).filter(|&row| lost != Some(row)).map(|row| {
            line(
                self.label.map(|word| word.to_owned() + &number(row)),
                &|column| cell(row, column),
            )
        });
        heading.into_iter().chain(body).collect()
    }
}

/// Whole latencies are the ones that can pass for the CPUs' numbers.
fn triangles(cpus: Range<usize>, fraction: f64) -> impl Strategy<Value = Vec<Vec<f64>>> {
    let row = move |cpu| {
        prop::collection::vec((15..200).prop_map(move |ns| f64::from(ns) + fraction), cpu)
    };
    cpus.prop_flat_map(move |cpus| (0..cpus).map(row).collect::<Vec<_>>())
}

fn machine(rows: &[Vec<f64>]) -> Machine {
    Machine::from_matrix("host", rows.to_vec()).unwrap()
}

proptest! {
    #![proptest_config(cases(6000))]

    #[test]
    fn a_small_matrix_is_read_or_asked_about(rows in triangles(2..6, 0.0), style in styles()) {
        let text = style.text(&rows, None, None);
        match read(&text) {
            Ok(read) => prop_assert_eq!(read, machine(&rows), "{}", text),
            Err(fault) => {
                let is_named = style.corner == Some("CPU") && style.label.is_some();
                prop_assert!(!is_named && fault.cause.starts_with("this may be"), "{text}{fault}");
            }
        }
    }

    #[test]
    fn a_small_matrix_that_lost_a_row_or_a_cell_is_not_misread(
        rows in triangles(3..6, 0.0), style in styles(), row in 0..60_usize, column in 0..60_usize,
    ) {
        let (last, row, column) = (rows.len() - 1, row % rows.len(), column % rows.len());
        // With no heading, a triangle without its longest row is just a smaller triangle.
        let longest = if style.halves.0 { last } else { 0 };
        let is_smaller = style.corner.is_none() && style.halves != (true, true) && row == longest;
        let lost = style.text(&rows, Some(row).filter(|_| !is_smaller), None);
        for text in [lost, style.text(&rows, None, Some((row, column)))] {
            if let Ok(read) = read(&text) {
                prop_assert_eq!(read, machine(&rows), "{}", text);
            }
        }
    }
}

proptest! {
    #![proptest_config(cases(256))]

    #[test]
    fn a_matrix_is_the_same_however_it_is_saved(rows in triangles(4..9, 0.5), style in styles(), habits in habits()) {
        let text = Style { separator: ",", first_cpu: 0, ..style }.text(&rows, None, None);
        match read(habits.table(&text)) {
            Ok(read) => prop_assert_eq!(read, machine(&rows)),
            Err(fault) => prop_assert_eq!(read(&text).unwrap_err().cause, fault.cause),
        }
    }

    #[test]
    fn a_machine_file_is_the_same_however_it_is_saved(habits in habits()) {
        prop_assert_eq!(read(habits.toml(MACHINE)), Ok(Machine::from_toml(MACHINE).unwrap()));
    }

    #[test]
    fn a_mangled_machine_is_read_or_refused_at_a_line(
        bytes in prop_oneof![mangled(TRIANGLE.as_bytes()), mangled(MACHINE.as_bytes())]
    ) {
        match read(&bytes) {
            Ok(machine) => prop_assert_eq!(read(machine.to_toml()), Ok(machine)),
            Err(fault) => prop_assert!(fault.line.is_some(), "{fault}"),
        }
    }
}

#[test]
fn untidy_matrices_are_read() {
    let expected = machine(&[vec![], vec![61.], vec![14., 162.], vec![63., 9.5, 64.]]);
    for text in [
        "0,0,0,0\n61,0,0,0\n14,162,0,0\n63,9.5,64,0\n",
        ",CPU0,CPU1,CPU2,CPU3\nCPU0,-\nCPU1,61 ns\nCPU2,14,162\nCPU3,63,9.5,64\n",
        "from/to;1;2;3;4;\n1;;;;;\n2;61;;;;\n3;14;162;;;\n4;63;9,5;64;;\n",
        "1.2  60 14 63\n62   1.2 162 9.5\n14 162 1.2 64\n63 9.5 64 1.2\n",
        "sep=;\n;;;\n61,0;;;\n14e0;１６２;;\n63;9,5;64;\n;;;\n",
        "Core latency\n Samples: 200\n\n      0     1     2     3\n0           61    14    63\n\
         1     61          162   9.5\n2     14    162         64\n3     63    9.5   64\n",
        "61   14   63\n61        162  9.5\n14   162       64\n63   9.5  64\n",
        "61\n14      162\n63.000      9.5      64\n",
        "\t61  14  63\n    61\t    162 9.5\n    14  162\t64\n    63  9.5 64\n",
        "    1    2    3\n0   61   14   63\n1        162  9.5\n2             64\n",
        "61,14,63\n,162,9.5\n,,64\n",
        "61 ns 14 ns 63 ns\n162 ns 9.5 ns\n64 ns\n",
        "0 61 ns 14 ns 63 ns\n1 162 ns 9.5 ns\n2 64 ns\n3\n",
        "4 cores\n61 14 63\n162 9.5\n64\n",
        "Sent to us, at fixed clocks\n61,14,63\n,162,9.5\n,,64\n",
        "Cycles of ping-pong (ns)\n61,14,63\n,162,9.5\n,,64\n",
        ",61,14,63\n,,162,9.5\n,,,64\n",
        "61,\n14,162,\n63,9.5,64,\n",
        ",V1,V2,V3,V4\n1,NA\n2,61,NA\n3,14,162,NA\n4,63,9.5,64,NA\n",
        "| | 0 | 1 | 2 |\n|---|--:|--:|--:|\n| 1 | 61 | | |\n| 2 | 14 | 162 | |\n| 3 | 63 | 9.5 | 64 |\n",
        " \u{1b}[37m4 6 8 9\u{1b}[0m\n4\n6 \u{1b}[1m61\u{1b}[0m±1\n8 14±2 162±11\n9 63 9.5 64\n\
         Min  latency: 9.5ns cores: (9,6)\n",
        "Cache line offset: 0\nx,61,14,63\n61,x,162,9.5\n14,162,x,64\n63,9.5,64,x\n\
         Cache line offset: 1\nx,1,2,3\n",
    ] {
        assert_eq!(read(text), Ok(expected.clone()), "{text}");
    }
}

#[test]
fn a_triangle_may_have_trailing_separators() {
    let expected = machine(&[vec![], vec![40.], vec![120., 121.], vec![122., 123., 41.]]);
    for (text, warning) in [
        (",\n40,\n120,121,\n122,123,41,\n", None),
        (
            ",,,,\n40,,,,\n120,121,,,\n122,123,41,,\n",
            Some("it has 5 columns"),
        ),
        (
            "40,\n120,121,\n122,123,41,\n",
            Some("3 CPUs beside their numbers"),
        ),
    ] {
        let (read, given) = read_with_warning(text).unwrap();
        assert_eq!((&read, given.is_some()), (&expected, warning.is_some()));
        assert!(given.zip(warning).is_none_or(|it| it.0.contains(it.1)));
    }
}

#[test]
fn an_unclear_matrix_is_asked_about_and_a_heading_settles_it() {
    for (text, readings) in [
        (
            "1.2\n40 1.2\n41 42 1.2\n",
            "a lower triangle of 4 CPUs, or a lower triangle of 3",
        ),
        ("10 50\n20\n", "an upper triangle of 3 CPUs, or"),
        (
            "40\n120,121\n",
            "of 3 CPUs, or a lower triangle of 2 CPUs beside their numbers",
        ),
        (
            ",4,6\n4,,40\n6,40,\n",
            "a square of 3 CPUs, or a square of 2 CPUs with their",
        ),
        (
            "4,0,40,120\n6,40,0,121\n8,120,121,0\n",
            "or a matrix that lacks a row",
        ),
    ] {
        assert!(error(text).contains(readings), "{text}{}", error(text));
        let heading = if text.contains(',') {
            "CPU4,CPU6,CPU8"
        } else {
            "CPU4 CPU6 CPU8"
        };
        assert_eq!(
            read(format!("{heading}\n{text}")).map(|it| it.cpus()),
            Ok(3),
            "{text}"
        );
    }
}

#[test]
fn a_bad_matrix_is_refused_with_its_line_and_cause() {
    let pair = "line 3: the latency between CPUs 2 and 1 is";
    for (cell, expected) in [
        ("-41", &*format!("{pair} -41, but must be above 0")),
        ("", &format!("{pair} missing")),
        ("NaN", &format!("{pair} missing")),
        ("inf", &format!("{pair} inf")),
        ("4l", "line 3: '4l' in column 2 is not a number"),
        ("\"1,041\"", "line 3: '1,041' in column 2 is unclear"),
        ("\"41", "line 3: a quotation mark is never closed"),
    ] {
        let message = error(TRIANGLE.replace("41", cell));
        assert!(message.contains(expected), "{message}");
    }
    for (text, expected) in [
        (
            "1O.5\n40,41\n",
            "line 1: '1O.5' in column 1 is not a number",
        ),
        ("CPU 0 0 40\nCPU 1 40 0\n", "write CPU0 for CPU 0"),
        ("40 5O\n60\n", "5O' in column 1 is not a number"),
        (
            "CPU,4,6,8,10\n4\n6,40\n8,120,121\n",
            "has 4 CPUs, but the rows are for 3",
        ),
        ("0,61,14,63\n61,0,62,14\n14,62,0,64\n", "a row is missing"),
        ("61,62,14\n14,62,64\n63,14,64\n", "a row is missing"),
        (",,\n0.04,,\n0.12,0.121,\n", "only 0.04 ns apart"),
        ("Latency (cycles)\n,,\n90,,\n250,251,\n", "another unit"),
        ("Latency in µs\nCPU0,CPU1\n0,1.2\n1.2,0\n", "another unit"),
        ("98 clk 34 clk\n53\n", "line 1: '98 clk 34 clk'"),
        ("ps,0,1\n0,,40000\n1,40000,\n", "another unit"),
    ] {
        assert!(error(text).contains(expected), "{}", error(text));
    }
}

#[test]
fn a_bad_machine_file_is_refused_with_its_line_and_cause() {
    for (from, to, expected) in [
        ("ways", "wayz", "line 9: unknown field `wayz`"),
        ("20.5", "-20,5", "line 6: latency_ns.same_cluster is -20.5"),
        ("20.5", "1,500", "line 6: same_cluster is '1,500', which"),
        ("20.5", "", "line 6: same_cluster has no value"),
        ("[2, 2]", "[2, 2", "line 4: a '[' is never closed"),
        ("[2, 2]", "2,2", "line 4: clusters is '2,2', but must"),
    ] {
        let message = error(MACHINE.replace(from, to));
        assert!(message.starts_with(expected), "{message}");
    }
    assert!(
        error(b"version = 1\nname = \"Zo\xeb\"").starts_with("line 2: the text is in a legacy")
    );
}

#[test]
fn numbers_are_read_if_they_are_exact_and_clear() {
    for text in "4096|0x1000|4,096|4.096|4 096|4096.0|4096,00|4.096E+03".split('|') {
        assert_eq!(numbers::whole(text), Some(4096), "{text}");
    }
    for text in ["4.10E+03", "4.000", "40.96", "4,09", "1e3", "-1", "0x", ""] {
        assert_eq!(numbers::whole(text), None, "{text}");
    }
    let far = |text: &str| read(text).map(|machine| machine.latency_ns(2, 1)).ok();
    for text in ["1,043.5", "1.043,5", "1 043,5", "1043.5 ns"] {
        assert_eq!(
            far(&format!(";;\n40;;\n41;{text};")),
            Some(1043.5),
            "{text}"
        );
    }
    assert_eq!(far("37,448;\n41;4,348"), Some(4.348));
    assert_eq!(far("42.5;\n41;4.348"), Some(4.348));
    assert_eq!(far("850;\n900;1.200"), None);
    assert_eq!(far("40;\n41;1,043"), None);
    assert_eq!(far("40,5;\n41;1.043"), None);
}

#[test]
fn endless_input_is_refused_at_a_limit() {
    let endless = sim_text::read_text(std::io::repeat(b'7'), 1000);
    assert!(endless.unwrap_err().cause.contains("limit of 1000 bytes"));
    assert!(error("7".repeat(2 << 20)).contains(&sim_text::LONGEST_LINE.to_string()));
    assert!(error("1\n2\0").starts_with("line 2: there is a zero byte"));
    assert!(error(format!("version = 1\nassumed = [{}]", "1,".repeat(1 << 18))).contains("tokens"));
    assert!(error("5,".repeat(5000)).contains("limit of 4096 CPUs"));
    assert!(error("5\n".repeat(5000)).contains("limit of 4096 CPUs"));
    assert_eq!(error(""), "line 1: the file is empty");
}
