//! A hand-off in words.

use lock_harness::table::Table;
use lock_harness::verdict::plural;
use serde_json::json;
use sim_model::engine::observer::Operation;
use sim_model::mesi::{Service, State};
use sim_model::time::{NANOSECOND, Time};

use super::breakdown::verb;
use super::story::{Action, Copies, Step, Story, Value, Visit};

/// The rows of a table, half from each end of a longer hand-off. JSON has them all.
const SHOWN: usize = 60;

pub(crate) fn ns(time: Time) -> f64 {
    time as f64 / NANOSECOND as f64
}

fn letter(state: State) -> &'static str {
    match state {
        State::Modified => "M",
        State::Exclusive => "E",
        State::Shared => "S",
        State::Invalid => "I",
    }
}

fn value(value: Value) -> String {
    match value {
        Value::Number(number) => number.to_string(),
        Value::Node(thread) => format!("&t{thread}"),
        Value::Opaque => "&other".to_owned(),
    }
}

impl Visit {
    /// Such as `t1's node (next)`.
    pub(crate) fn word(&self) -> String {
        match self.owner {
            Some(owner) => format!("t{owner}'s node ({})", self.label.field),
            None => self.label.to_string(),
        }
    }

    fn description(&self) -> String {
        let verb: &str = verb(self.operation);
        match (self.operation, self.values.map(|it| it.map(value))) {
            (_, [None, None]) => verb.to_owned(),
            (_, [Some(old), Some(new)]) => format!("{verb} {old} -> {new}"),
            (Operation::Rmw, [Some(old), None]) => format!("{verb} fails on {old}"),
            (_, [Some(only), None] | [None, Some(only)]) => format!("{verb} {only}"),
        }
    }

    fn service(&self) -> String {
        match self.miss.map(|miss| (miss.service, miss.supplier)) {
            None | Some((Service::Hit, _)) => "hit".to_owned(),
            Some((Service::Transfer, Some(supplier))) => format!("transfer from t{supplier}"),
            Some((Service::Upgrade, _)) => "upgrade".to_owned(),
            Some(_) => "memory fetch".to_owned(),
        }
    }
}

impl Step {
    pub(crate) fn description(&self) -> String {
        match self.action {
            Action::Visit(visit) => visit.description(),
            Action::Requesting => "ASKS for the lock".to_owned(),
            Action::Acquired(_) if let Some(by) = self.combiner => format!("IS SERVED by t{by}"),
            Action::Releasing(_) if self.combiner.is_some() => "IS DONE".to_owned(),
            Action::Acquired(_) => "HAS the lock".to_owned(),
            Action::Releasing(_) => "UNLOCKS".to_owned(),
            Action::FellAsleep => "SLEEPS".to_owned(),
            Action::Woke(sleeper) => format!("WAKES t{sleeper}"),
            Action::Handshake => "HANDSHAKE".to_owned(),
        }
    }
}

impl Story {
    /// A sentence on the hand-off.
    pub(crate) fn summary(&self) -> String {
        let steps: &[Step] = self.hand_off();
        let [first, .., last] = steps else {
            return "The run is too short to show a hand-off.".to_owned();
        };
        let subject: String = match (first.thread, last.thread) {
            _ if let Some(by) = last.combiner => {
                format!("t{by} runs the others' sections. A typical turn")
            }
            (from, to) if from == to => format!("The lock stays with t{from}. A typical round"),
            (from, to) => format!("A typical hand-off, from t{from} to t{to},"),
        };
        let transfers: usize = steps.iter().filter_map(Step::transfer).count();
        let transfers: String = plural(transfers, "transfer");
        let time: f64 = ns(last.time - first.time);
        format!("{subject} takes {time:.0} ns and sees {transfers}.")
    }

    /// A cache is named after its thread, or its CPU if threads share it.
    fn cache(&self, number: usize) -> String {
        format!("{}{number}", if self.are_shared { "cpu" } else { "t" })
    }

    /// One letter for each cache, or with many just the holders.
    fn states(&self, copies: Copies) -> Vec<String> {
        let state: &str = letter(copies.state);
        match copies.count {
            _ if self.caches <= Copies::LISTED => (0..self.caches)
                .map(|cache| letter(copies.state_in(cache)).to_owned())
                .collect(),
            0 => vec!["I in all".to_owned()],
            1 => vec![format!("{state} in {}", self.cache(copies.latest))],
            count => vec![format!("{state} in {count} caches")],
        }
    }

    /// The hand-off, step by step.
    pub(crate) fn table(&self) -> Table {
        let caches: Vec<String> = match self.caches {
            ..=Copies::LISTED => (0..self.caches).map(|cache| self.cache(cache)).collect(),
            _ => vec!["held".to_owned()],
        };
        let titles = ["ns", "thread", "step", "word", "served by"].map(str::to_owned);
        let titles: Vec<String> = [&titles, &caches[..], &["source".to_owned()]].concat();
        let mut table: Table = Table::new(&titles);
        let steps: &[Step] = self.hand_off();
        let skipped = SHOWN / 2..steps.len().saturating_sub(SHOWN / 2);
        for (index, step) in steps.iter().enumerate() {
            let time: String = format!("{:.0}", ns(step.time - steps[0].time));
            let mut row: Vec<String> = vec![time, format!("t{}", step.thread), step.description()];
            if skipped.contains(&index) && index > skipped.start {
                continue;
            } else if skipped.contains(&index) {
                row[1].clear();
                row[2] = format!("({} more steps)", skipped.len());
            } else if let Action::Visit(visit) = step.action {
                row.extend([visit.word(), visit.service()]);
                row.extend(self.states(visit.copies));
                row.extend(visit.source.map(|source| source.to_string()));
            }
            row.resize(titles.len(), String::new());
            table.push(row);
        }
        table
    }

    /// One object for each step of the hand-off.
    pub fn json(&self) -> Vec<serde_json::Value> {
        let steps: &[Step] = self.hand_off();
        let object = |step: &Step| {
            let time: f64 = ns(step.time - steps[0].time);
            let mut object =
                json!({ "ns": time, "thread": step.thread, "step": step.description() });
            if let Action::Visit(visit) = step.action {
                object["word"] = visit.word().into();
                object["served_by"] = visit.service().into();
                object["states"] = self.states(visit.copies).into();
                object["source"] = visit.source.map(|source| source.to_string()).into();
            }
            object
        };
        steps.iter().map(object).collect()
    }
}

#[cfg(feature = "cli")]
pub(crate) fn duration(time: Time) -> String {
    match ns(time) {
        ns @ ..1e6 => format!("{:.1} µs", ns / 1e3),
        ns @ ..1e9 => format!("{:.2} ms", ns / 1e6),
        ns => format!("{:.3} s", ns / 1e9),
    }
}
