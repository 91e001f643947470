//! What combining saves is the cost of moving the data. Two CPUs can measure that much.

use std::time::Duration;

use anyhow::Result;
use lock_harness::table::Table;
use sim_cache::Calibration;

use crate::programs::accuracy::{Cell, Row, measure, predict};
use crate::programs::runner::Runner;

const STRUCTURES: [&str; 4] = ["lines", "ordered-map", "lru-cache", "heap"];
const WAYS: [&str; 2] = ["moving", "staying"];
const MICROS: u32 = 3000;
const DURATION: Duration = Duration::from_secs(40);

fn program(structure: &str, way: &str) -> String {
    format!("alternate {structure} {way} {MICROS}")
}

pub(super) fn rows(runner: &Runner) -> Result<Vec<Row>> {
    let mut calibration: Calibration = Calibration::start()?;
    let cells = STRUCTURES.map(|structure| WAYS.map(|way| Cell::new(program(structure, way), 2)));
    let cells: Vec<Cell> = cells.into_iter().flatten().collect();
    let cells: Vec<Cell> = measure(runner, &mut calibration, cells, DURATION)?;
    predict(runner, &calibration, &cells)
}

/// Only the slowest latency level at which every program was measured. That is the one between a server's chiplets or sockets.
pub(super) fn tables(rows: &[Row]) -> Vec<Table> {
    let is_whole = |&level: &f64| {
        rows.iter().filter(|row| row.latency_ns == level).count() == STRUCTURES.len() * WAYS.len()
    };
    let levels = rows.iter().map(|row| row.latency_ns);
    let slowest: f64 = levels.filter(is_whole).fold(0.0, f64::max);
    let mut table: Table = Table::new([
        &format!("ns a turn, at a latency of {slowest:.0} ns"),
        "measured: moving",
        "staying",
        "saved",
        "simulated: moving",
        "staying",
        "saved",
    ]);
    for structure in STRUCTURES {
        let row = |way: &str| {
            let program: String = program(structure, way);
            (rows.iter()).find(|row| row.latency_ns == slowest && row.program == program)
        };
        if let [Some(moving), Some(staying)] = WAYS.map(row) {
            let cells = |figure: fn(&Row) -> f64| {
                let (moving, staying): (f64, f64) = (figure(moving), figure(staying));
                [moving, staying, moving - staying].map(|ns| format!("{ns:.0}"))
            };
            table.push(
                [structure.to_owned()]
                    .into_iter()
                    .chain(cells(|row| row.measured_ns))
                    .chain(cells(|row| row.simulated_ns)),
            );
        }
    }
    vec![table]
}
