use std::path::Path;

use file_habits::{cases, habits, mangled};
use proptest::prelude::*;
use sim_text::{Fault, numbers};

use super::read_machine;
use crate::Machine;

fn read(bytes: impl AsRef<[u8]>) -> Result<Machine, Fault> {
    read_machine(Path::new("host"), bytes.as_ref())
}

fn error(bytes: impl AsRef<[u8]>) -> String {
    read(bytes).unwrap_err().to_string()
}

const TRIANGLE: &str = ",,,\n10.5,,,\n40,41,,\n42,43,11.5,\n";
const MACHINE: &str = "version = 1\nname = \"2\"\n[topology]\nclusters = [2, 2]\n[latency_ns]\n\
    same_cluster = 20.5\nsame_socket = 60\n[cache]\nways = 4\n[interconnect]\nmigratory_reads = true\n";

fn triangles() -> impl Strategy<Value = Vec<Vec<f64>>> {
    let row = |cpu| prop::collection::vec(3.0..500.0, cpu);
    (2..9_usize).prop_flat_map(move |cpus| (0..cpus).map(row).collect::<Vec<_>>())
}

fn matrix_text(rows: &[Vec<f64>], is_square: bool) -> String {
    let cell = |row: usize, column: usize| match row.cmp(&column) {
        std::cmp::Ordering::Greater => rows[row][column].to_string(),
        _ if !is_square => String::new(),
        std::cmp::Ordering::Equal => "0".to_owned(),
        std::cmp::Ordering::Less => rows[column][row].to_string(),
    };
    let line = |row| {
        (0..rows.len())
            .map(|column| cell(row, column))
            .collect::<Vec<_>>()
            .join(",")
    };
    (0..rows.len()).map(|row| line(row) + "\n").collect()
}

proptest! {
    #![proptest_config(cases(256))]

    #[test]
    fn a_matrix_is_the_same_however_it_is_saved(rows in triangles(), is_square: bool, habits in habits()) {
        let saved = habits.table(&matrix_text(&rows, is_square));
        prop_assert_eq!(read(saved), Ok(Machine::from_matrix("host", rows).unwrap()));
    }

    #[test]
    fn a_matrix_that_lost_a_row_is_refused(rows in triangles(), is_square: bool, lost in 1..8_usize) {
        prop_assume!(lost < rows.len());
        let text = matrix_text(&rows, is_square);
        let mut lines: Vec<&str> = text.lines().collect();
        lines.remove(lost);
        prop_assert!(read(lines.join("\n")).unwrap_err().line.is_some());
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
fn other_tools_matrices_are_read() {
    let expected = Machine::from_matrix(
        "host",
        vec![vec![], vec![10.5], vec![40., 41.], vec![42., 43., 11.5]],
    );
    for text in [
        TRIANGLE,
        "10.5\n40,41\n42,43,11.5\n",
        "0,0,0,0\n10.5,0,0,0\n40,41,0,0\n42,43,11.5,0\n",
        ",0,1,2,3\n0,,,,\n1,10.5,,,\n2,40,41,,\n3,42,43,11.5,\n",
        "CPU,0,1,2,3\n0,,,,\n1,10.5,,,\n2,40,41,,\n3,42,43,11.5,\n",
        ",CPU0,CPU1,CPU2,CPU3\nCPU0,-\nCPU1,10.5 ns\nCPU2,40,41\nCPU3,42,43,11.5\n",
        "1.2  10 40 42\n11   1.2 41 43\n40 41 1.2 11.5\n42 43 11.5 1.2\n",
        "sep=;\n;;;\n10,5;;;\n4e1;４１;;\n42;43;11,5;\n;;;\n",
    ] {
        assert_eq!(read(text), Ok(expected.clone().unwrap()), "{text}");
    }
}

const LATENCIES: [&[f64]; 5] = [
    &[],
    &[61.],
    &[14., 162.],
    &[63., 9.5, 64.],
    &[108., 71., 66., 15.],
];

/// One way to print a matrix in columns.
#[derive(Clone, Copy, Debug)]
struct Layout {
    cpus: usize,
    /// Whether it has the cells below the diagonal, and those above.
    halves: (bool, bool),
    diagonal: &'static str,
    corner: Option<&'static str>,
    label: Option<&'static str>,
    style: &'static str,
    is_stripped: bool,
}

fn layouts() -> Vec<Layout> {
    let mut layouts = Vec::new();
    for (cpus, diagonal) in [(4, ""), (5, ""), (4, "-"), (5, "0")] {
        for halves in [(true, true), (true, false), (false, true)] {
            for (corner, label) in [
                (None, None),
                (Some(""), None),
                (None, Some("")),
                (None, Some("CPU")),
                (Some(""), Some("")),
                (Some("CPU"), Some("")),
            ] {
                for style in ["left", "right", "tabs"] {
                    layouts.extend([false, true].map(|is_stripped| Layout {
                        cpus,
                        halves,
                        diagonal,
                        corner,
                        label,
                        style,
                        is_stripped,
                    }));
                }
            }
        }
    }
    layouts
}

impl Layout {
    fn has(self, row: usize, column: usize) -> bool {
        (row > column && self.halves.0) || (row < column && self.halves.1)
    }

    fn text(self, lost: Option<usize>, blank: Option<(usize, usize)>) -> String {
        let line = |label: Option<String>, cells: Vec<String>| {
            let cells = label.into_iter().chain(cells);
            let line: String = match self.style {
                "left" => cells.map(|it| format!("{it:<6}")).collect(),
                "right" => cells.map(|it| format!("{it:>6}")).collect(),
                _ => cells.collect::<Vec<_>>().join("\t"),
            };
            format!(
                "{}\n",
                if self.is_stripped {
                    line.trim_end()
                } else {
                    &line
                }
            )
        };
        let cell = |row: usize, column: usize| match () {
            _ if row == column => self.diagonal.to_owned(),
            _ if !self.has(row, column) || blank == Some((row, column)) => String::new(),
            _ => LATENCIES[row.max(column)][row.min(column)].to_string(),
        };
        let cpus = || 0..self.cpus;
        let heading = self.corner.map(|corner| {
            line(
                self.label.map(|_| corner.to_owned()),
                cpus().map(|it| it.to_string()).collect(),
            )
        });
        let rows = cpus().filter(|&row| lost != Some(row)).map(|row| {
            line(
                self.label.map(|word| format!("{word}{row}")),
                cpus().map(|it| cell(row, it)).collect(),
            )
        });
        heading.into_iter().chain(rows).collect()
    }
}

fn first(cpus: usize) -> Machine {
    Machine::from_matrix(
        "host",
        LATENCIES[..cpus].iter().map(|row| row.to_vec()).collect(),
    )
    .unwrap()
}

#[test]
fn aligned_columns_are_read() {
    let is_wrong = |it: &Layout| read(it.text(None, None)) != Ok(first(it.cpus));
    let wrong: Vec<_> = layouts()
        .into_iter()
        .filter(is_wrong)
        .map(|it| it.text(None, None))
        .collect();
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn aligned_columns_that_lost_a_row_are_not_misread() {
    let mut wrong = Vec::new();
    for layout in layouts() {
        for lost in 0..layout.cpus {
            let text = layout.text(Some(lost), None);
            // With no heading, a triangle without its longest row is just a smaller triangle.
            let longest = match layout.halves {
                (true, false) => Some(layout.cpus - 1),
                (false, true) if !layout.diagonal.is_empty() => Some(0),
                _ => None,
            };
            let is_smaller = layout.corner.is_none() && longest == Some(lost);
            if !is_smaller && read(&text).is_ok_and(|it| it != first(layout.cpus)) {
                wrong.push(text);
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn a_blank_off_the_diagonal_is_named() {
    let mut wrong = Vec::new();
    for layout in layouts() {
        let cells = (0..layout.cpus).flat_map(|row| (0..layout.cpus).map(move |it| (row, it)));
        for (row, column) in cells.filter(|&(row, column)| layout.has(row, column)) {
            let text = layout.text(None, Some((row, column)));
            let is_row_blank = (0..layout.cpus).filter(|&it| layout.has(row, it)).count() == 1;
            let expected = format!("between CPUs {row} and {column} is missing");
            match read(&text) {
                Err(fault) if is_row_blank || fault.cause.contains(&expected) => {}
                result => wrong.push(format!("{text}{:?}", result.map(|it| it.cpus()))),
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn untidy_columns_are_read() {
    for text in [
        "Core latency\n Samples: 200\n\n      0     1     2     3\n0           61    14    63\n\
         1     61          162   9.5\n2     14    162         64\n3     63    9.5   64\n",
        // The heading is flush left, and the cells flush right.
        "  0     1     2     3\n0          61    14    63\n1    61         162   9.5\n2    14   162          64\n3    63   9.5    64\n",
        // The first line has lost its indent.
        "61   14   63\n61        162  9.5\n14   162       64\n63   9.5  64\n",
        "61\n    14   162\n    63   9.5    64\n",
        "61\n14      162\n63.000      9.5      64\n",
        "\t61  14  63\n    61\t    162 9.5\n    14  162\t64\n    63  9.5 64\n",
        "    1    2    3\n0   61   14   63\n1        162  9.5\n2             64\n",
        ",61,14,63\n,,162,9.5\n,,,64\n",
    ] {
        assert_eq!(read(text), Ok(first(4)), "{text}");
    }
    assert_eq!(read("0   1\n\n61\n"), Ok(first(2)));
}

#[test]
fn a_diagonal_is_not_taken_for_latencies_nor_latencies_for_it() {
    for (text, expected) in [
        (
            "  0  1  2  3\n0    61 14 63\n1 61    62 14\n2 14 62    64\n",
            "a row is missing",
        ),
        (
            "   14 61 63\n14    62 15\n61 62    64\n",
            "a row is missing",
        ),
        ("14    62 15\n61 62    64\n63 15 64\n", "a row is missing"),
        ("61 14 63\n61 62 14\n14 62 64\n", "a row is missing"),
        ("61,62,14\n14,62,64\n63,14,64\n", "a row is missing"),
        (
            "0 1 2\n0 61 14\n1 61 62\n2 14 62\n",
            "lacks a cell in every row",
        ),
        ("0,4,16\n,27,183\n,,41\n", "may be the diagonal"),
        (
            "0 50 100\n4 50 135\n16 100 135\n",
            "lacks a cell in every row",
        ),
        ("1.2\n40 1.2\n41 42 1.2\n", "may be the diagonal"),
        (
            "1.2 40  41\n    1.2 42\n        1.2\n",
            "may be the diagonal",
        ),
    ] {
        assert!(error(text).contains(expected), "{text}{}", error(text));
    }
}

#[test]
fn a_bad_matrix_is_refused_with_its_line_and_cause() {
    for (from, to, expected) in [
        (
            "41",
            "-41",
            "line 3: the latency between CPUs 2 and 1 is -41, but must be above 0",
        ),
        (
            "41",
            "",
            "line 3: the latency between CPUs 2 and 1 is missing",
        ),
        (
            "41",
            "NaN",
            "line 3: the latency between CPUs 2 and 1 is missing",
        ),
        (
            "41",
            "inf",
            "line 3: the latency between CPUs 2 and 1 is inf",
        ),
        ("41", "4l", "line 3: '4l' in column 2 is not a number"),
        ("41", "\"1,041\"", "line 3: '1,041' in column 2 is unclear"),
        ("41", "\"41", "line 3: a quotation mark is never closed"),
        ("10.5", "1O.5", "line 2: '1O.5' in column 1 is not a number"),
        (
            "42,43,11.5,\n",
            "",
            "line 2: the matrix that starts here has 4 columns, but rows for 3 CPUs",
        ),
    ] {
        let message = error(TRIANGLE.replace(from, to));
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_bad_machine_file_is_refused_with_its_line_and_cause() {
    for (from, to, expected) in [
        ("ways", "wayz", "line 9: unknown field `wayz`"),
        ("20.5", "-20,5", "line 6: latency_ns.same_cluster is -20.5"),
        (
            "20.5",
            "1,500",
            "line 6: same_cluster is '1,500', which is unclear",
        ),
        ("20.5", "", "line 6: same_cluster has no value"),
        (
            "same_socket = 60\n",
            "",
            "line 5: latency_ns.same_socket is missing",
        ),
        (
            "[2, 2]",
            "2,2",
            "line 4: clusters is '2,2', but must be a list",
        ),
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
    for text in [
        "4096",
        "0x1000",
        "4,096",
        "4.096",
        "4 096",
        "4096.0",
        "4096,00",
        "4.096E+03",
    ] {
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
    assert_eq!(far("40;\n41;4.348"), Some(4.348));
    assert_eq!(far("40;\n41;1,043"), None);
    assert_eq!(far("40,5;\n41;1.043"), None);
}

#[test]
fn endless_input_is_refused_at_a_limit() {
    let endless = |byte| {
        read_machine(Path::new("host"), std::io::repeat(byte))
            .unwrap_err()
            .cause
    };
    assert!(endless(b'7').contains(&sim_text::LONGEST_LINE.to_string()));
    assert!(endless(0).contains("zero byte"));
    assert!(error("5,".repeat(5000)).contains("limit of 4096 CPUs"));
    assert!(error("5\n".repeat(5000)).contains("limit of 4096 CPUs"));
    assert_eq!(error(""), "line 1: the file is empty");
}
