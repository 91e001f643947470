//! `bench-suite crowds`: the sleeping mutexes' many-core targets, on every preset. Simulated.
//!
//! Ratios to std and parking_lot come from one program under `sim-cache exec`. Waits, fairness and
//! ratios between our own locks come from `sim-cache run`'s workload.

mod cells;

use anyhow::Result;
use lock_harness::output::{Format, render};
use lock_harness::table::{Column, Table};
use serde::Serialize;
use serde_json::json;
use sim_cache::{Lock, Outcome};

use super::runner::Runner;
use crate::output::Printing;
use cells::{Cell, LIGHT, MEDIUM, SEEDS, WORKS, Work, best_time, cells};

const DEFAULT: Lock = Lock::QspinlockSteal;
const PEERS: [&str; 2] = ["std", "parking_lot"];
/// Each FIFO mutex, and its spinning form.
const FIFO: [(Lock, Lock); 3] = [
    (Lock::QspinlockFair, Lock::Qspinlock),
    (Lock::McsPark, Lock::Mcs),
    (Lock::ClhPark, Lock::Clh),
];

#[derive(Clone, Copy)]
enum Target {
    AtLeast(f64),
    AtMost(f64),
}

/// One figure in one case.
#[derive(Clone, Serialize)]
struct Row {
    lock: &'static str,
    figure: &'static str,
    case: String,
    value: f64,
    target: String,
    met: bool,
}

/// One figure in all its cases.
#[derive(Serialize)]
struct Summary {
    #[serde(flatten)]
    worst: Row,
    best: f64,
    cases_met: String,
}

const COLUMNS: &[Column] = &[
    Column("lock", "lock", 0),
    Column("figure", "simulated", 0),
    Column("target", "target", 0),
    Column("cases_met", "met in", 0),
    Column("best", "best", 2),
    Column("value", "worst", 2),
    Column("case", "worst case", 0),
];

/// For each figure, its rows from the worst to the best.
#[derive(Default)]
struct Figures(Vec<Vec<Row>>);

impl Figures {
    fn add(
        &mut self,
        (lock, figure, target): (Lock, &'static str, Target),
        cells: &[Cell],
        values: impl IntoIterator<Item = f64>,
    ) {
        let (sign, bound, word): (f64, f64, &str) = match target {
            Target::AtLeast(bound) => (1.0, bound, "least"),
            Target::AtMost(bound) => (-1.0, bound, "most"),
        };
        let row = |(cell, value): (&Cell, f64)| Row {
            lock: lock.name(),
            figure,
            case: cell.to_string(),
            value,
            target: format!("at {word} {bound}"),
            met: sign * value >= sign * bound,
        };
        let mut rows: Vec<Row> = cells.iter().zip(values).map(row).collect();
        rows.sort_by(|a, b| (sign * a.value).total_cmp(&(sign * b.value)));
        self.0.push(rows);
    }

    fn summaries(&self) -> Vec<Summary> {
        let summarise = |rows: &Vec<Row>| {
            let met: usize = rows.iter().filter(|row| row.met).count();
            Some(Summary {
                worst: rows.first()?.clone(),
                best: rows.last()?.value,
                cases_met: format!("{met} of {}", rows.len()),
            })
        };
        self.0.iter().filter_map(summarise).collect()
    }
}

fn ratios(above: Vec<f64>, below: &[f64]) -> impl Iterator<Item = f64> {
    above.into_iter().zip(below).map(|(a, b)| a / b)
}

fn default_mutex(runner: &Runner, figures: &mut Figures) -> Result<()> {
    let light: Vec<Cell> = cells(&[LIGHT], &[(4, 1), (8, 1), (16, 1), (32, 1), (64, 1)]);
    let alone: Vec<Cell> = light.iter().map(Cell::alone).collect();
    let runs: Vec<Outcome> = cells::run(DEFAULT, &light)?;
    let one_thread: Vec<Outcome> = cells::run(DEFAULT, &alone)?;
    let slowdowns =
        (runs.iter().zip(&one_thread)).map(|(a, b)| a.ns_per_acquisition / b.ns_per_acquisition);
    figures.add(
        (DEFAULT, "time over one thread's", Target::AtMost(1.25)),
        &light,
        slowdowns,
    );
    let waits = runs.iter().map(|run| run.wait_max_ns / 1e6);
    figures.add(
        (DEFAULT, "longest wait, ms", Target::AtMost(5.0)),
        &light,
        waits,
    );

    let mut divided: Vec<Cell> = cells(&[LIGHT], &[(64, 1)]);
    divided.retain(Cell::is_divided);
    let all: Vec<Cell> = cells(&WORKS, &[(2, 1), (4, 1), (16, 1), (64, 1), (8, 4), (64, 4)]);
    for (cells, figure, bound) in [
        (
            divided,
            "× the better peer, across sockets or chiplets",
            2.0,
        ),
        (all, "× the better peer", 0.9),
    ] {
        let own: Vec<f64> = best_time(runner, &[DEFAULT.name()], &cells)?;
        let gains = ratios(best_time(runner, &PEERS, &cells)?, &own);
        figures.add((DEFAULT, figure, Target::AtLeast(bound)), &cells, gains);
    }
    Ok(())
}

fn fifo_mutexes(runner: &Runner, figures: &mut Figures) -> Result<()> {
    let works: [Work; 2] = [LIGHT, MEDIUM];
    let roomy: Vec<Cell> = cells(&works, &[(4, 1), (8, 1), (16, 1), (64, 1)]);
    let crowded: Vec<Cell> = cells(&works, &[(64, 4)]);
    let std: Vec<f64> = best_time(runner, &["std"], &crowded)?;
    for (lock, spinning) in FIFO {
        let (own, spun): (Vec<Outcome>, Vec<Outcome>) =
            (cells::run(lock, &roomy)?, cells::run(spinning, &roomy)?);
        let over_spun =
            |of: fn(&Outcome) -> f64| own.iter().zip(&spun).map(move |(a, b)| of(a) / of(b));
        let fairness = own.iter().map(|run| run.fairness);
        figures.add((lock, "fairness", Target::AtLeast(0.99)), &roomy, fairness);
        figures.add(
            (
                lock,
                "p99 wait over the spinning form's",
                Target::AtMost(3.0),
            ),
            &roomy,
            over_spun(|run| run.wait_p99_ns),
        );
        figures.add(
            (lock, "time over the spinning form's", Target::AtMost(1.3)),
            &roomy,
            over_spun(|run| run.ns_per_acquisition),
        );
        let times: Vec<f64> = best_time(runner, &[lock.name()], &crowded)?;
        figures.add(
            (lock, "× std, 4 threads to a CPU", Target::AtLeast(0.5)),
            &crowded,
            ratios(std.clone(), &times),
        );
    }
    Ok(())
}

pub(crate) fn run(printing: &Printing) -> Result<String> {
    let (runner, mut figures): (Runner, Figures) = (Runner::build()?, Figures::default());
    default_mutex(&runner, &mut figures)?;
    fifo_mutexes(&runner, &mut figures)?;
    let configuration: serde_json::Value = json!({ "kind": "simulated", "seeds": SEEDS });
    figures
        .0
        .iter()
        .flatten()
        .filter(|row| !row.met)
        .for_each(|row| tracing::debug!(row.lock, row.figure, row.case, row.value, "missed"));
    Ok(match printing.format {
        Format::Table => printing.table(&Table::of(COLUMNS, &figures.summaries())),
        format => render(format, &configuration, &[], &figures.0.concat()),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_worst_case_is_the_one_furthest_on_the_wrong_side() {
        let cells = &cells(&[LIGHT], &[(4, 1)])[..3];
        let mut figures = Figures::default();
        figures.add(
            (DEFAULT, "gain", Target::AtLeast(1.0)),
            cells,
            [1.0, 0.5, 2.0],
        );
        figures.add(
            (DEFAULT, "cost", Target::AtMost(0.5)),
            cells,
            [1.0, 0.5, 2.0],
        );
        let summaries = figures.summaries();
        let found = |it: &Summary| (it.worst.value, it.best, it.cases_met.clone());
        assert_eq!(found(&summaries[0]), (0.5, 2.0, "2 of 3".to_owned()));
        assert_eq!(found(&summaries[1]), (2.0, 0.5, "1 of 3".to_owned()));
        assert_eq!(summaries[1].worst.case, cells[2].to_string());
    }
}
