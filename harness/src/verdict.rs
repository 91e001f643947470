//! The few lines that end a table: which lock won where, and by how much.

/// One lock's result in one case.
#[derive(Clone, Debug)]
pub struct Entry {
    /// What sets the case apart besides its threads, such as `With 20 ns inside`. It may be empty.
    pub work: String,
    /// The threads.
    pub threads: usize,
    /// The lock's name.
    pub lock: &'static str,
    /// Higher is better.
    pub rate: f64,
    /// How far off the rate may be, as a share of it.
    pub doubt: f64,
    /// How many threads it left with next to no turns. Such a lock wins only if all do that.
    pub starved: usize,
}

/// The outcome at one thread count.
struct Standing<'a> {
    winner: &'a Entry,
    /// The winner, and those that cannot be told from it.
    level: Vec<&'static str>,
    /// The best of the rest.
    next: Option<&'a Entry>,
    /// One that is faster still, by starving threads.
    unfair: Option<&'a Entry>,
    /// Whether any lock was ruled out for starving threads.
    has_unfair: bool,
}

/// `count` and `noun`, in the plural if need be.
pub fn plural(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A line for each run of thread counts with the same winners.
pub fn winners(entries: &[Entry]) -> Vec<String> {
    let mut works: Vec<&str> = Vec::new();
    for entry in entries {
        if !works.contains(&entry.work.as_str()) {
            works.push(&entry.work);
        }
    }
    let mut lines: Vec<String> = Vec::new();
    for work in works {
        let mut own: Vec<&Entry> = entries.iter().filter(|entry| entry.work == work).collect();
        own.sort_by(|a, b| a.threads.cmp(&b.threads).then(b.rate.total_cmp(&a.rate)));
        let lead: String = if work.is_empty() {
            "At".to_owned()
        } else {
            format!("{work}, at")
        };
        if own.iter().all(|entry| entry.lock == own[0].lock) {
            lines.extend(alone(&lead, &own));
            continue;
        }
        let standings: Vec<Standing<'_>> = own
            .chunk_by(|a, b| a.threads == b.threads)
            .map(standing)
            .collect();
        let runs = standings.chunk_by(|a, b| a.level == b.level);
        lines.extend(runs.map(|run| describe(&lead, run)));
    }
    lines
}

/// `entries` has the fastest first.
fn standing<'a>(entries: &[&'a Entry]) -> Standing<'a> {
    /// No figure here is better than this.
    const LEAST_DOUBT: f64 = 0.03;
    let all_starve: bool = entries.iter().all(|entry| entry.starved > 0);
    let fair = || {
        entries
            .iter()
            .copied()
            .filter(|entry| all_starve || entry.starved == 0)
    };
    let winner: &Entry = fair().next().expect("there is an entry");
    let is_level =
        |a: &Entry, b: &Entry| a.rate <= b.rate * (1.0 + a.doubt.hypot(b.doubt).max(LEAST_DOUBT));
    let mut level: Vec<&str> = fair()
        .filter(|it| is_level(winner, it))
        .map(|it| it.lock)
        .collect();
    level.sort_unstable();
    Standing {
        winner,
        level,
        next: fair().find(|it| !is_level(winner, it)),
        has_unfair: fair().count() < entries.len(),
        unfair: Some(entries[0]).filter(|best| !is_level(best, winner)),
    }
}

fn range(values: impl Iterator<Item = f64> + Clone) -> Option<String> {
    let [least, most] =
        [f64::min, f64::max].map(|pick| Some(format!("{:.2}", values.clone().reduce(pick)?)));
    Some(if least == most {
        least?
    } else {
        format!("{} to {}", least?, most?)
    })
}

fn describe(lead: &str, run: &[Standing<'_>]) -> String {
    let (first, last): (usize, usize) = (run[0].winner.threads, run[run.len() - 1].winner.threads);
    let threads: String = match first == last {
        true => plural(first, "thread"),
        false => format!("{first} to {last} threads"),
    };
    let mut line: String = match &run[0].level[..] {
        [only] => format!("{lead} {threads} {only} wins"),
        many if many.len() > 4 => format!("{lead} {threads} {} locks are level", many.len()),
        [others @ .., last] => format!(
            "{lead} {threads} {} and {last} are level",
            others.join(", ")
        ),
        [] => unreachable!("the winner is level with itself"),
    };
    let nexts = run
        .iter()
        .filter_map(|it| Some((it.winner.rate / it.next?.rate, it.next?.lock)));
    if let (Some(margin), Some((_, name))) =
        (range(nexts.clone().map(|it| it.0)), nexts.clone().next())
    {
        let is_one: bool = nexts.clone().all(|it| it.1 == name);
        line += &format!(
            ", at {margin} times the rate of {}",
            if is_one { name } else { "the next" }
        );
    }
    match run
        .iter()
        .filter_map(|it| it.unfair)
        .max_by_key(|it| it.starved)
    {
        Some(Entry {
            lock,
            starved,
            threads,
            ..
        }) => line + &format!(". {lock} is faster, but starves {starved} of {threads} threads."),
        None if run.iter().all(|it| it.next.is_none() && it.has_unfair) => {
            line + ". The rest starve threads."
        }
        None => line + ".",
    }
}

/// For one lock, how it scales.
fn alone(lead: &str, entries: &[&Entry]) -> Option<String> {
    let best: &Entry = entries.iter().max_by(|a, b| a.rate.total_cmp(&b.rate))?;
    let worst: &Entry = entries.iter().min_by(|a, b| a.rate.total_cmp(&b.rate))?;
    (best.threads != worst.threads).then(|| {
        let (threads, ratio): (String, f64) =
            (plural(best.threads, "thread"), best.rate / worst.rate);
        format!(
            "{lead} {threads} {} does best: {ratio:.2} times its rate at {}.",
            best.lock, worst.threads
        )
    })
}

/// The winners and the doubts, after a blank line.
pub fn text(entries: &[Entry], doubts: &[String]) -> String {
    let doubts = doubts.iter().map(|doubt| format!("Distrust {doubt}"));
    let lines: String = winners(entries)
        .into_iter()
        .chain(doubts)
        .map(|line| line + "\n")
        .collect();
    if lines.is_empty() {
        lines
    } else {
        format!("\n{lines}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entries(rows: &[(usize, &'static str, f64, usize)]) -> Vec<Entry> {
        let entry = |&(threads, lock, rate, starved)| Entry {
            work: String::new(),
            threads,
            lock,
            rate,
            doubt: 0.0,
            starved,
        };
        rows.iter().map(entry).collect()
    }

    #[test]
    fn ties_are_level_and_starving_does_not_win() {
        let rows = [
            (1, "tas", 101.0, 0),
            (1, "mcs", 100.0, 0),
            (1, "clh", 50.0, 0),
            (2, "tas", 90.0, 1),
            (2, "mcs", 30.0, 0),
            (2, "clh", 60.0, 0),
            (8, "tas", 90.0, 7),
            (8, "mcs", 20.0, 0),
            (8, "clh", 30.0, 0),
        ];
        assert_eq!(
            winners(&entries(&rows)),
            [
                "At 1 thread mcs and tas are level, at 2.02 times the rate of clh.",
                "At 2 to 8 threads clh wins, at 1.50 to 2.00 times the rate of mcs. \
                 tas is faster, but starves 7 of 8 threads."
            ]
        );
    }

    #[test]
    fn a_winner_without_a_rival_says_why() {
        assert_eq!(
            winners(&entries(&[(8, "mcs", 9.0, 0), (8, "tas", 3.0, 7)])),
            ["At 8 threads mcs wins. The rest starve threads."]
        );
    }

    #[test]
    fn one_lock_is_compared_with_itself() {
        assert_eq!(
            winners(&entries(&[(1, "mcs", 9.0, 0), (4, "mcs", 3.0, 0)])),
            ["At 1 thread mcs does best: 3.00 times its rate at 4."]
        );
        assert_eq!(text(&entries(&[(1, "mcs", 9.0, 0)]), &[]), "");
    }
}
