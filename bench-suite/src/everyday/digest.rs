//! The results as Markdown tables, which docs/headline sums up.

use lock_harness::table::Table;

use super::row::{BASELINE, OURS, Row};

pub(super) fn markdown(rows: &[Row]) -> String {
    let kinds = rows.chunk_by(|a, b| a.has_readers == b.has_readers);
    let tables = [means(rows)].into_iter().chain(kinds.map(throughputs));
    let has_waits: bool = rows.iter().any(|row| row.is_about_waits);
    let tables = tables.chain(has_waits.then(|| waits(rows)));
    tables
        .map(|table| table.markdown())
        .collect::<Vec<String>>()
        .join("\n")
}

fn is_ours(row: &&Row) -> bool {
    OURS.contains(&row.lock.as_str())
}

/// `None` if there are no ratios. A program that counts no operations has none.
fn geometric_mean(ratios: impl Iterator<Item = f64>) -> Option<f64> {
    let logarithms: Vec<f64> = ratios.map(f64::ln).filter(|it| it.is_finite()).collect();
    (!logarithms.is_empty())
        .then(|| (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp())
}

fn means(rows: &[Row]) -> Table {
    let mut table: Table =
        Table::new(["geometric mean", "× std", "× the best peer in each program"]);
    for lock in OURS {
        let own = || rows.iter().filter(move |row| row.lock == lock);
        let over_std: Option<f64> = geometric_mean(own().map(|row| row.throughput_ratio));
        let over_best: Option<f64> = geometric_mean(own().map(|row| row.best_peer_ratio));
        if let Some((over_std, over_best)) = over_std.zip(over_best) {
            table.push([
                lock.to_owned(),
                format!("{over_std:.2}"),
                format!("{over_best:.2}"),
            ]);
        }
    }
    table
}

/// Each lock's throughput over std's, with the bounds that it broke.
fn throughputs(rows: &[Row]) -> Table {
    let programs: Vec<&[Row]> = rows.chunk_by(|a, b| a.program == b.program).collect();
    let locks = programs
        .iter()
        .take(1)
        .flat_map(|rows| rows.iter().filter(is_ours));
    let mut table: Table = Table::new(
        ["program"]
            .into_iter()
            .chain(locks.map(|row| row.lock.as_str())),
    );
    for rows in programs {
        let cells = rows.iter().filter(is_ours).map(cell);
        table.push([rows[0].program.clone()].into_iter().chain(cells));
    }
    table
}

fn cell(row: &Row) -> String {
    let figure: String = match (row.wake_ups_per_second, row.slowdown) {
        (Some(wake_ups), _) => format!("{wake_ups:.0} wake-ups/s"),
        (_, Some(slowdown)) => format!("{:.2} (slowdown {slowdown:.2})", row.throughput_ratio),
        _ => format!("{:.2}", row.throughput_ratio),
    };
    match row.missed.as_str() {
        "" => figure,
        missed => format!("{figure} (misses {missed})"),
    }
}

fn waits(rows: &[Row]) -> Table {
    let mut table: Table = Table::new(["p99 wait in", "qspinlock, µs", "std, µs"]);
    for rows in rows.chunk_by(|a, b| a.program == b.program) {
        let p99 = |locks: &[&str]| {
            let row: &Row = rows
                .iter()
                .find(|row| row.is_about_waits && locks.contains(&row.lock.as_str()))?;
            Some(format!("{:.0}", row.p99_wait_us))
        };
        if let Some((own, std)) = p99(&["qspinlock-steal", "qspinlock-rw"]).zip(p99(&[BASELINE])) {
            table.push([rows[0].program.clone(), own, std]);
        }
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mean_leaves_out_programs_with_no_ratio() {
        assert_eq!(geometric_mean([0.25, f64::NAN, 4.0].into_iter()), Some(1.0));
        assert_eq!(geometric_mean([f64::NAN].into_iter()), None);
    }
}
